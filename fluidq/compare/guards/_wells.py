"""A second well: a regime, an end or a height that the level seldom reaches, and then leaves as seldom.

A buffer that reacts to its level can have one. The run looks settled in the well where it began, and cannot show the
other. So for each part of the buffer where the run seldom stayed, the checks allow for all the time that fluidq's
solution puts there.
"""

import math
from collections.abc import Iterator

import numpy as np

from fluidq._types import Array
from fluidq.analytic.outline import Place, may_have_two_wells, outline_of
from fluidq.compare.claims import Solved
from fluidq.compare.guards._episodes import Episodes
from fluidq.compare.guards._motion import Motion
from fluidq.simulate import Run, Series

# A part may be a well if the run entered it fewer times than this, and missed it in most batches; or if its time comes
# from fewer batches than this. Needed in "two wells, one unseen" and "a well behind many brief visits".
FEW_VISITS = 24
_ROUNDING = 1e-9  # of a batch's time, which the difference of two sums may carry
_HEIGHTS = 40  # each twice the last, at which the solved tail tells how high an infinite buffer's well may lie


def hidden_share(run: Run, motion: Motion, own: Solved | None) -> float:
    """Return the share of time that may lie in wells. Without a solution to ask, that may be all of it."""
    shares = [0.0]
    if run.model.reacts:
        shares += _in_seldom_parts(run, motion, own)
    if run.model.reacts or outline_of(run.model).stays:
        shares += _lacking_at_heights(run, own)
    return max(shares)


def _in_seldom_parts(run: Run, motion: Motion, own: Solved | None) -> Iterator[float]:
    """Yield the solved and the seen share of each end and regime where the run seldom stayed."""
    for series in _parts_of(run):
        for is_inside, seen in _seldom_sides(series):
            solved = _solved_share(series, is_inside, own)
            if math.isnan(solved):
                solved = 1.0 if may_have_two_wells(run.model, motion.offered) else 0.0
            yield from (solved, seen)


def _lacking_at_heights(run: Run, own: Solved | None) -> Iterator[float]:
    """Yield the solved share of time that the run lacks beyond each height that it seldom passed.

    An end that holds the level hides how slowly it wanders elsewhere. Needed in "a slow walk above a sticky floor".
    """
    for series in run.series("level"):
        if series.statistic == "sf":
            for is_above, seen in _seldom_sides(series):
                solved = _solved_share(series, is_above, own)
                if solved > seen:
                    yield solved - seen


def share_at(place: Place, run: Run, own: Solved | None) -> float:
    """Return the share of time in a place: as seen, or as solved if that is more.

    The run may have missed the few stays that make up most of it. Needed in "a rare hold in a brief regime".
    """
    if place.measure != "regime":
        series = run.whole(place.measure)
        return float(np.fmax(series.estimate, _solved_share(series, True, own)))
    before, last = place.regimes[0] - 1, place.regimes[-1]
    tails = [series for series in run.series("regime") if series.point in (before, last)]
    seen = {series.point: series.estimate for series in tails}
    solved = {series.point: _solved_share(series, True, own) for series in tails}
    shares = [above.get(before, 1.0) - above.get(last, 0.0) for above in (seen, solved)]
    return float(np.nanmax([*shares, 0.0]))


def as_episodes(share: float, run: Run, motion: Motion, own: Solved | None) -> Episodes:
    """Return a stay of that share of the run, at the fastest rates and the greatest height of any well."""
    model = run.model
    time = share * motion.time
    height = model.top if model.top < math.inf else _height_of_well(share, run, own)
    return Episodes(
        number=np.ones(1),
        time=np.array([time]),
        volume=np.array([time * outline_of(model).fastest]),
        events=np.array([share * run.events]),
        height=np.array([height]),
        wait=np.array([height / (motion.offered or math.inf)]),
        by_level=True,
    )


def _height_of_well(share: float, run: Run, own: Solved | None) -> float:
    """Bound the mean level in the highest `share` of the time."""
    lowest = outline_of(run.model).last_threshold + run.whole("level").estimate
    if own is None or "level" not in own.measures or lowest == 0:
        return lowest
    tails = own.tails("level", lowest * 2.0 ** np.arange(_HEIGHTS))
    # From each point to twice its height, the tail is at most what it is at the point.
    area = sum(claim.point * min(claim.value, share) for claim in tails if not claim.missing)
    return lowest + area / share


def _parts_of(run: Run) -> Iterator[Series]:
    """Yield the time at each end, and in the regimes above each threshold."""
    yield from (run.whole(name) for name in ("p_empty", "p_full") if not run.why_not(name))
    if not run.why_not("regime"):
        yield from (series for series in run.series("regime") if series.statistic == "sf")


def _seldom_sides(series: Series) -> Iterator[tuple[bool, float]]:
    """Yield each seldom side of the part that a series counts: whether it is the inside, and its share of the run."""
    for is_inside, seen in ((True, series.totals), (False, series.weights - series.totals)):
        shares = np.where(seen > _ROUNDING * series.weights, seen, 0.0) / series.weights.sum()
        if _is_seldom(shares):
            yield is_inside, float(shares.sum())


def _is_seldom(shares: Array) -> bool:
    """Whether the shares of the run's time that its batches spent in a part come from few stays."""
    is_seen = shares > 0
    visits = np.count_nonzero(is_seen[1:] & ~is_seen[:-1])
    if visits < FEW_VISITS and is_seen.mean() < 0.5:
        return True
    # They vary as much as so many equal batches would (Kish, 1965).
    return bool(shares.sum() ** 2 < FEW_VISITS * np.square(shares).sum())


def _solved_share(series: Series, is_inside: bool, own: Solved | None) -> float:
    """Return the solved share of time inside the part that a series counts, or outside it; NaN if there is none."""
    if own is None or series.measure not in own.measures:
        return math.nan
    if series.statistic == "sf":
        (claim,) = own.tails(series.measure, np.array([series.point]))
    else:
        (claim,) = own.summary(series.measure)
    return claim.value if is_inside else 1 - claim.value
