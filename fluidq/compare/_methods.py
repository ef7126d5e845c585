"""The methods that apply to a model, held against each other within their stated accuracy."""

import math
from collections.abc import Iterator

from fluidq._errors import FluidqError
from fluidq._types import Array
from fluidq.analytic import Solution, methods, solve
from fluidq.compare._check import MethodCheck
from fluidq.compare.claims import Claim, Solved

_STATES = 300


def cross_check(solution: Solution, levels: Array, thorough: bool) -> Iterator[MethodCheck]:
    """Yield, for each other method and each of its measures, the place where the two are furthest apart."""
    own, seconds = Solved(solution, 0.5), 0.3 if thorough else 0.1
    for method in methods(solution.model):
        if method != solution.method:
            try:
                yield from _against(own, method, levels, seconds)
            except FluidqError as error:
                yield MethodCheck(method, status="not tested", note=str(error))


def _against(own: Solved, method: str, levels: Array, seconds: float) -> Iterator[MethodCheck]:
    details = own.solution.details
    other = (
        None if details.get("states", details.get("phases", 0)) > _STATES else solve(own.solution.model, method=method)
    )
    if other is None or other.work > 2e9 * seconds:
        yield MethodCheck(method, status="not tested", note="too slow to solve")
        return
    theirs = Solved(other, seconds)
    for measure in other.measures:
        if measure in own.measures:
            claims = theirs.summary(measure) + (theirs.tails(measure, levels) if measure == "level" else [])
            ours = own.summary(measure) + (own.tails(measure, levels) if measure == "level" else [])
            pairs = [
                (a, b) for a in ours for b in claims if not (a.missing or b.missing) and repr(a[:3]) == repr(b[:3])
            ]
            if pairs:
                a, b = max(pairs, key=lambda pair: _excess(*pair))
                status = "agree" if _excess(a, b) <= 1 else "disagree"
                yield MethodCheck(method, *a[:3], a.value, b.value, _allowed(a, b), status)
            elif claims:
                yield MethodCheck(method, measure, status="not tested", note=claims[0].missing)


def _allowed(a: Claim, b: Claim) -> float:
    return a.error + b.error + 1e-12 * abs(a.value) + 1e-290


def _excess(a: Claim, b: Claim) -> float:
    excess = 0.0 if a.value == b.value else abs(a.value - b.value) / _allowed(a, b)
    return math.inf if math.isnan(excess) else excess
