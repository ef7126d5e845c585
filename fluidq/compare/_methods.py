"""The methods that apply to a model, held against each other within their stated accuracy.

The numbers here bound the time that this takes. What they leave out is listed as not tested.
"""

import math
from collections.abc import Iterator

import numpy as np

from fluidq._errors import FluidqError
from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.analytic import METHODS, Solution, methods, solve
from fluidq.compare._check import MethodCheck
from fluidq.compare.claims import ROUNDING, UNDERFLOW, Claim, Solved
from fluidq.simulate import Run

_MOST_STATES = 1_200  # for a general method; the dense one takes seconds here
_MOST_STATES_OF_A_SPECIAL = 300  # for the papers' methods, which are slower
_OWN_SECONDS = 0.5  # for each distribution
_QUICK, _THOROUGH = 0.1, 0.3  # the same, for the other method
_UPDATES_A_SECOND = 2e9


def cross_check(solution: Solution, run: Run, thorough: bool) -> Iterator[MethodCheck]:
    """Yield, for each other method and each of its measures, the place where the two are furthest apart."""
    own = Solved(solution, _OWN_SECONDS)
    levels = np.zeros(0) if run.why_not("level") else run.points("level")
    measures = [measure for measure in own.measures if not run.why_not(measure)]
    for method in methods(solution.model):
        if method != solution.method:
            try:
                yield from _against(own, method, measures, levels, _THOROUGH if thorough else _QUICK)
            except FluidqError as error:
                yield MethodCheck(method, status="not tested", note=str(error))


def _against(own: Solved, method: str, measures: list[str], levels: Array, seconds: float) -> Iterator[MethodCheck]:
    other = _if_quick(own.solution, method, seconds)
    if other is None:
        yield MethodCheck(method, status="not tested", note="too slow to solve")
        return
    for measure in other.measures:
        if measure not in measures:
            continue
        theirs = _claims_on(Solved(other, seconds), measure, levels)
        ours = {claim.quantity: claim for claim in _claims_on(own, measure, levels) if not claim.missing}
        shared = [claim for claim in theirs if not claim.missing and claim.quantity in ours]
        if shared:
            yield max((_compared(method, ours[claim.quantity], claim) for claim in shared), key=_excess)
        else:
            yield MethodCheck(method, measure, status="not tested", note=theirs[0].missing or "too slow to solve")


def _if_quick(solution: Solution, method: str, seconds: float) -> Solution | None:
    details = solution.details
    states = details.get("states", details.get("phases", 0))
    if states > (_MOST_STATES_OF_A_SPECIAL if METHODS[method].special else _MOST_STATES):
        return None
    if METHODS[method].own_states(solution.model) > _MOST_STATES:
        return None
    other = solve(solution.model, method=method)
    return other if other.work <= _UPDATES_A_SECOND * seconds else None


def _claims_on(solved: Solved, measure: str, levels: Array) -> list[Claim]:
    tails = solved.tails(measure, levels) if measure == "level" and len(levels) else []
    return [solved.on(Quantity(measure)), *tails]


def _compared(method: str, ours: Claim, theirs: Claim) -> MethodCheck:
    check = MethodCheck(
        method=method,
        measure=ours.quantity.measure,
        statistic=ours.quantity.statistic,
        point=ours.quantity.point,
        exact=ours.value,
        other=theirs.value,
        allowed=ours.error + ours.granted + theirs.error + theirs.granted + ROUNDING * abs(ours.value) + UNDERFLOW,
    )
    return check._replace(status="agree" if _excess(check) <= 1 else "disagree")


def _excess(check: MethodCheck) -> float:
    """Return the difference, in units of what is allowed."""
    if check.exact == check.other:
        return 0.0
    excess = abs(check.exact - check.other) / check.allowed
    return math.inf if math.isnan(excess) else excess
