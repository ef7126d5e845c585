"""A meter's rows as intervals that follow each other, each with its length and its volume."""

from typing import NamedTuple

import numpy as np

from fluidq._errors import UsageError
from fluidq._types import Array
from fluidq.traces._counters import volumes_between
from fluidq.traces._human import duration
from fluidq.traces._order import taken
from fluidq.traces._spacing import GAP, NEARLY_ALL, SAME_EXACT_STEP, Spacing, is_near, spacing_of
from fluidq.traces.reading import Rows

_FEW_REPEATS = 0.02  # of the rows, or else two; more are no accident of the clock
_OUTAGE = 10  # among unsteady polls, a step of this many intervals is a gap


class Intervals(NamedTuple):
    """The `volumes` of successive intervals, their `lengths` in seconds, and the `usual` length, or the shortest."""

    volumes: Array
    lengths: Array
    usual: float


def intervals_of(rows: Rows, kind: str, is_given: bool, spacing: Spacing, notes: list[str]) -> Intervals:
    """Turn rows in order, whose values are "rates", "volumes" or a "counter", into intervals."""
    count = len(rows.timeline.seconds)
    rows = _without_repeats(rows, kind, is_given, spacing, notes)
    assert rows.values is not None
    times = rows.timeline.seconds
    if len(times) < count:
        spacing = spacing_of(np.diff(times))
    if kind == "counter":
        return _from_counter(rows.origin, times, rows.values, spacing, notes)
    lengths = _stated_lengths(rows, notes)
    if lengths is None:
        lengths = _lengths(rows, spacing, notes)
    values = rows.values.astype(float, copy=False)
    volumes = values * lengths / rows.meaning.per if kind == "rates" else values
    return Intervals(volumes, lengths, spacing.interval)


def _without_repeats(rows: Rows, kind: str, is_given: bool, spacing: Spacing, notes: list[str]) -> Rows:
    """Deal with rows that share a time. Those that are left count as intervals of their own."""
    assert rows.values is not None
    times = rows.timeline.seconds
    is_repeat = np.append(False, np.diff(times) == 0)
    if not is_repeat.any():
        return rows
    is_even = spacing.kind in ("regular", "changing")
    if is_even and kind != "counter":
        is_repeat &= ~_have_room(times, spacing.interval)
    is_copy = is_repeat & np.append(False, np.diff(rows.values) == 0)
    repeats = np.count_nonzero(is_repeat)
    if repeats and np.count_nonzero(is_copy) >= NEARLY_ALL * repeats:
        notes.append(f"{np.count_nonzero(is_copy):,} rows are copies of others, and were left out.")
        return _without_repeats(taken(rows, ~is_copy), kind, is_given, spacing, notes)
    are_few = repeats <= max(_FEW_REPEATS * len(times), 2)
    if not are_few and (kind == "counter" or (is_even and not is_given)):
        raise UsageError(
            f"{rows.origin}: {repeats:,} rows repeat a time, the first at {rows.timeline.when(times[is_repeat][0])}. "
            "If they come from several meters, keep the rows of one. If the time lies in several columns, give "
            "them all (--time-column). Else --values volumes adds such rows up, and --values rates averages them"
        )
    if kind == "counter":
        notes.append(f"{repeats:,} rows repeat a timestamp; the last reading counts.")
        return taken(rows, np.append(~is_repeat[1:], True))
    if is_even and are_few:
        kept = np.count_nonzero(np.diff(times) == 0)
        notes.append(f"{kept:,} rows repeat the timestamp before them. Each was kept as an interval of its own.")
        return rows
    firsts = np.flatnonzero(np.append(True, np.diff(times) > 0))
    merged = np.add.reduceat(rows.values, firsts)
    if kind == "rates":
        merged = merged / np.diff(firsts, append=len(times))
    how = "averaged" if kind == "rates" else "added up"
    notes.append(f"{len(times) - len(firsts):,} rows repeat a timestamp, and were {how}.")
    return taken(rows, firsts)._replace(values=merged)


