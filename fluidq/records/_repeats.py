"""Rows of a meter that share a time: copies, a clock that was stuck, or several meters."""

import numpy as np

from fluidq._errors import UsageError
from fluidq._types import Array
from fluidq.records._kinds import come_in_batches
from fluidq.records._notes import Notes
from fluidq.records._order import taken
from fluidq.records._spacing import NEARLY_ALL, Spacing
from fluidq.records.reading import JITTER, Rows

_FEW_REPEATS = 0.02  # of the rows, or else two; more are no accident of the clock


def without_repeats(rows: Rows, kind: str, is_given: bool, spacing: Spacing, notes: Notes) -> Rows:
    """Deal with rows that share a time. Those that are left count as intervals of their own."""
    assert rows.values is not None
    times = rows.timeline.seconds
    is_repeat = np.append(False, np.diff(times) == 0)
    if not is_repeat.any():
        return rows
    are_runs = _are_runs(rows, spacing)
    is_even = spacing.kind in ("regular", "changing") and not are_runs
    if is_even and kind != "counter":
        intervals = (
            spacing.interval if spacing.intervals is None else np.append(spacing.intervals, spacing.intervals[-1])
        )
        is_repeat &= ~_have_room(times, np.broadcast_to(intervals, times.shape))
    is_copy = is_repeat & np.append(False, np.diff(rows.values) == 0)
    if rows.lengths is not None:
        is_copy[1:] &= np.diff(rows.lengths) == 0
    repeats, copies = np.count_nonzero(is_repeat), np.count_nonzero(is_copy)
    are_few = repeats <= max(_FEW_REPEATS * len(times), 2)
    are_copies = copies and (copies >= NEARLY_ALL * repeats or are_few)
    if are_copies and (not are_runs or notes.guess("runs that are alike in all are copies", "if each counts")):
        notes.append(f"{copies:,} rows are copies of others, and were left out.")
        return without_repeats(taken(rows, ~is_copy), kind, is_given, spacing, notes)
    if not are_few and (kind == "counter" or (is_even and not is_given)):
        raise UsageError(
            f"{rows.origin}: {repeats:,} rows repeat a time, the first at {rows.timeline.when(times[is_repeat][0])}. "
            f"If they come from several meters, keep the rows of one ({rows.where}). If the time lies in several "
            "columns, give them all (--time-column). Else --values volumes adds such rows up, and --values rates "
            "averages them"
        )
    last_of_each = np.append(~is_repeat[1:], True)
    if kind == "counter":
        notes.append(f"{repeats:,} rows repeat a timestamp; the last reading counts.")
        return taken(rows, last_of_each)
    if are_runs:
        return rows
    keeps_each = is_even and are_few
    how = "kept as intervals of their own" if keeps_each else "averaged" if kind == "rates" else "added up"
    if repeats and not notes.guess(f"rows that repeat a time are {how}", "if only the last of each is kept"):
        return taken(rows, last_of_each)
    notes.append(f"{np.count_nonzero(np.diff(times) == 0):,} rows repeat the timestamp before them, and were {how}.")
    if keeps_each:
        return rows
    firsts = np.flatnonzero(np.append(True, np.diff(times) > 0))
    merged = np.add.reduceat(rows.values, firsts)
    if kind == "rates":
        merged = merged / np.diff(firsts, append=len(times))
    return taken(rows, firsts)._replace(values=merged)


def _are_runs(rows: Rows, spacing: Spacing) -> bool:
    """Whether rows with lengths are calls or flows, which may well start together, and not the intervals of meters."""
    if rows.lengths is None:
        return False
    if spacing.kind not in ("regular", "changing") or come_in_batches(np.diff(rows.timeline.seconds)):
        return True
    longest = spacing.interval if spacing.intervals is None else spacing.intervals.max()
    last_one_interval = (rows.lengths > (1 - JITTER) * spacing.interval) & (rows.lengths < (1 + JITTER) * longest)
    return bool(last_one_interval.mean() < NEARLY_ALL)


def _have_room(times: Array, intervals: Array) -> Array:
    """Whether the rows that share each row's time would fit into the gaps beside it, as when a clock was stuck."""
    firsts = np.flatnonzero(np.append(True, np.diff(times) > 0))
    counts = np.diff(firsts, append=len(times))
    missing = np.diff(times[firsts]) / intervals[firsts[1:] - 1] - 1
    room = np.append(0, missing) + np.append(missing, 0)
    return np.repeat(room >= counts - 1.5, counts)
