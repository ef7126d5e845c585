"""Putting a trace's rows in the order in which they were measured, through the changes of a local clock."""

import numpy as np

from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq._units import DAY, HOUR
from fluidq.records._notes import Notes
from fluidq.records._spacing import GAP, is_near, median_step
from fluidq.records.reading import JITTER, Rows, day_numbers, may_be_steps

_CHANGE_MONTHS = (3, 4, 9, 10, 11)  # in either hemisphere
_LATEST_CHANGE = 4 * HOUR  # clocks change in the small hours
_BETWEEN_AUTUMNS = 300 * DAY
_SUNDAY = 3  # days after 1 January 1970
_LONG_PAUSE = 0.999  # the quantile of the steps between packets that is still no surprise
_PUNCTUAL = 0.1  # of an interval, for a step to be one hour too long and not a gap of about that
_ANOTHER_YEAR = 300 * DAY  # a step that long between two months of a typical year is a change of the year
_COMMON_YEAR, _LEAP_YEAR = 2001, 2000
_FAR_OFF = 100  # times the span of all other rows, for a time to be that of a clock that was not set
_UNCHANGED = 0.3  # of the rows that two downloads share; two meters hardly ever agree, but on 0
_ROUNDED = 0.005  # of a value, by which one with three digits may differ
_STRAY_ROWS = 10  # so many rows out of place do not yet make a second series


def in_order(rows: Rows, may_overlap: bool, notes: Notes) -> Rows:
    """Return the rows by time. Stretches that cover the same time are refused, unless they `may_overlap`."""
    rows = _in_one_year(rows, notes)
    line = rows.timeline
    is_mixed = line.epoch is None and not line.local and may_be_steps(line.seconds)
    if is_mixed and not notes.guess("the rows were shuffled", "if each time counts from the row before, as a 'delta'"):
        rows = _at(rows, np.cumsum(line.seconds))
    steps = np.diff(rows.timeline.seconds)
    if np.count_nonzero(steps < 0) > 2 * np.count_nonzero(steps > 0):
        notes.append("The newest row comes first, so the rows were reversed.")
        rows = taken(rows, slice(None, None, -1))
    del steps
    if rows.timeline.local:
        rows = _with_midnight_on_the_next_day(rows)
        rows = _unfolded(rows, _steps_back_an_hour(rows), notes)
    rows = _without_stray_times(_sorted(rows, may_overlap, notes), notes)
    if rows.timeline.local and rows.values is not None:
        rows = _without_doubled_hours(rows, notes)
        rows = _without_skipped_hours(rows, notes)
    return rows


def taken(rows: Rows, which: Array | slice) -> Rows:
    """Return some of the rows."""
    line = rows.timeline
    return rows._replace(
        timeline=line._replace(seconds=line.seconds[which], ahead=None if line.ahead is None else line.ahead[which]),
        values=None if rows.values is None else rows.values[which],
        lengths=None if rows.lengths is None else rows.lengths[which],
        lines=rows.lines[which],
    )


def _at(rows: Rows, seconds: Array) -> Rows:
    return rows._replace(timeline=rows.timeline._replace(seconds=seconds))


def _in_one_year(rows: Rows, notes: list[str]) -> Rows:
    """A typical year takes each month from another year. Its rows are in order by the month and the day alone."""
    timeline = rows.timeline
    steps = np.diff(timeline.seconds)
    leaps = np.count_nonzero(steps > _ANOTHER_YEAR) + np.count_nonzero(steps < -_ANOTHER_YEAR)
    if timeline.epoch is None or len(steps) < 11 or not 0 < leaps <= 12:
        return rows
    zero = timeline.epoch + timeline.calendar.utc_offset
    days, clock = np.divmod(zero + timeline.seconds, DAY)
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    day, month = days - months.astype("datetime64[D]").astype(float), months.astype(int) % 12 + 1
    if leaps == 1 and (month[0] != 1 or steps.min() > 0):  # more likely a gap, or two downloads in the wrong order
        return rows
    for year, length in ((_COMMON_YEAR, 365 * DAY), (_LEAP_YEAR, 366 * DAY)):
        seconds = np.unwrap((day_numbers(year, month, 1) + day) * DAY + clock, period=length)
        if np.all(np.diff(seconds) > 0) and np.ptp(seconds) <= length:
            notes.append(f"The months come from different years, as in a typical year. They are shown in {year}.")
            return _at(rows, seconds - zero)
    return rows