def _have_room(times: Array, interval: float) -> Array:
    """Whether the rows that share each row's time would fit into the gaps beside it, as when a clock was stuck."""
    firsts = np.flatnonzero(np.append(True, np.diff(times) > 0))
    counts = np.diff(firsts, append=len(times))
    steps = np.diff(times[firsts])
    room = np.append(interval, steps) + np.append(steps, interval) - interval
    return np.repeat(room >= (counts - 0.5) * interval, counts)


def _stated_lengths(rows: Rows, notes: list[str]) -> Array | None:
    """The lengths that the rows give themselves, where they differ from each other."""
    if rows.lengths is None or not np.all(rows.lengths > 0):
        return None
    steps = np.diff(rows.timeline.seconds)
    if is_near(rows.lengths, float(np.median(rows.lengths))).all() or not steps.all():
        return None
    stated = rows.lengths[:-1]
    reaches_the_next = stated >= NEARLY_ALL * steps  # an end may be written as 00:14 or 00:14:59
    if reaches_the_next.mean() < 0.5:
        return None
    notes.append("Each row lasts until its own end.")
    if not reaches_the_next.all():
        notes.append(f"Gaps: {np.count_nonzero(~reaches_the_next):,}. The rows on either side were joined.")
    return np.append(np.where(reaches_the_next, steps, stated), rows.lengths[-1])


def _lengths(rows: Rows, spacing: Spacing, notes: list[str]) -> Array:
    """How long each row lasts, by the steps between the times."""
    times = rows.timeline.seconds
    steps = np.diff(times)
    interval = spacing.interval
    if spacing.kind == "regular":  # each row is one interval, whatever its clock said
        _note_gaps(steps, interval, steps > GAP * interval, notes)
        return np.full(len(times), interval)
    if spacing.intervals is not None:
        _note_changes(rows, spacing.intervals, notes)
        is_gap = steps > GAP * spacing.intervals
        _note_gaps(steps, spacing.intervals, is_gap, notes)
        lengths = np.where(is_gap | (steps == 0), spacing.intervals, steps)
        first, last = spacing.intervals[[0, -1]]
    else:
        is_gap = (steps > _OUTAGE * interval) & (spacing.kind == "unsteady")
        lengths = np.where(is_gap, interval, steps)
        until = "from the one before" if rows.marks_the_end else "until the next"
        notes.append(f"The rows are unevenly spaced: each lasts {until}, for up to {duration(lengths.max())}.")
        _note_gaps(steps, interval, is_gap, notes)
        first = last = interval
    return np.append(first, lengths) if rows.marks_the_end else np.append(lengths, last)


def _note_gaps(steps: Array, interval: Array | float, is_gap: Array, notes: list[str]) -> None:
    if is_gap.any():
        samples = (steps / interval - 1)[is_gap].sum()
        notes.append(
            f"Gaps: {is_gap.sum():,}, of up to {steps[is_gap].max():.6g} s, in place of {samples:,.0f} samples. "
            "They count as not measured, so the rows on either side were joined."
        )


def _note_changes(rows: Rows, intervals: Array, notes: list[str]) -> None:
    changes = np.flatnonzero(np.abs(np.diff(np.log(intervals))) > np.log(SAME_EXACT_STEP)) + 1
    step = changes[0] if len(changes) else len(intervals) - 1
    more = f", and {len(changes) - 1:,} more times after that" if len(changes) > 1 else ""
    notes.append(
        f"The interval changes from {duration(intervals[step - 1])} to {duration(intervals[step])} at "
        f"{rows.timeline.when(rows.timeline.seconds[step])}{more}. Each row keeps its own."
    )


def _from_counter(origin: str, times: Array, readings: Array, spacing: Spacing, notes: list[str]) -> Intervals:
    lengths, volumes = volumes_between(origin, times, readings, notes)
    interval = spacing.interval
    if spacing.kind == "regular":
        if is_near(lengths, interval).all():
            lengths = np.full(len(lengths), interval)
        elif lengths.max() > GAP * interval:
            notes.append(f"What was counted in gaps, of up to {duration(lengths.max())}, is spread evenly over them.")
    known = ~np.isnan(volumes)
    return Intervals(volumes[known], lengths[known], interval)
