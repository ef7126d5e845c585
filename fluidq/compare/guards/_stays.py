"""How many stays in each state a run should have had in each part of the buffer, by fluidq's solution.

Where the driver's moves depend on the level, its rates alone do not tell: the level may reach a part in a slow state
far more often, or far less, than they suggest. Needed in "a slow state seldom met when empty".
"""

import math
from collections.abc import Iterator

import numpy as np

from fluidq._errors import LimitError, SolverError
from fluidq._types import Array
from fluidq.analytic import Solution
from fluidq.analytic.distributions import Joint
from fluidq.analytic.outline import Happenings, outline_of
from fluidq.compare.claims import Solved
from fluidq.simulate import Run


def solved_stays(run: Run, own: Solved | None) -> Iterator[Happenings]:
    """Yield the stays in each part, if the driver heeds the level and the solution knows the two jointly."""
    parts = outline_of(run.model).stays
    if not parts or own is None or "level" not in own.measures:
        return
    try:
        shares_of_parts = _shares_by_state(own.solution)
    except (SolverError, LimitError):
        return
    if shares_of_parts is None:
        return
    for stays, shares in zip(parts, shares_of_parts, strict=True):
        rates = shares * stays.leaving
        is_met = rates > 0
        if is_met.any():
            time = 1 / stays.leaving[is_met]
            volume = stays.flow[is_met] * time
            yield Happenings(
                frequency=rates[is_met] * run.time / run.events,
                time=time,
                volume=volume,
                events=np.ones(len(time)),
                sizes=np.array([time, volume]),
                pace=float(rates.sum()),
                by_level=True,
            )


def _shares_by_state(solution: Solution) -> Array | None:
    """Return the share of time in each state: a row for the floor, one for each regime, and one for the top."""
    level = solution.level
    if not isinstance(level, Joint):
        return None
    model = solution.model
    at_floor = level.joint_cdf(0.0)
    at_top = level.joint_sf(math.nextafter(model.top, 0)) if model.top < math.inf else np.zeros_like(at_floor)
    if "regime" in solution.measures:
        up_to_each = solution.regime.joint_cdf(np.arange(outline_of(model).regimes))
        between = np.diff(up_to_each, axis=0, prepend=0)
    else:
        between = level.joint_cdf([math.inf])
    between[0] -= at_floor
    between[-1] -= at_top
    return np.vstack([at_floor, between, at_top])