def _with_midnight_on_the_next_day(rows: Rows) -> Rows:
    """Some meters end a day with 00:00 under its own date, which is a day too early."""
    times = rows.timeline.seconds
    behind = np.flatnonzero(np.diff(times) < -DAY / 2) + 1
    moved = times[behind] + DAY
    following = np.append(times, np.inf)[behind + 1]
    is_midnight = (moved + (rows.timeline.epoch or 0)) % DAY == 0
    fits = is_midnight & (times[behind - 1] < moved) & (moved < following)
    if not fits.any():
        return rows
    times = times.copy()
    times[behind[fits]] += DAY
    return _at(rows, times)


def _is_copy(rows: Rows, first: Array, second: Array) -> bool:
    """Whether two stretches have the same values, other than by being constant, as where two exports overlap."""
    if rows.values is None:
        return False
    return bool(np.array_equal(rows.values[first], rows.values[second]) and np.ptp(rows.values[first]) > 0)


def _steps_back_an_hour(rows: Rows) -> list[int]:
    """The rows at which the clock was put back: with an hour added, the step there is as short as those around it."""
    times = rows.timeline.seconds
    steps = np.diff(times)
    back = np.flatnonzero((steps < 0) & (steps >= -HOUR))
    if not len(back) or len(back) > _STRAY_ROWS + np.ptp(times) / _BETWEEN_AUTUMNS or not np.any(steps > 0):
        return []
    usual = median_step(steps)
    if usual >= HOUR:
        return []
    is_regular = np.mean(is_near(steps, usual)) > 0.5
    longest = GAP * usual if is_regular else min(np.quantile(steps, _LONG_PAUSE), JITTER * HOUR)
    found = []
    for step in back.tolist():
        neighbours = steps[[each for each in (step - 1, step + 1) if 0 <= each < len(steps)]]
        if steps[step] + HOUR <= longest and np.all(np.abs(neighbours) <= longest):
            count = min(round(HOUR / usual), step + 1, len(steps) - step)
            again = step + 1 + np.arange(count)
            if not _is_copy(rows, again - count, again):
                found.append(step + 1)
    return found


def _unfolded(rows: Rows, starts: list[int], notes: list[str]) -> Rows:
    """Add an hour from each of some rows on."""
    if not starts:
        return rows
    when = rows.timeline.when(rows.timeline.seconds[starts[0]])
    notes.append(f"The clock goes back an hour at {when}; both hours were kept, in order.")
    return _with_clock_put(rows, starts, -HOUR)


def _with_clock_put(rows: Rows, starts: list[int], forward: float) -> Rows:
    """Let the times run on evenly where the clock was put forward, or back, before each of some rows."""
    line = rows.timeline
    shift = forward * np.cumsum(np.bincount(starts, minlength=len(line.seconds)))
    ahead = shift if line.ahead is None else line.ahead + shift
    return rows._replace(timeline=line._replace(seconds=line.seconds - shift, ahead=ahead))


def _sorted(rows: Rows, may_overlap: bool, notes: Notes) -> Rows:
    times = rows.timeline.seconds
    is_back = np.diff(times) < 0
    backwards = np.count_nonzero(is_back)
    if not backwards:
        return rows
    order = np.argsort(times, kind="stable")
    ordered = taken(rows, order)
    # Rows that are merely out of place fall between stretches. A second series falls between all rows of the first.
    stretch = np.append(0, np.cumsum(is_back))[order]
    changes = np.diff(stretch) != 0
    if ordered.values is not None:
        changes &= (np.diff(ordered.values) != 0) | (np.diff(ordered.timeline.seconds) != 0)
        is_copy = (np.diff(stretch) != 0) & ~changes
        changes[1:] &= ~is_copy[:-1]
        is_again = (np.diff(stretch) != 0) & (np.diff(ordered.timeline.seconds) == 0)
        is_revised = is_again & ~is_copy & ~np.isnan(np.diff(ordered.values))
        is_alike = np.abs(np.diff(ordered.values)) < _ROUNDED * np.abs(ordered.values[1:])
        agreeing = np.count_nonzero(is_again & is_alike)
        if not may_overlap and agreeing > max(_STRAY_ROWS, _UNCHANGED * int(is_again.sum())) and is_revised.any():
            notes.append(f"{is_again.sum():,} rows stand twice, {is_revised.sum():,} of them with another value.")
            keeps_later = notes.guess("of two downloads that overlap, the later one is right", "if the earlier one is")
            is_twin = is_copy | is_revised
            return taken(ordered, np.append(~is_twin, True) if keeps_later else np.append(True, ~is_twin))
        if np.count_nonzero(is_copy) > max(_STRAY_ROWS, int(changes.sum())):
            notes.append(f"{np.count_nonzero(is_copy):,} rows are copies of others, and were left out.")
            ordered = taken(ordered, np.append(True, ~is_copy))
    if not may_overlap and np.count_nonzero(changes) > _STRAY_ROWS + 4 * backwards:
        row = int(is_back.argmax())
        before, after = map(rows.timeline.when, times[row : row + 2])
        raise ModelError(
            f"{rows.origin}: time goes back from {before} to {after}, and covers the same stretch again. Keep the rows "
            f"of one meter ({rows.where}) and one run of its clock; or give the time columns in full (--time-column); "
            "or add the rows up with --values packets"
        )
    notes.append(f"Time runs backwards at {backwards:,} rows, so the rows were sorted.")
    return ordered


