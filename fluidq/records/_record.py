"""From the rows of a table to a record. Whatever is mended on the way is noted, and each guess is kept as a doubt."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np

from fluidq import _limits
from fluidq._calendar import Calendar
from fluidq._errors import FluidqError, ModelError, UsageError, suggest
from fluidq._types import Array
from fluidq._units import DAY
from fluidq.records._human import duration, rate
from fluidq.records._kinds import kind_of_values
from fluidq.records._meters import Intervals, intervals_of
from fluidq.records._notes import Guess, Notes
from fluidq.records._order import in_order, taken
from fluidq.records._outliers import without_outliers
from fluidq.records._spacing import Spacing, spacing_of
from fluidq.records.reading import UNITS, Options, Rows, Timeline, read_rows

_CHOICES = {
    "values": ("rates", "volumes", "counter", "packets"),
    "time_unit": tuple(UNITS),
    "gaps": ("skip", "hold", "zero"),
    "negatives": ("zero",),
}
_SHORTEST, _LONGEST = 1e-50, 1e50  # seconds
_NOTABLY_LONGER = 1.01  # than what was measured, for the summary to give both spans
_SAME_SIZE = 0.01  # two readings whose sizes differ by a smaller share lead to the same purchase


@dataclass(frozen=True, eq=False)
class Doubt:
    """What was `assumed`, and the words for an `alternative` that the data allow as well."""

    assumed: str
    alternative: str
    _read: "Callable[[], Record]" = field(repr=False)

    @property
    def other(self) -> "Record":
        """The record under the other reading. It is made anew each time, so that only one is held at once."""
        return self._read()

    @staticmethod
    def matters(here: float, there: float) -> bool:
        """Whether the sizes under the two readings differ."""
        return min(here, there) < (1 - _SAME_SIZE) * max(here, there)

    def warning(self, here: str, there: str) -> str:
        """Return the warning that gives the sizes under both readings."""
        return f"The answer hangs on a guess: {self.assumed}. That gives {here}; {self.alternative}, {there}."


@dataclass(frozen=True, eq=False)
class Record:
    """Row i brings `volumes[i]` of `unit`, evenly over `lengths[i]` seconds from `starts[i]`; at once if that is 0.

    The rows are in order, and do not overlap. Between packets nothing comes; between other rows nothing was measured.
    Times run on evenly when the clock changes, and the `calendar` gives their dates. `interval` is a meter's usual
    one, or its shortest, and `per` the seconds that the column's rates were per.
    """

    origin: str
    starts: Array
    lengths: Array
    volumes: Array
    interval: float
    kind: str
    heading: str = ""
    unit: str = ""
    per: float = 1.0
    calendar: Calendar = field(default_factory=Calendar)
    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    @property
    def ends(self) -> Array:
        return np.asarray(self.starts + self.lengths)

    @property
    def rates(self) -> Array:
        """The volume per second in each row; 0 in one that arrives at once."""
        return np.divide(self.volumes, self.lengths, out=np.zeros(len(self.volumes)), where=self.lengths > 0)

    @property
    def duration(self) -> float:
        """The seconds that were measured."""
        return float(np.ptp(self.starts) if self.kind == "packets" else self.lengths.sum())

    @property
    def mean_rate(self) -> float:
        return float(self.volumes.sum()) / self.duration

    @property
    def epoch(self) -> float | None:
        """The seconds after 1970 from which the times count, if they are dates."""
        return self.calendar.epoch

    def when(self, seconds: float) -> str:
        """Return one time, for a message."""
        return self.calendar.exactly(seconds) if self.calendar.has_dates else self.calendar.when(seconds)

    def warnings(self, size: "Callable[[Record], float]", shown: Callable[[float], str]) -> list[str]:
        """Return a warning, with both sizes, for each doubt that moves the `size` of this record."""
        found = []
        here = size(self) if self.doubts else 0.0
        for doubt in self.doubts:
            with suppress(FluidqError):  # the data do not allow the other reading after all
                if doubt.matters(here, there := size(doubt.other)):
                    found.append(doubt.warning(shown(here), shown(there)))
        return found


def read_record(source: Any, options: Options, *, signed: bool = False) -> Record:
    """Read one column of a file, a DataFrame, a Series or an array. If `signed`, its values may be negative."""
    _check(options)
    notes: list[str] = []
    try:
        return _record_of(read_rows(source, options, notes, signed=signed), options, notes)
    except FluidqError as error:
        if isinstance(source, str | PathLike):
            raise
        raise type(error)(as_keywords(str(error))) from None


def as_keywords(message: str) -> str:
    """Spell the options in a message as Python and a model file do."""
    message = re.sub(r"--(values|gaps|negatives) (\w+)", r'\1="\2"', message)
    message = re.sub(r" --bin-width ([\d.e+]*\d)", r", bin_width=\1", message)
    message = message.replace("--where COLUMN=VALUE", "--where 'COLUMN=VALUE'")
    message = re.sub(r"--where '([^'=]*)=([^']*)'", r'where={"\1": "\2"}', message)
    message = re.sub(r"--largest (inf|[\d.e+]*\d)", r"largest=\1", message)
    return re.sub(r"--([a-z]+(?:-[a-z]+)?)", lambda found: found[1].replace("-", "_"), message)


def _check(options: Options) -> None:
    for name, choices in _CHOICES.items():
        if (given := getattr(options, name)) is not None and given not in choices:
            what = {"values": "kind of values", "time_unit": "time unit"}.get(name, f"choice for {name}")
            raise UsageError(f"unknown {what} '{given}'; {suggest(given, choices)}")
    if not isinstance(options.unit, str | None):
        raise UsageError(f"the unit must be text, such as 'kW' or 'm3/h', not {options.unit!r:.40}")
    for name, most in (("bin_width", _limits.LARGEST), ("packet_size", _limits.LARGEST), ("largest", np.inf)):
        number = getattr(options, name)
        if number is not None and not (isinstance(number, Real) and _limits.SMALLEST <= float(number) <= most):
            raise UsageError(f"the {name.replace('_', ' ')} must be a positive number, not {number!r}")


def _record_of(read: Rows, options: Options, earlier: list[str], overruled: Guess | None = None) -> Record:
    notes = Notes(earlier, overruled)
    if options.packet_size and read.values is not None:
        raise UsageError(f"{read.origin}: has a column of values, so it takes no packet size")
    if not _SHORTEST < np.ptp(read.timeline.seconds) < _LONGEST:
        raise ModelError(f"{read.origin}: its times must differ, by {_SHORTEST:g} to {_LONGEST:g}")
    other = "if one does, as beside 'start' under the heading 'end' or 'duration (s)'"
    is_foreign = read.lengths_in_doubt and notes.guess("no other column tells how long a row lasts", other)
    rows = read._replace(lengths=None) if is_foreign else _by_their_starts(read)
    rows = in_order(rows, may_overlap=options.values == "packets", notes=notes)
    measured = _without_blanks(rows)
    spacing = spacing_of(np.diff(measured.timeline.seconds))
    kind = kind_of_values(measured, spacing, options, notes)
    if rows.values is not None:
        values = rows.values if kind == "counter" else without_outliers(rows, rows.values, options.largest, notes)
        rows = rows._replace(values=values)
        if blanks := np.count_nonzero(np.isnan(values)):
            notes.append(f"{blanks:,} rows have no value, and count as missing.")
            measured = _without_blanks(rows)
            spacing = spacing_of(np.diff(measured.timeline.seconds))
    if kind == "packets":
        intervals = _packets(measured, options, notes)
    else:
        intervals = intervals_of(rows, measured, kind, spacing, options, notes)
    record = Record(
        rows.origin,
        *intervals,
        interval=spacing.interval,
        kind=kind,
        heading=rows.heading,
        unit="packets" if rows.values is None and not options.packet_size else rows.meaning.unit,
        per=rows.meaning.per,
        calendar=_calendar(rows.timeline, spacing),
    )
    notes.append(_summary(record, rows.timeline, spacing))
    doubts = [
        Doubt(guess.assumed, guess.other, partial(_record_of, read, options._replace(**guess.options), earlier, guess))
        for guess in notes.guesses
    ]
    return replace(record, notes=tuple(notes), doubts=tuple(doubts))


def _by_their_starts(rows: Rows) -> Rows:
    """Rows that give their end and their length have a start too."""
    if rows.lengths is None or not rows.marks_the_end:
        return rows
    starts = rows.timeline.seconds - np.nan_to_num(rows.lengths)
    return rows._replace(timeline=rows.timeline._replace(seconds=starts), marks_the_end=False)


def _calendar(timeline: Timeline, spacing: Spacing) -> Calendar:
    """Rows of whole days are all as long, so they keep the first one's clock."""
    if timeline.ahead is None or spacing.interval >= DAY:
        return timeline.calendar
    rows = np.flatnonzero(np.diff(timeline.ahead)) + 1
    changes = zip(timeline.seconds[rows].tolist(), timeline.ahead[rows].tolist(), strict=True)
    return timeline.calendar._replace(changes=tuple(changes))


