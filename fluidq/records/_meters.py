"""A meter's rows as intervals, each with its start, its length and its volume."""

from typing import NamedTuple

import numpy as np

from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq._units import DAY, HOUR, YEAR
from fluidq.records._counters import volumes_between
from fluidq.records._human import duration
from fluidq.records._kinds import grid_of, has_many_gaps
from fluidq.records._notes import Notes
from fluidq.records._order import taken
from fluidq.records._outliers import without_outliers
from fluidq.records._repeats import without_repeats
from fluidq.records._spacing import EQUAL, GAP, SAME_EXACT_STEP, Spacing, spacing_of
from fluidq.records.reading import Options, Rows

_OUTAGE = 10  # among uneven rows, a step this many times the usual one is a gap
_USUAL_STEP = 0.9  # the quantile of scattered steps that is still usual
_ROWS_PER_LEVEL = 4  # a log of switches comes back to the same values
_SHORT_MONTH = 0.1  # February is 8% short of the mean
_TICKS = (1e-3, 1.0, 60.0, DAY)  # an end may be written as the last of these that belongs to the row, as in 00:14
_GAPS = {
    "skip": "count as not measured, so the rows on either side were joined",
    "hold": "keep the rate of the row before",
    "zero": "count as 0",
}


class Intervals(NamedTuple):
    """The `starts` and `lengths` of rows, in seconds, and their `volumes`."""

    starts: Array
    lengths: Array
    volumes: Array


def intervals_of(every: Rows, rows: Rows, kind: str, spacing: Spacing, options: Options, notes: Notes) -> Intervals:
    """Turn "rates", "volumes" or a "counter" into intervals. Of `every` row, `rows` are those that have a value."""
    has_blanks = len(rows.lines) < len(every.lines) and kind != "counter"
    if has_blanks and options.gaps in ("hold", "zero"):
        rows = _with_blanks_filled(every, options.gaps)
        spacing = spacing_of(np.diff(rows.timeline.seconds))
    count = len(rows.lines)
    rows = without_repeats(rows, kind, options.values is not None, spacing, notes)
    assert rows.values is not None
    if len(rows.lines) < count:
        spacing = spacing_of(np.diff(rows.timeline.seconds))
    if options.gaps and spacing.kind == "scattered" and (grid := grid_of(np.diff(rows.timeline.seconds))):
        spacing = Spacing("regular", grid)
    if kind == "counter":
        intervals, usual = _from_counter(rows, spacing, options.largest, notes), "skip"
    else:
        starts, lengths, usual = _stated(rows, notes) or _months(rows, spacing) or _stepped(rows, kind, spacing, notes)
        values = rows.values.astype(float, copy=False)
        volumes = values * _periods(lengths, rows.meaning.per) if kind == "rates" else values
        intervals = Intervals(starts, lengths, volumes)
        if rows.lengths is not None:
            intervals = _superposed(intervals, notes)
    if not intervals.volumes.any():
        raise ModelError(f"{rows.origin}: nothing arrives in it")
    intervals = _with_gaps(intervals, options.gaps, usual, has_blanks, notes)
    only_ends_the_record = intervals.lengths[-1] == intervals.volumes[-1] == 0
    return Intervals(*(each[:-1] for each in intervals)) if only_ends_the_record else intervals


def _periods(lengths: Array, per: float) -> Array:
    """How many of a rate's periods each row lasts. A month or a year is one, whatever its length."""
    periods = lengths / per
    return np.where(np.abs(periods - 1) < _SHORT_MONTH, 1, periods) if per >= 28 * DAY else periods


def _with_blanks_filled(rows: Rows, gaps: str) -> Rows:
    assert rows.values is not None
    is_blank = np.isnan(rows.values)
    # Where rows share a time, as in a table of several meters, a blank is no row at all.
    is_blank_alone = is_blank & ~np.isin(rows.timeline.seconds, rows.timeline.seconds[~is_blank])
    if gaps == "zero":
        return taken(rows._replace(values=np.where(is_blank, 0, rows.values)), ~is_blank | is_blank_alone)
    last = np.maximum.accumulate(np.where(is_blank, -1, np.arange(len(is_blank))))
    return taken(rows._replace(values=rows.values[last]), (~is_blank | is_blank_alone) & (last >= 0))


