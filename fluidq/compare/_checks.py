"""From claims and a run to checks, with importance sampling where the plain counts are too few."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor

import numpy as np

from fluidq._errors import NotApplicableError
from fluidq.compare._blind_spots import BlindSpots
from fluidq.compare._result import Check
from fluidq.compare._statistics import Standard, lump_of, test
from fluidq.compare.claims import Claim, Claims
from fluidq.measures import MEASURES
from fluidq.simulate import Run, Series, rare

RARE_CHECKS = 20  # the most that importance sampling adds
_RARE_LEVELS = 8
_RARE_EVENTS = 30_000_000
_SLOP = 1e-9
_TAILS = ("level", "peak")
_LOSSES = ("p_full", "loss_rate", "loss_fraction")


def claims_of(claims: Claims, run: Run) -> Iterator[tuple[Claim, Series | None]]:
    """Yield each claim with the series that tests it, or with None if the model has no such measure."""
    for name, measure in MEASURES.items():
        if reason := run.model.why_not(name):
            if claims.points is None or name in claims.measures:
                yield Claim(name, measure.statistic, math.nan, math.nan, math.nan, reason), None
        elif name in claims.measures:
            whole, *tails = run.series(name)
            at = {each.point: each for each in tails}
            yield from ((claim, whole) for claim in claims.summary(name))
            yield from (
                (claim, at.get(claim.point, whole)) for claim in (claims.tails(name, np.array([*at])) if at else ())
            )


def bounds_of(measure: str, statistic: str, top: float) -> tuple[float, float]:
    """Return the least and the greatest value that a statistic can have."""
    if statistic == "sf" or MEASURES[measure].type == "probability":
        return 0.0, 1.0
    least = {"drift": -math.inf, "peak_count": 1.0}.get(measure, 0.0)
    return least, top if MEASURES[measure].below_top else math.inf


def _is_possible(claim: Claim, bounds: tuple[float, float]) -> bool:
    if not math.isfinite(claim.value):
        return claim.value == bounds[1] and claim.statistic == "mean"
    slop = claim.error + _SLOP * (bounds[1] if bounds[1] < math.inf else 1)
    return bounds[0] - slop <= claim.value <= bounds[1] + slop


def check_of(
    claim: Claim, series: Series | None, run: Run, spots: BlindSpots | None, standard: Standard, short: str
) -> Check:
    """Judge one claim. `spots` is None for importance sampling, and `short` says why the run cannot be trusted."""
    if series is None:
        return Check(*claim[:3], status="not applicable", note=claim.missing)
    if claim.missing:
        return Check(*claim[:3], note=claim.missing)
    measure, bounds = MEASURES[claim.measure], bounds_of(claim.measure, claim.statistic, run.model.top)
    check = Check(
        *claim[:5], series.estimate, series.standard_error, sampling="plain" if spots or short else "importance"
    )
    if not _is_possible(claim, bounds):
        return check._replace(p_value=0.0, status="disagree", note="the claim is not a possible value")
    if short:
        return check._replace(note=short)
    if spots and spots.heavy and bounds != (0, 1):
        return check._replace(note="a heavy tail leaves this mean without a usable variance")
    slack = (claim.error if claim.value < math.inf else 0.0) + (
        spots.allowance(measure, series) if spots and series.weights.any() else 0.0
    )
    # Each busy period may put a sliver of its fluid in a tail, which then looks precise, and a rare one all of it.
    lump = lump_of(series) if claim.statistic == "sf" and measure.over == "drops" else 0.0
    # A batch of weighted paths may pass the upper bound, though their mean does not.
    found = test(series, claim.value, slack, bounds if spots else (bounds[0], math.inf), standard, lump)
    size = max(abs(claim.value), abs(series.estimate))
    room = min(series.estimate - bounds[0], bounds[1] - series.estimate)
    weak = found.weak or ("too wide an allowance for error" if slack > 0.25 * room + 1e-9 * size > 0 else "")
    if found.p_value >= standard.level and weak:
        return check._replace(note=weak)
    status = "agree" if found.p_value >= standard.level else "disagree"
    detectable = found.reach / size if size else math.nan
    high = min(found.high, bounds[1])
    return check._replace(low=found.low, high=high, p_value=found.p_value, detectable=detectable, status=status)


def with_rare_events(
    checks: list[Check], claims: Claims, run: Run, level: float, workers: int | None, executor: Executor | None
) -> list[Check]:
    """Redo by importance sampling the checks that plain counts could not test, and add far tails."""
    top, names = run.model.top, [name for name in _TAILS if name in claims.measures]
    open_ = [
        each for each in checks if each.status != "disagree" and each.estimate < 0.01 and not each.detectable < 0.1
    ]
    open_ = [
        each for each in open_ if each.measure in (_TAILS if each.statistic == "sf" else _LOSSES) and each.exact >= 0
    ]
    losses = any(each.measure in _LOSSES for each in open_)
    levels = sorted({each.point for each in open_ if each.point < top})
    if not (losses or levels or (names and claims.points is None and top == math.inf)):
        return checks
    try:
        if claims.points is None and names:
            far = [float(f"{tail / rare.sampler_of(run.model).decay:.2g}") for tail in (math.log(1e9), math.log(1e15))]
            levels = sorted({*levels[:1], *[each for each in far if each < top]} or {*levels[-1:]})
        targets = [*levels[-_RARE_LEVELS:], *[top] * losses]
        events = min(max(run.events // 4, 200_000), _RARE_EVENTS)
        found = rare.sample(run.model, targets, run.seed, events, workers, executor) if targets else []
    except NotApplicableError as error:
        return [each._replace(note=f"{each.note}; {error}") if each.note and each in open_ else each for each in checks]
    for series in found:
        if series.measure in claims.measures:
            is_tail = series.statistic == "sf"
            new = claims.tails(series.measure, np.array([series.point])) if is_tail else claims.summary(series.measure)
            fresh = [check_of(claim, series, run, None, Standard(level), "") for claim in new if not claim.missing]
            old = [each for each in checks if repr(each[:3]) == repr(series[:3])]
            if fresh and all(each.status != "not tested" for each in fresh):
                checks = [each for each in checks if each not in old or each.status == "disagree"] + fresh
    order = list(MEASURES)
    return sorted(checks, key=lambda each: (order.index(each.measure), each.statistic == "sf", each.point))
