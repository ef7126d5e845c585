"""A file, a DataFrame, a Series or an array, as a table of headed columns."""

import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fluidq._errors import ModelError, UsageError
from fluidq.files import NumberReader, Table, read_frame
from fluidq.records.reading._columns import Column
from fluidq.records.reading._dates import month_number
from fluidq.records.reading._headings import Heading, headings_of, titles_of, vocabulary
from fluidq.records.reading._stamps import as_text

_DECIMAL_HINT = "give the decimal mark (--decimal)"
_CLOCK_HEADING = re.compile(r"(\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?)(?: ?[-\u2013] ?\d\d?:\d\d.*)?")
_NUMBERED_HEADING = re.compile(r"(?i:h|he|hh|hr|hour|p|period|sp)?[ _]?(\d\d?)")
_SUMMARIES = vocabulary("total sum max min mean average avg ann annual win spr aut")
_SLOTS_IN_A_DAY = (24, 48, 96)
_FEWEST_CLOCK_HEADINGS = 4


class Options(NamedTuple):
    """What the user said about a trace. `fluidq.fit` describes each."""

    values: str | None = None
    bin_width: float | None = None
    time_unit: str | None = None
    packet_size: float | None = None
    time_column: str | int | Sequence[str | int] | None = None
    value_column: str | int | None = None
    date_format: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    gaps: str | None = None
    negatives: str | None = None
    where: Mapping[str | int, Any] | None = None
    unit: str | None = None
    largest: float | None = None


class Source(NamedTuple):
    """A table's `columns`, whose rows count as the `row_word` says, and the `titles` above it."""

    origin: str
    row_word: str
    columns: list[Column]
    numbers: NumberReader
    titles: Sequence[str] = ()
    holds_packets: bool = False

    @property
    def lines(self) -> "pd.Index[int]":
        return self.columns[0].cells.index

    @property
    def has_header(self) -> bool:
        return any(column.heading.name for column in self.columns)

    def error(self, line: object, message: str) -> ModelError:
        """Return the error for one row."""
        return ModelError(f"{self.origin}, {self.row_word} {line}: {message}")

    def taken(self, rows: Any) -> "Source":
        return self._replace(columns=[replace(column, cells=column.cells.iloc[rows]) for column in self.columns])


def open_source(trace: Any, options: Options, notes: list[str]) -> Source:
    """Open a file, or wrap what is in memory."""
    if not isinstance(trace, str | PathLike):
        source = _from_frame(_as_frame(trace), "the trace", options)
    elif (frame := read_frame(Path(trace), options.sheet, with_addresses=bool(options.where))) is not None:
        source = _from_frame(frame, str(Path(trace)), options)
    else:
        table = Table(Path(trace), options.decimal, options.sheet, _DECIMAL_HINT, timed=True)
        frame = table.frame()
        headings = headings_of(table, frame.iloc[0].tolist())
        columns = [Column(at, heading, frame[at], options.date_format) for at, heading in enumerate(headings)]
        source = Source(str(table.path), "line", columns, table.numbers, titles_of(table))
    for row, part, slots_in in (("day", "time", _slots_of_a_day), ("year", "month", _months_of_a_year)):
        if options.value_column is None and (slots := slots_in(source.columns)):
            notes.append(f"Each row holds a {row}, in {len(slots)} columns. They were read as one column of values.")
            return _unfolded(source, part, slots)
    return source


def _from_frame(frame: pd.DataFrame, origin: str, options: Options) -> Source:
    is_numbered = frame.columns.equals(pd.RangeIndex(len(frame.columns)))
    named = [(None if is_numbered else name, cells, False) for name, cells in frame.items()]
    index = frame.index
    if index.names != [None] or not index.equals(pd.RangeIndex(len(frame))):
        levels = [(name, pd.Series(index.get_level_values(at)), True) for at, name in enumerate(index.names)]
        # Columns count from an index of datetimes, as in the file that it would be saved to; else from the first.
        named = levels + named if isinstance(index, pd.DatetimeIndex) else named + levels
    if isinstance(index, pd.IntervalIndex):
        named[-1:] = [("start", pd.Series(index.left), True), ("end", pd.Series(index.right), False)]
    if not named:
        raise ModelError(f"{origin}: has no columns")
    columns = [
        Column(at, _heading(name), _typed(cells), options.date_format, is_index)
        for at, (name, cells, is_index) in enumerate(named)
    ]
    numbers = NumberReader(origin, options.decimal, _DECIMAL_HINT, point_in_doubt=False)
    return Source(origin, "row", columns, numbers, holds_packets=frame.attrs.get("packets") is True)


