"""The choice of a mesh for the walk in a buffer, and the solution on it."""

import math
from functools import partial

import numpy as np

from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic.transform.walk._balance import Balance
from fluidq.analytic.transform.walk._mesh import Resolution, first_edges, resolve
from fluidq.analytic.transform.walk._walk import Walk

_FAR = 1e14  # mean jumps: where an infinite buffer is cut, and past which a top has no digits left for cells beside it
_CUT_ERROR = 1e-10  # if the cut would cost more, as when both tails are very heavy, it goes to the end of the table
_EXACT_CELLS = 700  # a walk on a lattice with no more points than this is solved on all of them


def solve_walk(walk: Walk, buffer: float, resolution: Resolution) -> tuple[Balance, Array]:
    """Return the equations on the last mesh, and the versions of their solution."""
    if walk.lattice and buffer / walk.lattice <= _EXACT_CELLS:
        points = walk.lattice_points(buffer, _EXACT_CELLS)
        if len(points) < _EXACT_CELLS:  # between them the law is flat
            balance = Balance(walk, np.concatenate([[0.0], points, [buffer]]), terms=1)
            return balance, balance.solve(1)[None]
    endless = buffer == math.inf
    # Nothing is gained by resolving a tail below what the table of the rise may have lost.
    unknown = walk.rises.rate * walk.rises.jump.lost / walk.turnover
    resolution = resolution._replace(floor=max(resolution.floor, unknown))
    if not endless and buffer > _FAR * walk.scale and walk.drift >= 0:
        raise SolverError(
            f"the buffer is more than {_FAR:g} times what one period moves, and the drift is not negative"
        )
    top = _far_top(walk) if endless else buffer
    kinks = walk.kinks(top, from_top=not endless)
    finest = min(walk.scale, walk.layer or math.inf) / 2
    edges = first_edges(max(finest, walk.scale / _FAR), walk.scale, top, kinks, endless=endless)
    return resolve(partial(Balance, walk), edges, kinks, walk.scale, resolution, endless=endless)


def _far_top(walk: Walk) -> float:
    """Where an infinite buffer is cut, until the refinement finds that the tail ends sooner."""
    rise, fall = walk.rises.jump, walk.falls.jump
    far = np.array([_FAR * rise.mean])
    cut_error = walk.rises.rate * rise.excess(far) * walk.falls.rate * fall.excess(far) / walk.drift**2
    if rise.index < math.inf and cut_error[0] < _CUT_ERROR:
        return float(far[0])
    return float(max(far[0], rise.table.end))
