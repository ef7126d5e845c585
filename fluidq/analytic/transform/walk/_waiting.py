"""The time until the next rise begins, for a walk with a middle state, after some first stretch of time.

Time is measured by the volume that a fall would drain in it. It then grows like a level: at the falls' speed in the
middle state, and by the jump of each fall. If each rise sets it back to the first stretch, the law of that level in the
middle state is the one sought, as the rises begin at a constant rate there. So the walk's own matrices serve.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from fluidq._types import Array
from fluidq.analytic.transform.walk._kinks import reached, steps_of
from fluidq.analytic.transform.walk._mesh import TERMS, Resolution, first_edges, resolve, roughness, solve_graded
from fluidq.analytic.transform.walk._moves import Slope, as_coefficients, as_vector, from_floor, rise_matrix
from fluidq.analytic.transform.walk._piecewise import Piecewise, basis, gauss, nodes_in
from fluidq.analytic.transform.walk._walk import Walk

_RESOLUTION = Resolution(tolerance=1e-6, cells=100)
_FAR = 1e14  # mean waits: where the mesh ends, if the tail has not ended before
_FADING = 0.2  # of a kink's weight at each step
_POINTWISE = 2  # the error at a single point, in units of the roughness of its cell


class Waiting:
    """The versions of the tail."""

    def __init__(self, tail: Piecewise) -> None:
        self.tail = tail

    def doubt_at(self, x: Array) -> Array:
        """Return the error that detail inside a cell may cause; past the mesh, a bound on the tail."""
        best = self.tail.coefficients[0]
        inside = _POINTWISE * roughness(best)[self.tail.cell_of(x)]
        return np.where(x < self.tail.end, inside, np.abs(best[-1]).sum())


class _Equations:
    """With H the tail and H0 that of the first stretch, the changes by falls, by the slope and by H0 - H sum to 0."""

    def __init__(self, walk: Walk, first_tail: Callable[[Array], Array], edges: Array) -> None:
        self.edges = edges
        falls, resets = walk.falls, walk.rises.rate
        slope = walk.middle_share * falls.speed
        matrix = falls.rate * rise_matrix(falls.jump.table, edges, TERMS) + slope * rise_matrix(Slope(), edges, TERMS)
        self._matrix = matrix - resets * np.eye(len(matrix))
        from_zero = falls.rate * from_floor(falls.jump.table, edges, TERMS) + slope * from_floor(Slope(), edges, TERMS)

        rule = gauss(TERMS)
        nodes = nodes_in(edges[:-1], edges[1:], TERMS)
        values = first_tail(nodes.ravel()).reshape(-1, *nodes.shape)
        means = (values * rule.weights) @ basis(rule.nodes, TERMS)
        self._incoming = [from_zero + resets * as_vector(edges, version) for version in means]

    def solve(self, terms: int) -> Array:
        """Return the tail and the distribution function. Fewer terms go with the worst version of the first stretch."""
        size = terms * (len(self.edges) - 1)
        incoming = self._incoming[0 if terms == TERMS else -1]
        solution = solve_graded(self._matrix[:size, :size], -incoming[:size, None])
        above = as_coefficients(self.edges, solution[:, 0], TERMS)
        return np.array([[above, np.eye(TERMS)[0] - above]])


def solve_waiting(walk: Walk, first_tail: Callable[[Array], Array]) -> Waiting:
    """Return the tail of the wait, where `first_tail` gives the versions of the tail of the first stretch."""
    falls = walk.falls
    mean_wait = (walk.middle_share * falls.speed + falls.flow) / walk.rises.rate
    one_stay = walk.middle_share * falls.speed / (falls.rate + walk.rises.rate)
    top = _FAR * max(mean_wait, falls.jump.mean)
    # A kink of the level at y is one of the first stretch at the fall's corner less y.
    kinks = reached(steps_of(falls.jump), steps_of(walk.rises.jump), top, _FADING, from_top=False)
    edges = first_edges(min(walk.scale, one_stay) / 2, walk.scale, top, kinks, endless=True)
    equations, versions = resolve(
        partial(_Equations, walk, first_tail), edges, kinks, walk.scale, _RESOLUTION, endless=True
    )
    return Waiting(Piecewise(equations.edges, versions[:, 0, 0]))
