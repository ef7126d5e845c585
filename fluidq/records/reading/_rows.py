"""The one pass over a trace's rows. A row without a time must be a total, a remark or the header again."""

import math
from itertools import chain, compress, islice
from typing import Any, NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._errors import ModelError, UsageError, suggest
from fluidq._types import Array
from fluidq.files import Chunk, Column, kind_of, parse_number, split_quantity
from fluidq.records.reading._calendar import DAY, UNITS, Timeline
from fluidq.records.reading._headings import TIME, vocabulary, words_of
from fluidq.records.reading._profiles import Profile
from fluidq.records.reading._roles import Roles, assign_roles
from fluidq.records.reading._sources import Options, Source, open_source
from fluidq.records.reading._stamps import as_text
from fluidq.records.reading._times import TimeReader
from fluidq.records.reading._units import Meaning, meaning_of
from fluidq.records.reading._values import ValueReader, says_missing

_KINDS = ("rates", "volumes", "counter", "packets")
_SUMMARIES = vocabulary(
    "total totals subtotal sum sums summe gesamt somme totale totaal average averages avg mean mittelwert median "
    "min minimum max maximum peak count std all"
)
_SUM_TOLERANCE = 1e-4  # a total may have been summed before its terms were rounded
_FEWEST_TERMS = 10  # with fewer, a row may equal the sum of the others by chance


class Rows(NamedTuple):
    """A trace, in the order of its source. `values` is None for bare times, and NaN where nothing was measured.

    `lengths` are the seconds that each row says it lasts, if it says so. A time that `marks_the_end` of its interval
    is named so in its heading.
    """

    origin: str
    timeline: Timeline
    values: Array | None
    lengths: Array | None
    meaning: Meaning
    marks_the_end: bool
    lines: Array
    heading: str = ""
    row_word: str = "row"
    where: str = "--where"

    def place(self, row: int) -> str:
        """Name a row, for a message."""
        return f"{self.row_word} {self.lines[row]}"


def read_rows(trace: Any, options: Options, notes: list[str], signed: bool = False) -> Rows:
    """Read a file, a DataFrame, a Series or an array, and note all that was assumed."""
    if options.time_unit is not None and options.time_unit not in UNITS:
        raise UsageError(f"unknown time unit '{options.time_unit}'; choose from {', '.join(UNITS)}")
    if options.values is not None and options.values not in _KINDS:
        raise UsageError(f"unknown kind of values '{options.values}'; {suggest(options.values, _KINDS)}")
    source = open_source(trace, options, notes)
    head = _merged(list(islice(source.chunks, 2)))
    if len(head.lines) < 2:
        raise ModelError(f"{source.origin}: needs at least two rows")
    roles = assign_roles(source, head, options, notes)
    _learn_the_decimal_mark(source, roles)
    times = TimeReader(source, roles.time, options, head)
    ends = TimeReader(source, roles.end, options, head) if roles.end else None
    value_reader = ValueReader(source, signed)
    untimed = _Untimed(source, roles)
    masks = []
    rows = 0
    for chunk in chain([head], source.chunks):
        rows += len(chunk.lines)
        _limits.enforce(rows, _limits.TRACE_ROWS, "rows in a trace")
        has_time = times.add(chunk)
        if ends is not None and not ends.add(chunk)[has_time].all():
            ends = None
        masks.append(has_time)
        timed = untimed.remove(chunk, has_time)
        for column in roles.watched:
            _require_no_change(source, column, timed)
        if roles.values is not None:
            units = None if roles.unit is None else timed.columns[roles.unit.index]
            value_reader.add(timed.columns[roles.values.index], units, timed.lines)

    kept = np.concatenate(masks)
    values, unit = (None, "") if roles.values is None else value_reader.finish(notes)
    untimed.account(values, notes)
    if kept.sum() < 2:
        raise ModelError(f"{source.origin}: needs at least two rows")
    if roles.time:
        timeline = times.finish(kept, notes)
    else:
        timeline = Timeline(np.arange(kept.sum()) * (options.bin_width or UNITS[options.time_unit or "s"]))
    heading = "" if roles.values is None else roles.values.heading.text
    return Rows(
        origin=source.origin,
        timeline=timeline,
        values=None if values is None else _without_a_timed_total(values, notes),
        lengths=None if ends is None else _lengths(timeline, ends.finish(kept, []), roles),
        meaning=meaning_of(heading, options.unit or unit or source.unit, source.titles),
        marks_the_end=any(column.names_the_end for column in roles.time.values()),
        heading=heading,
        lines=np.flatnonzero(kept) + 1,
    )


def _merged(chunks: list[Chunk]) -> Chunk:
    columns: list[Column] = []
    for parts in zip(*(chunk.columns for chunk in chunks), strict=True):
        is_array = isinstance(parts[0], np.ndarray)
        columns.append(np.concatenate(parts) if is_array else list(chain.from_iterable(parts)))
    return Chunk(np.concatenate([chunk.lines for chunk in chunks]), columns)