def _as_frame(trace: Any) -> pd.DataFrame:
    try:
        if isinstance(trace, pd.Index) or (isinstance(trace, dict) and all(map(np.isscalar, trace.values()))):
            return pd.DataFrame(pd.Series(trace))
        is_pair = isinstance(trace, tuple | list | np.ndarray) and len(trace) == 2
        if is_pair and all(np.ndim(each) == 1 and len(each) > 3 for each in trace):  # (times, values)
            return pd.DataFrame({place: pd.Series(each).array for place, each in enumerate(trace)})
        with warnings.catch_warnings(action="ignore"):  # of ragged rows, whose empty cells are judged like any others
            return pd.DataFrame(trace.to_pandas() if hasattr(trace, "to_pandas") else trace)
    except (ValueError, TypeError, AttributeError, OverflowError, NotImplementedError):
        kind = type(trace).__name__
        raise UsageError(f"a trace is a file's name, a DataFrame, a Series or an array, not this {kind}") from None


def _heading(name: Any) -> Heading:
    levels = name if isinstance(name, tuple) else (name,)
    top, *below = ["" if level is None else str(level).strip() for level in levels] or [""]
    return Heading(top, " ".join(below))


def _typed(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Return times, whole numbers, floats or text. A period or an interval stands for its start."""
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype == object:
        with suppress(ValueError, TypeError, OverflowError):  # it is then read as text
            column = column.astype(object).infer_objects()
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if isinstance(column.dtype, pd.IntervalDtype):
        column = pd.Series(pd.IntervalIndex(column.tolist()).left)
    kind = column.dtype.kind
    if kind in "mM":
        return pd.Series(pd.DatetimeIndex(column) if kind == "M" else pd.TimedeltaIndex(column))
    if kind in "iu" and not column.hasnans:  # a float cannot hold every digit of a 64-bit counter
        return column.astype(np.int64 if kind == "i" else np.uint64)
    if kind in "iufb":
        return pd.Series(column.to_numpy(float, na_value=np.nan))
    if not isinstance(column.dtype, pd.StringDtype):  # Arrow holds only what UTF-8 can
        cells = (cell if isinstance(cell, bytes) else str(cell).encode(errors="replace") for cell in column)
        column = pd.Series([cell.decode(errors="replace") for cell in cells], dtype=object).mask(column.isna())
    return column.astype("string[pyarrow]").fillna("").str.strip()


def _slots_of_a_day(columns: list[Column]) -> dict[Column, str]:
    """The columns of a table with a row for each day, such as utilities send, and the time of day of each."""
    slots = {each: found[1] for each in columns if (found := _CLOCK_HEADING.fullmatch(each.heading.name))}
    if len(slots) >= _FEWEST_CLOCK_HEADINGS:
        last = list(slots)[-1]  # if that is midnight, each is the end of its interval
        return slots | {last: "24:00"} if slots[last] in ("0:00", "00:00", "00:00:00") else slots
    numbers = {each: int(found[1]) for each in columns if (found := _NUMBERED_HEADING.fullmatch(each.heading.name))}
    count = len(numbers)
    if count in _SLOTS_IN_A_DAY and list(numbers.values()) in (list(range(count)), list(range(1, count + 1))):
        starts = range(0, 24 * 60, 24 * 60 // count)
        return {each: f"{start // 60}:{start % 60:02}" for each, start in zip(numbers, starts, strict=True)}
    return {}


def _months_of_a_year(columns: list[Column]) -> dict[Column, str]:
    """The same for a table with a row for each year, as rivers and rain are published."""
    months = {each: month_number(each.heading.name) for each in columns if len(columns) > 12}
    found = {each: str(number) for each, number in months.items() if number}
    return found if list(found.values()) == [str(number) for number in range(1, 13)] else {}


def _unfolded(source: Source, part: str, slots: dict[Column, str]) -> Source:
    """Give each value a row of its own, with its `part` of the time. Columns of totals are left out."""
    values = np.column_stack([as_text(each.cells).to_numpy(object) for each in slots]).ravel()
    repeated = source.taken(np.arange(len(source.lines)).repeat(len(slots))).columns
    columns = [repeated[each.index] for each in source.columns if not (each in slots or each.heading.says(_SUMMARIES))]
    for name, cells in ((part, list(slots.values()) * len(source.lines)), ("value", values)):
        columns.append(Column(0, Heading(name), pd.Series(cells, repeated[0].cells.index, "string[pyarrow]"), None))
    return source._replace(columns=[replace(column, index=at) for at, column in enumerate(columns)])