def _stated(rows: Rows, notes: Notes) -> tuple[Array, Array, str] | None:
    """The starts and lengths that the rows give themselves, and what the time between them most likely is."""
    if rows.lengths is None:
        return None
    starts, lengths = rows.timeline.seconds, rows.lengths
    steps = np.diff(starts)
    if rows.timeline.local:  # a row's end may lie beyond a change of the clock
        excess = lengths[:-1] - steps
        is_changed = (excess == HOUR) | ((excess == -HOUR) & (lengths[:-1] <= 0))
        if np.count_nonzero(is_changed) <= 2 * (1 + np.ptp(starts) / YEAR) and np.mean(excess == 0) > 0.5:
            lengths = np.append(np.where(is_changed, steps, lengths[:-1]), lengths[-1])
    for tick in _TICKS:
        if np.mean(np.isclose(steps - lengths[:-1], tick, rtol=EQUAL)) > 0.5:
            lengths = lengths + tick
    is_known = lengths >= 0
    if is_known.mean() <= 0.5 or not lengths[is_known].any():
        notes.append("The rows do not end after they start, so the ends were not used.")
        return None
    if not is_known.all():
        assumed = f"a row without a fitting end, as {rows.place(int(is_known.argmin()))} is, lasts the usual time"
        usual = np.median(lengths[is_known])
        most = usual if notes.guess(assumed, "if it lasts until the next") else np.inf
        lengths = np.where(is_known, lengths, np.minimum(np.append(steps, usual), most))
    notes.append("Each row lasts until its own end.")
    reach_the_next = np.isclose(steps, lengths[:-1], rtol=EQUAL, atol=0)
    lengths = np.append(np.where(reach_the_next, steps, lengths[:-1]), lengths[-1])
    is_a_meter = reach_the_next.mean() >= 0.5 or np.ptp(lengths) == 0  # or else a list of runs, calls or flows
    return starts, lengths, "skip" if is_a_meter else "zero"


def _months(rows: Rows, spacing: Spacing) -> tuple[Array, Array, str] | None:
    """Rows of months, quarters or years have the calendar's lengths. Each is dated by its first day or its last."""
    timeline = rows.timeline
    count = np.timedelta64(round(12 * spacing.interval / YEAR), "M")
    if timeline.epoch is None or spacing.kind != "regular" or spacing.interval < 28 * DAY:
        return None
    days = timeline.calendar.dates(timeline.seconds + DAY / 4).astype("datetime64[D]")  # summer time may move midnight
    for shift, is_end in ((0, rows.marks_the_end), (1, True)):
        edges = days + np.timedelta64(shift, "D")
        months = edges.astype("datetime64[M]")
        if np.all(months == edges) and np.all(np.diff(months) >= count):
            first = months - count if is_end else months
            starts, ends = map(timeline.calendar.seconds, (first, first + count))
            return starts, ends - starts, "skip"
    return None


def _stepped(rows: Rows, kind: str, spacing: Spacing, notes: Notes) -> tuple[Array, Array, str]:
    """The starts and lengths that the steps between the times give, and what a long step most likely is."""
    assert rows.values is not None
    times, values, interval = rows.timeline.seconds, rows.values, spacing.interval
    steps = np.diff(times)
    if max(steps.max() - interval, interval - steps.min()) <= EQUAL * interval:
        starts = times if np.ptp(steps) == 0 else times[0] + interval * np.arange(len(times))
        starts = starts - interval if rows.marks_the_end else starts
        return starts, np.full(len(times), interval), "skip"
    is_even = spacing.kind in ("regular", "changing")
    is_switched = kind == "rates" and _are_switches(values) and (not is_even or has_many_gaps(steps, spacing))
    expected = np.broadcast_to(interval if spacing.intervals is None else spacing.intervals, steps.shape)
    longest = GAP * expected if is_even else _OUTAGE * np.quantile(steps, _USUAL_STEP)
    is_gap = steps > (_OUTAGE * interval if spacing.kind == "unsteady" else longest)
    looks_back = rows.marks_the_end
    if spacing.intervals is not None:
        _note_changes(rows, spacing.intervals, notes)
    elif is_even and _is_one_interval_each(kind, steps[~is_gap], interval, notes):
        steps = interval * np.where(is_gap, np.round(steps / interval), steps > 0)
        times = times[0] + np.append(0, np.cumsum(steps))
    elif not is_even:
        if kind == "volumes" and not looks_back:
            looks_back = not notes.guess(
                "each volume came after its row's time", "if it came before, as under the heading 'end'"
            )
        until = "from the one before" if looks_back else "until the next"
        notes.append(f"The rows are unevenly spaced: each lasts {until}, for up to {duration(steps.max())}.")
    lengths = np.where(is_gap | (steps == 0), expected, steps)
    usual = "hold" if kind == "rates" and (is_switched or spacing.kind == "scattered") else "skip"
    if looks_back:
        lengths = np.append(expected[0], lengths)
        times = times - lengths
    else:
        only_ends_the_record = usual == "hold"  # nothing says how long the last value lasted
        lengths = np.append(lengths, 0 if only_ends_the_record else expected[-1])
    if not steps.all():  # a row that repeats a time waits for those before it
        before = np.cumsum(lengths) - lengths
        times = np.maximum.accumulate(times - before) + before
    return times, lengths, usual


