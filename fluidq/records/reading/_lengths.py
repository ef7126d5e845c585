"""How long each row says that it lasts: by its end, by a range of times, or by a duration."""

import re
from contextlib import suppress

import numpy as np

from fluidq._errors import FluidqError
from fluidq._types import Array
from fluidq._units import DAY
from fluidq.records.reading._headings import START, time_unit_in
from fluidq.records.reading._roles import Roles
from fluidq.records.reading._sources import Options, Source
from fluidq.records.reading._stamps import read_stamps
from fluidq.records.reading._timeline import JITTER, Timeline
from fluidq.records.reading._times import Times
from fluidq.records.reading._values import read_values

_RANGE = r"^(.*\d:\d\d.*?) (?:-|to|bis) (.*\d:\d\d.*)$"


def stated_lengths(
    source: Source, roles: Roles, options: Options, starts: Timeline, kept: Array | slice
) -> Array | None:
    """Return the seconds that each row lasts, or None unless all of them say."""
    with suppress(FluidqError):
        if roles.end and (times := Times(source, roles.end, options)).valid[kept].all():
            ends = times.timeline(kept, [])
            lengths = ends.seconds - starts.seconds + ((ends.epoch or 0) - (starts.epoch or 0))
            has_its_own_date = roles.end.get("date") is not roles.time.get("date")
            return np.asarray(lengths if has_its_own_date else lengths % DAY)
        for column in roles.time.values():  # "19:00 - 19:15"
            if column.kind != "number" and re.fullmatch(_RANGE, column.texts[0]):
                halves = (column.cells[kept].str.replace(_RANGE, half, regex=True) for half in (r"\1", r"\2"))
                first, last = map(read_stamps, halves)
                lengths = (last.clock - first.clock) % DAY
                return np.asarray(lengths) if np.all(lengths > 0) else None
        if roles.duration is not None:
            cells, heading = roles.duration.cells[kept], roles.duration.heading
            if roles.duration.kind == "number":
                stated, name = read_values(source, cells, None, True, None, [])
            else:
                stated, name = read_stamps(cells).clock, "s"
            unit = time_unit_in(name or heading.text)
            reach_the_next = np.isclose(stated[:-1], np.diff(starts.seconds))
            if (unit or reach_the_next.mean() > 0.5) and not np.isnan(stated).any():
                return np.asarray(stated * (unit or 1))
    return None


def may_be_of_something_else(lengths: Array, starts: Timeline, roles: Roles) -> bool:
    """Whether times that are not called starts may have nothing to do with the end or the duration beside them.

    An end that many rows share may be that of a query or a contract. A meter's rows do not overlap, and a duration
    beside them that misses the next row may be that of sunshine.
    """
    if any(column.heading.says(START) for column in roles.time.values()):
        return False
    steps = np.abs(np.diff(starts.seconds))
    usual = np.median(steps)
    is_a_meter = np.mean(np.abs(steps - usual) < JITTER * usual) > 0.5
    excess = lengths[:-1] - steps
    if not roles.end:
        return bool(is_a_meter and np.mean(np.abs(excess) > JITTER * usual) >= 0.5)
    share_an_end = np.mean(np.diff(starts.seconds + lengths) == 0) > 0.5
    return bool((is_a_meter or share_an_end) and np.mean(excess > JITTER * usual) > 0.5)
