"""How long each row says that it lasts: by its end, by a range of times, or by a duration."""

import re
from contextlib import suppress

import numpy as np

from fluidq._errors import FluidqError
from fluidq._types import Array
from fluidq._units import DAY
from fluidq.records.reading._columns import Column
from fluidq.records.reading._headings import BOOKKEEPING, END, PARTS, SINCE_THE_LAST, START, time_unit_in
from fluidq.records.reading._roles import Roles
from fluidq.records.reading._sources import Options, Source
from fluidq.records.reading._stamps import read_stamps
from fluidq.records.reading._time_columns import end_columns, is_headed
from fluidq.records.reading._timeline import JITTER, Timeline
from fluidq.records.reading._times import Times
from fluidq.records.reading._values import read_values

_RANGE = r"^(.*\d:\d\d.*?) (?:-|to|bis) (.*\d:\d\d.*)$"
_SAMPLE = 20_000  # rows, which show whether the times are even
_HALVES = (r"\1", r"\2")


def lengths_of(
    source: Source, roles: Roles, options: Options, times: Timeline, kept: Array | slice
) -> tuple[Array | None, bool]:
    """Return the seconds that the rows last, with NaN where one does not say, and whether they are in doubt.

    Beside times that are not called starts or ends, they may be of something else: an end that many rows share may be
    that of a query, a meter's rows do not overlap, and a duration that misses its next row may be that of sunshine.
    """
    steps = np.abs(np.diff(times.seconds[:_SAMPLE]))
    slack = JITTER * np.median(steps)
    is_a_meter = _mostly(np.abs(steps - np.median(steps)) < slack)
    lengths = _stated(source, roles, options, times, kept)
    if lengths is None and (roles.duration or not is_a_meter):  # runs, calls or flows, whose headings may not tell
        lengths = _stated(source, _with_unnamed(roles), options, times, kept, usual_unit=1.0)
        is_varied = lengths is not None and np.nanmax(lengths) > max(np.nanmin(lengths), 0)  # unlike another zone
        return lengths if is_varied else None, is_varied
    if lengths is None or is_headed(roles.time, START):
        return lengths, False
    excess = lengths[: len(steps)] - steps
    if not roles.end:
        return lengths, is_a_meter and _mostly(np.abs(excess) > slack)
    share_an_end = _mostly(np.diff(times.seconds + lengths) == 0)
    return lengths, (is_a_meter or share_an_end) and _mostly(excess > slack)


def _with_unnamed(roles: Roles) -> Roles:
    """Take any other time for the end, and any other amount of time for the duration."""
    others = [each for each in roles.others if not each.heading.says(BOOKKEEPING | SINCE_THE_LAST)]
    spans = (each for each in others if each.kind == "clock" or (each.has_numbers and time_unit_in(each.heading.text)))
    spans = (each for each in spans if "/" not in each.heading.text and not _is_a_part(each))
    ends = [each for each in others if each.kind != "number"]
    return roles._replace(end=end_columns(roles.time, ends), duration=roles.duration or next(spans, None))


def _is_a_part(column: Column) -> bool:
    """Whether a column is a part of the time, as "hour" is, and "hours" is not."""
    return any(map(column.is_named, PARTS)) and not column.heading.name.endswith("s")


def _mostly(holds: Array) -> bool:
    return bool(holds.mean() > 0.5)


def _stated(
    source: Source, roles: Roles, options: Options, times: Timeline, kept: Array | slice, usual_unit: float = np.nan
) -> Array | None:
    """The lengths by the first way that the columns offer, if most rows have one."""
    ranges = [each for each in roles.time.values() if each.kind != "number" and re.fullmatch(_RANGE, each.texts[0])]
    lengths = np.array([np.nan])
    with suppress(FluidqError):
        if roles.end and not is_headed(roles.time, END):
            lengths = _until_the_end(Times(source, roles.end, options), times, kept)
            if roles.end.get("date") is roles.time.get("date"):  # it is a time of day
                lengths %= DAY
        elif ranges:  # "19:00 - 19:15"
            first, last = (read_stamps(ranges[0].cells[kept].str.replace(_RANGE, half, regex=True)) for half in _HALVES)
            lengths = (last.clock - first.clock) % DAY
            lengths[lengths == 0] = np.nan
        elif roles.duration is not None:
            lengths = _durations(source, roles.duration, times, kept, usual_unit)
    return lengths if _mostly(np.isfinite(lengths)) else None


def _until_the_end(ends: Times, starts: Timeline, kept: Array | slice) -> Array:
    has_one = ends.valid[kept]
    lengths = np.full(len(has_one), np.nan)
    if _mostly(has_one):
        line = ends.timeline(np.arange(len(ends.valid))[kept][has_one], [])
        lengths[has_one] = line.seconds - starts.seconds[has_one] + ((line.epoch or 0) - (starts.epoch or 0))
    return lengths


def _durations(source: Source, column: Column, times: Timeline, kept: Array | slice, usual_unit: float) -> Array:
    """Without a unit they are seconds if they then reach the next row, and else in the `usual_unit`."""
    if column.kind != "number":
        return read_stamps(column.cells[kept]).clock
    stated, name = read_values(source, column.cells[kept], None, True, None, [])
    in_seconds = _mostly(np.isclose(stated[:-1], np.diff(times.seconds)))
    return stated * (time_unit_in(name or column.heading.text) or (1 if in_seconds else usual_unit))