def _learn_the_decimal_mark(source: Source, roles: Roles) -> None:
    """The values have the first word, and then the times. Other columns may hold addresses or versions."""
    for column in (roles.values, *roles.time.values()):
        if column is not None and column.kind == "number" and not isinstance(column.cells, np.ndarray):
            source.numbers.learn([split_quantity(cell)[0] for cell in column.cells])


def _require_no_change(source: Source, column: Profile, chunk: Chunk) -> None:
    """A column that was set aside for its first rows must not turn out to hold values."""
    cells = chunk.columns[column.index]
    distinct = as_text(np.unique(cells)) if isinstance(cells, np.ndarray) else set(cells)
    for cell in set(distinct) - set(column.texts):
        number = parse_number(cell)
        is_new = number is None or number not in column.numbers
        if is_new and not says_missing(cell) and kind_of(cell, units=True) == "number":
            raise UsageError(
                f"{source.origin}: {source.describe(column.index)} holds values too, after its first rows; give the "
                "value column (--value-column)"
            )


def _lengths(starts: Timeline, ends: Timeline, roles: Roles) -> Array:
    lengths = ends.seconds - starts.seconds + (ends.epoch or 0) - (starts.epoch or 0)
    has_its_own_date = roles.end.get("date") is not roles.time.get("date")
    return np.asarray(lengths if has_its_own_date else lengths % DAY)


def _is_sum(number: float, total: float) -> bool:
    return number > 0 and math.isclose(number, total, rel_tol=_SUM_TOLERANCE)


def _without_a_timed_total(values: Array, notes: list[str]) -> Array:
    """A total may bear a time like any row, such as the day of the export."""
    if np.count_nonzero(values > 0) > _FEWEST_TERMS:
        for name, row in (("first", 0), ("last", -1)):
            if _is_sum(float(values[row]), float(np.nansum(values) - values[row])):
                notes.append(f"The {name} row holds the sum of the others, and was left out.")
                values[row] = np.nan
    return values


class _Untimed:
    """Sorts the rows that have no time. One that may hold a measurement is an error."""

    def __init__(self, source: Source, roles: Roles) -> None:
        self._source = source
        self._roles = roles
        self._header = [heading.name for heading in source.headings]
        self._lines: dict[str, list[int]] = {}  # for each kind of row
        self._perhaps_total: tuple[int, list[str]] | None = None

    def remove(self, chunk: Chunk, has_time: Array) -> Chunk:
        """Return the rows that have a time."""
        if has_time.all():
            return chunk
        for row in np.flatnonzero(~has_time).tolist():
            cells = [as_text(column[row : row + 1])[0].strip() for column in chunk.columns]
            self._sort(int(chunk.lines[row]), cells)
        columns: list[Column] = [
            column[has_time] if isinstance(column, np.ndarray) else list(compress(column, has_time))
            for column in chunk.columns
        ]
        return Chunk(np.asarray(chunk.lines)[has_time], columns)

    def _time_in(self, cells: list[str]) -> str:
        texts = (cells[column.index] for column in self._roles.time.values())
        return " ".join(text for text in texts if not says_missing(text))

    def _sort(self, line: int, cells: list[str]) -> None:
        time = self._time_in(cells)
        value = None if self._roles.values is None else cells[self._roles.values.index]
        may_be_measured = any(map(str.isdigit, time[:1] if value is None else value))
        words = set(words_of(" ".join(cells)))
        if cells == self._header:
            kind = "the header again"
        elif words & _SUMMARIES and (set(words_of(time)) & _SUMMARIES or not time or len(self._roles.time) > 1):
            kind = "a total or the like"
        elif words & TIME and not any(map(str.isdigit, "".join(cells))) and all(cells) and len(cells) > 1:
            raise ModelError(f"{self._source.place(line)}: another table starts here; keep one table in the file")
        elif not may_be_measured or (value is not None and kind_of(value, units=True) in ("word", "date")):
            kind = "no measurement"
        elif self._perhaps_total is None:
            self._perhaps_total = (line, cells)
            return
        else:
            raise self._error(*self._perhaps_total)
        self._lines.setdefault(kind, []).append(line)

    def account(self, values: Array | None, notes: list[str]) -> None:
        """Note the rows that were left out. One without a label must hold the sum of the values."""
        if self._perhaps_total is not None:
            line, cells = self._perhaps_total
            if values is None or self._roles.values is None:
                raise self._error(line, cells)
            text = split_quantity(cells[self._roles.values.index])[0]
            number = self._source.numbers.convert([text], [line], strict=False)[0]
            if not _is_sum(number, float(np.nansum(values))):
                raise self._error(line, cells)
            self._lines["the sum of the others"] = [line]
        for kind, (first, *more) in self._lines.items():
            others = f", as do {len(more):,} more" if more else ""
            notes.append(f"Left out: {self._source.row_word} {first}, which holds {kind}{others}.")

    def _error(self, line: int, cells: list[str]) -> ModelError:
        time = self._time_in(cells)
        if not time:
            return ModelError(f"{self._source.place(line)}: the time is missing; give it, or remove the row")
        return ModelError(
            f"{self._source.place(line)}: '{time:.40}' is not a time like the others; mend it, or give the date format "
            "(--date-format), such as %d/%m/%Y %H:%M"
        )