def _without_stray_times(rows: Rows, notes: Notes) -> Rows:
    """A few sorted rows at either end may lie far from all others, as in 1970."""
    times = rows.timeline.seconds
    if len(times) <= 3 * _STRAY_ROWS:
        return rows
    first, last = times[_STRAY_ROWS], times[-_STRAY_ROWS - 1]
    reach = _FAR_OFF * (last - first)
    start, stop = np.searchsorted(times, first - reach), np.searchsorted(times, last + reach, "right")
    if reach == 0 or stop - start == len(times):
        return rows
    place = rows.place(0 if start else -1)
    if not notes.guess(f"the time in {place}, far from all others, is false", "if it is true"):
        return rows
    notes.append(f"Left out: {len(times) - stop + start:,} rows whose times lie far from all others, as in {place}.")
    return taken(rows, slice(start, stop))


def _may_change_clocks(rows: Rows, seconds: Array) -> Array:
    """Whether times lie in the small hours of a Sunday in spring or autumn."""
    if rows.timeline.epoch is None:
        return np.zeros(len(seconds), bool)
    day, clock = np.divmod(rows.timeline.epoch + seconds, DAY)
    month = rows.timeline.calendar.dates(seconds).astype("datetime64[M]").astype(int) % 12 + 1
    return np.asarray(np.isin(month, _CHANGE_MONTHS) & (day % 7 == _SUNDAY) & (clock <= _LATEST_CHANGE))


def _without_doubled_hours(rows: Rows, notes: list[str]) -> Rows:
    """Where each time of just one hour stands twice, the second rows are the hour after the clock went back."""
    times = rows.timeline.seconds
    steps = np.diff(times)
    seconds = np.flatnonzero(steps == 0) + 1
    if not 0 < len(seconds) < len(steps) / 2:
        return rows
    usual = median_step(steps)
    groups = np.split(seconds, np.flatnonzero(np.diff(seconds) != 2) + 1)
    if len(groups) > _STRAY_ROWS + np.ptp(times) / _BETWEEN_AUTUMNS:
        return rows
    order = np.arange(len(times))
    starts = []
    for again in groups:
        fills_an_hour = len(again) * usual == HOUR and np.ptp(times[again]) == HOUR - usual
        is_plausible = len(again) > 1 or _may_change_clocks(rows, times[again]).all()
        if fills_an_hour and is_plausible and not _is_copy(rows, again - 1, again):
            order[again[0] - 1 : again[-1] + 1] = np.concatenate([again - 1, again])
            starts.append(int(again[0]) - 1 + len(again))
    return _unfolded(taken(rows, order), starts, notes) if starts else rows


def _without_skipped_hours(rows: Rows, notes: list[str]) -> Rows:
    """A step that is just an hour too long, when clocks go forward, is no gap."""
    times = rows.timeline.seconds
    steps = np.diff(times)
    if not np.any(steps > HOUR) or (usual := median_step(steps)) > HOUR:
        return rows
    long = np.flatnonzero(np.abs(steps - HOUR - usual) < _PUNCTUAL * usual)
    skips = long[_may_change_clocks(rows, times[long])]
    if not 0 < len(skips) <= 1 + np.ptp(times) / _BETWEEN_AUTUMNS:
        return rows
    notes.append(f"The clock goes forward an hour after {rows.timeline.when(times[skips[0]])}, which is no gap.")
    return _with_clock_put(rows, (skips + 1).tolist(), HOUR)