def _without_blanks(rows: Rows) -> Rows:
    if rows.values is not None and (is_blank := np.isnan(rows.values)).any():
        rows = taken(rows, ~is_blank)
    times = rows.timeline.seconds
    if len(times) < 2 or times[-1] - times[0] < _SHORTEST or (rows.values is not None and not rows.values.any()):
        raise ModelError(f"{rows.origin}: needs at least two rows with values at different times, not all 0")
    return rows


def _packets(rows: Rows, options: Options, notes: Notes) -> Intervals:
    times = rows.timeline.seconds
    may_be_finer = rows.timeline.is_unit_assumed and np.all(times % 1 == 0)
    if may_be_finer and not notes.guess("the packets' times are whole seconds", "with --time-unit ms"):
        times = times * UNITS["ms"]
    if rows.values is None:
        size = options.packet_size
        notes.append(f"Each packet has the size {size:g}." if size else "Volumes are counted in packets.")
        sizes = np.full(len(times), float(size or 1))
    else:
        sizes = rows.values.astype(float, copy=False)
    steps = np.diff(times)
    notes.append(
        f"{np.count_nonzero(steps == 0):,} packets repeat the time before them, and all count. The longest gap, of "
        f"{steps.max():.6g} s, counts as a time without traffic."
    )
    return Intervals(times, np.zeros(len(times)), sizes)


def _summary(record: Record, timeline: Timeline, spacing: Spacing) -> str:
    """The span, the interval and the mean rate, for the user to hold against what they know."""
    first, last = timeline.seconds[[0, -1]]
    extent = "" if timeline.epoch is None else f", from {record.when(first)} to {record.when(last)}"
    measured = record.duration
    span = f"{duration(measured)}{extent}"
    if last - first > _NOTABLY_LONGER * measured:
        span = f"{duration(last - first)}{extent}, of which {duration(measured)} were measured"
    if spacing.intervals is not None and record.kind != "packets":
        interval = f"{duration(spacing.interval)} to {duration(spacing.intervals.max())}"
    elif spacing.kind == "regular" and record.kind != "packets":
        interval = duration(spacing.interval)
    else:
        interval = f"{duration((last - first) / (len(timeline.seconds) - 1))} on average"
    return f"Span: {span}. Interval: {interval}. Mean rate: {rate(record.mean_rate, record.unit, measured)}."
