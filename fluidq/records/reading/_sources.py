"""A file, a DataFrame, a Series or an array, as a table of headed columns."""

import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fluidq._errors import ModelError, UsageError
from fluidq.files import NumberReader, Table, read_frame
from fluidq.records.reading._headings import Heading, headings_of, titles_of, unit_in_preamble
from fluidq.records.reading._stamps import as_text

_DECIMAL_HINT = "give the decimal mark (--decimal)"
_CLOCK_HEADING = re.compile(r"(\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?)(?: ?[-\u2013] ?\d\d?:\d\d.*)?")
_NUMBERED_HEADING = re.compile(r"(?i:h|he|hh|hr|hour|p|period|sp)?[ _]?(\d\d?)")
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


@dataclass(frozen=True)
class Source:
    """A table. The `frame` has columns 0, 1, ... of stripped text, numbers or times, and is indexed by line or row.

    `row_word` says which of these. `unit` is what a preamble gives for the values, and `titles` are its lines. The
    columns at `indexes` were a DataFrame's index.
    """

    origin: str
    row_word: str
    headings: list[Heading]
    frame: pd.DataFrame
    numbers: NumberReader
    unit: str = ""
    titles: list[str] = field(default_factory=list)
    indexes: tuple[int, ...] = ()

    @property
    def has_header(self) -> bool:
        return any(heading.name for heading in self.headings)

    def place(self, line: object) -> str:
        """Return the start of a message about one row."""
        return f"{self.origin}, {self.row_word} {line}"

    def describe(self, column: int) -> str:
        """Return a column's number and name."""
        name = self.headings[column].name
        noun = "the index" if column in self.indexes else f"column {column + 1}"
        return f"{noun} ('{name:.40}')" if name else noun


def open_source(trace: Any, options: Options, notes: list[str]) -> Source:
    """Open a file, or wrap what is in memory."""
    is_file = isinstance(trace, str | PathLike)
    source = _from_file(Path(trace), options) if is_file else _from_frame(_as_frame(trace), "the trace", options)
    slots = _slots_of_a_day(source.headings)
    if slots and options.value_column is None:
        notes.append(f"Each row holds a day, in {len(slots)} columns. They were read as one column of values.")
        return _unfolded(source, slots)
    return source


def _from_file(path: Path, options: Options) -> Source:
    if (frame := read_frame(path, options.sheet, with_addresses=bool(options.where))) is not None:
        return _from_frame(frame, str(path), options)
    table = Table(path, options.decimal, options.sheet, _DECIMAL_HINT, timed=True)
    frame = table.frame()
    headings = headings_of(table, frame.iloc[0].tolist()) or [Heading("")] * table.width
    return Source(str(path), "line", headings, frame, table.numbers, unit_in_preamble(table), titles_of(table))


def _from_frame(frame: pd.DataFrame, origin: str, options: Options) -> Source:
    is_numbered = frame.columns.equals(pd.RangeIndex(len(frame.columns)))
    headings = [Heading("") if is_numbered else _heading(name) for name in frame.columns]
    columns = [_typed(column) for _, column in frame.items()]
    index = frame.index
    is_default = index.names == [None] and index.equals(pd.RangeIndex(len(frame)))
    levels = [] if is_default else [index.get_level_values(level) for level in range(index.nlevels)]
    # Columns count from an index of datetimes, as they do in the file that it would be saved to; else from the first.
    place = 0 if isinstance(index, pd.DatetimeIndex) else len(columns)
    headings[place:place] = [_heading(level.name) for level in levels]
    columns[place:place] = [_typed(pd.Series(level)) for level in levels]
    if isinstance(index, pd.IntervalIndex) and index.right.dtype.kind in "mM":
        headings.append(Heading("end"))
        columns.append(_typed(pd.Series(index.right)))
    if not columns:
        raise ModelError(f"{origin}: has no columns")
    plain = pd.concat(columns, axis=1, ignore_index=True)
    plain.attrs["packets"] = frame.attrs.get("packets") is True
    numbers = NumberReader(origin, options.decimal, _DECIMAL_HINT, point_in_doubt=False)
    return Source(origin, "row", headings, plain, numbers, indexes=tuple(range(place, place + len(levels))))


def _as_frame(trace: Any) -> pd.DataFrame:
    try:
        if isinstance(trace, pd.Index) or (isinstance(trace, dict) and all(map(np.isscalar, trace.values()))):
            return pd.DataFrame(pd.Series(trace))
        is_pair = isinstance(trace, tuple | list | np.ndarray) and len(trace) == 2
        if is_pair and all(np.ndim(each) == 1 and len(each) > 3 for each in trace):  # (times, values)
            return pd.DataFrame({place: pd.Series(each).array for place, each in enumerate(trace)})
        with warnings.catch_warnings(action="ignore"):  # of ragged rows, whose empty cells are judged like any others
            return pd.DataFrame(trace.to_pandas() if hasattr(trace, "to_pandas") else trace)
    except (ValueError, TypeError, OverflowError, NotImplementedError):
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


def _slots_of_a_day(headings: list[Heading]) -> dict[int, str]:
    """The columns of a table with a row for each day, such as utilities send, and the time of day of each."""
    clocks = {index: _CLOCK_HEADING.fullmatch(heading.name) for index, heading in enumerate(headings)}
    slots = {index: found[1] for index, found in clocks.items() if found}
    if len(slots) >= _FEWEST_CLOCK_HEADINGS:
        if list(slots.values())[-1] in ("0:00", "00:00", "00:00:00"):  # each is the end of its interval
            slots[max(slots)] = "24:00"
        return slots
    numbered = {index: _NUMBERED_HEADING.fullmatch(heading.name) for index, heading in enumerate(headings)}
    numbers = {index: int(found[1]) for index, found in numbered.items() if found}
    count = len(numbers)
    if count in _SLOTS_IN_A_DAY and list(numbers.values()) in (list(range(count)), list(range(1, count + 1))):
        minutes = 24 * 60 // count
        return {index: f"{slot * minutes // 60}:{slot * minutes % 60:02}" for slot, index in enumerate(numbers)}
    return {}


def _unfolded(source: Source, slots: dict[int, str]) -> Source:
    """Give each of a day's values a row of its own. A column with the day's total is left out."""
    kept = [
        index
        for index, heading in enumerate(source.headings)
        if index not in slots and not heading.words & {"total", "sum", "max", "min", "mean", "average"}
    ]

    frame = source.frame[kept].iloc[np.arange(len(source.frame)).repeat(len(slots))]
    values = np.column_stack([as_text(source.frame[index]).to_numpy(object) for index in slots]).ravel()
    for name, cells in (("time", list(slots.values()) * len(source.frame)), ("value", values)):
        frame = frame.assign(**{name: pd.array(cells, "string[pyarrow]")})
    return replace(
        source,
        headings=[*(source.headings[index] for index in kept), Heading("time"), Heading("value")],
        frame=frame.set_axis(range(len(kept) + 2), axis=1),
        indexes=tuple(kept.index(index) for index in source.indexes if index in kept),
    )