def _are_switches(values: Array) -> bool:
    """Whether a row was written only when the value changed, but for one that ends the record."""
    return bool(np.diff(values[:-1]).all()) and _ROWS_PER_LEVEL * len(np.unique(values)) <= len(values)


def _is_one_interval_each(kind: str, steps: Array, interval: float, notes: Notes) -> bool:
    """A rate lasts until the next row. A volume is that of one interval, even if it was logged early or late."""
    if not steps.all():
        return True
    if kind == "rates" or interval > DAY:
        return False
    assumed = f"each row holds {duration(interval)}, even if its time is early or late"
    return bool(np.all(np.abs(steps - interval) <= EQUAL * interval)) or notes.guess(
        assumed, "if each lasts until the next"
    )


def _note_changes(rows: Rows, intervals: Array, notes: list[str]) -> None:
    changes = np.flatnonzero(np.abs(np.diff(np.log(intervals))) > np.log(SAME_EXACT_STEP)) + 1
    step = changes[0] if len(changes) else len(intervals) - 1
    more = f", and {len(changes) - 1:,} more times after that" if len(changes) > 1 else ""
    notes.append(
        f"The interval changes from {duration(intervals[step - 1])} to {duration(intervals[step])} at "
        f"{rows.timeline.when(rows.timeline.seconds[step])}{more}. Each row keeps its own."
    )


def _from_counter(rows: Rows, spacing: Spacing, largest: float | None, notes: Notes) -> Intervals:
    rows, volumes = volumes_between(rows, largest == np.inf, notes)
    times = rows.timeline.seconds
    lengths = np.diff(times)
    if spacing.kind == "regular" and lengths.max() > GAP * spacing.interval:
        notes.append(f"What was counted in gaps, of up to {duration(lengths.max())}, is spread evenly over them.")
    in_an_interval = volumes * np.minimum(spacing.interval / lengths, 1)
    known = ~np.isnan(without_outliers(taken(rows, slice(1, None)), in_an_interval, largest, notes))
    return Intervals(times[:-1][known], lengths[known], volumes[known])


def _superposed(intervals: Intervals, notes: Notes) -> Intervals:
    """Where rows overlap, as calls or flows do, their rates add up."""
    starts, lengths, volumes = intervals
    ends = starts + lengths
    if np.all(ends[:-1] - starts[1:] <= EQUAL * lengths[:-1]):
        return intervals
    notes.append("Rows overlap in time, and their rates were added up.")
    lasts = ends > starts
    edges, places = np.unique(np.append(starts, ends), return_inverse=True)
    rates = np.divide(volumes, lengths, out=np.zeros(len(starts)), where=lasts)
    is_covered = np.cumsum(np.bincount(places, np.append(lasts, -1.0 * lasts)))[:-1] > 0
    sums = np.cumsum(np.bincount(places, np.append(rates, -rates)))[:-1] * np.diff(edges)
    pieces = (edges[:-1], np.diff(edges), np.maximum(sums, 0) if volumes.min() >= 0 else sums)
    joined = [np.append(own[~lasts], piece[is_covered]) for own, piece in zip(intervals, pieces, strict=True)]
    order = np.argsort(joined[0], kind="stable")
    return Intervals(*(each[order] for each in joined))


def _with_gaps(intervals: Intervals, given: str | None, usual: str, has_blanks: bool, notes: Notes) -> Intervals:
    """Fill the time between rows as the user says, or else in the `usual` way, with a doubt."""
    starts, lengths, volumes = intervals
    gaps = np.diff(starts) - lengths[:-1]
    after = np.flatnonzero(gaps > EQUAL * lengths[:-1])
    gaps = gaps[after]
    choice = given or usual
    if given is None and (len(after) or has_blanks):
        for other in _GAPS:
            if other != usual:
                notes.guess(f"gaps and blanks {_GAPS[usual].partition(',')[0]}", f"with --gaps {other}", gaps=other)
    if not len(after):
        return intervals
    longest = float((gaps + lengths[after]).max())
    notes.append(
        f"Gaps: {len(after):,}, of up to {longest:.6g} s, {duration(gaps.sum())} in all. They {_GAPS[choice]}."
    )
    if choice == "skip":
        return intervals
    rates = np.divide(volumes[after], lengths[after], out=np.zeros(len(after)), where=lengths[after] > 0)
    filling = (starts[after] + lengths[after], gaps, gaps * rates * (choice == "hold"))
    return Intervals(*(np.insert(own, after + 1, new) for own, new in zip(intervals, filling, strict=True)))
