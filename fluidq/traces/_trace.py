"""Reading a trace: its times in seconds, its values, and a note of all that was assumed."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._errors import ModelError, UsageError, suggest
from fluidq._types import Array
from fluidq.files import Table, looks_like_date

UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLED = {
    "nano": "ns",
    "micro": "us",
    "usec": "us",
    "\u00b5s": "us",
    "milli": "ms",
    "msec": "ms",
    "minute": "min",
    "hour": "h",
    "day": "d",
}
_TIME = re.compile(r"time|date|stamp|epoch|zeit|^t$|^ts$|^t[\W_]|seconds")
_VALUE = re.compile(r"rate|value|byte|bit|size|len|vol|bps|traffic|throughput|/s")


class Trace(NamedTuple):
    """`times` are in `unit` seconds. `values` is None for bare times, and `heading` is the name of their column."""

    origin: str
    times: Array
    unit: float
    values: Array | None
    heading: str


def read_trace(
    source: Any,
    columns: tuple[str | int | None, str | int | None],
    time_unit: str | None,
    options: tuple[str | None, str | None, str | None],
    notes: list[str],
) -> Trace:
    """Read a file, a DataFrame or an array. `options` are the date format, the decimal mark and the sheet."""
    if time_unit is not None and time_unit not in UNITS:
        raise UsageError(f"unknown time unit '{time_unit}'; choose from {', '.join(UNITS)}")
    if isinstance(source, str | PathLike):
        table = Table(Path(source), options[1], options[2], "give the decimal mark", timed=True)
        origin, header, width = str(source), table.header, table.width
        picked = _pick(origin, header, width, columns, notes)
        times, values, dated = _from_chunks(table, picked, options[0], notes)
    else:
        origin, (header, cells) = "the trace", _columns_of(source)
        picked = _pick(origin, header, len(cells), columns, notes)
        times, values, dated = _from_memory(cells, picked)
    if len(times) < 2:
        raise ModelError(f"{origin}: needs at least two rows")
    headings = [header[index].lower() if header and index is not None else "" for index in picked]
    if dated:
        return Trace(origin, times, 1.0, values, headings[1])
    unit = time_unit or _guess_unit(origin, headings[0], times[0])
    notes.append(f"Times are in {unit}{'' if time_unit else ' (assumed)'}.")
    return Trace(origin, times, UNITS[unit], values, headings[1])


def _guess_unit(origin: str, heading: str, first: float) -> str:
    for word in re.findall(r"[^\W\d_]+", heading):
        if word in UNITS:
            return str(word)
        if spelled := [unit for start, unit in _SPELLED.items() if word.startswith(start)]:
            return spelled[0]
    if re.search("date|stamp", heading) and 3e4 < first < 6e4:
        raise UsageError(f"{origin}: the time {first:g} may be a spreadsheet's date; give the time unit, d or s")
    return next((unit for unit in ("ms", "us", "ns") if 5e8 < first * UNITS[unit] < 5e9), "s")  # since 1970


def _pick(
    origin: str,
    header: list[str] | None,
    width: int,
    given: tuple[str | int | None, str | int | None],
    notes: list[str],
) -> tuple[int, int | None]:
    names = [name.strip().lower() for name in header or [""] * width]

    def find(column: str | int | None) -> int | None:
        text = str(column).strip().lower()
        if column is None or text in names:
            return None if column is None else names.index(text)
        if not (text.isdecimal() and 1 <= int(text) <= width):
            hint = f"; {suggest(text, names)}" if header else ""
            raise UsageError(f"{origin}: has no column '{column}' (they count from 1 to {width}){hint}")
        return int(text) - 1

    time, value = map(find, given)
    if time is None:
        free = [index for index in range(width) if index != value]
        if not free:
            raise UsageError(f"{origin}: needs a column of times")
        time = next((index for index in free if _TIME.search(names[index])), free[0])
    if value is None and width > 1:
        others = [index for index in range(width) if index != time]
        others = others if len(others) == 1 else [index for index in others if _VALUE.search(names[index])]
        if len(others) != 1:
            raise UsageError(f"{origin}: has {width} columns; give the value column, by name or by number from 1")
        value = others[0]
    shown = [f"column {index + 1}" + (f" ('{header[index]}')" if header else "") for index in (time, value or 0)]
    notes.append(f"Times come from {shown[0]}" + ("." if value is None else f", and values from {shown[1]}."))
    return time, value


def _from_chunks(
    table: Table,
    picked: tuple[int, int | None],
    date_format: str | None,
    notes: list[str],
) -> tuple[Array, Array | None, bool]:
    from fluidq.traces._times import Dates

    times, values, dates, rows = [], [], None, 0
    for lines, cells in table.chunks():
        column = cells[picked[0]]
        if not isinstance(column, np.ndarray) and not rows and (date_format or looks_like_date(column[0])):
            dates = Dates(str(table.path), column[0], date_format)
        rows += len(lines)
        _limits.enforce(rows, _limits.TRACE_ROWS, "rows in a trace")
        if dates and not isinstance(column, np.ndarray):
            dates.add(column, lines)
        else:
            times.append(table.numbers.convert(column, lines))
            _require(np.isfinite(times[-1]), f"{table.path}, line", lines, "the time is missing or infinite")
        if picked[1] is not None:
            values.append(_checked_values(table.numbers.convert(cells[picked[1]], lines), f"{table.path}, line", lines))
    if dates:
        seconds, name = dates.seconds()
        times = [seconds]
        notes.append(f"Times are read as {name}; those without a zone are taken as they stand.")
    return np.concatenate(times), np.concatenate(values) if values else None, dates is not None


def _columns_of(source: Any) -> tuple[list[str] | None, list[Any]]:
    import pandas as pd

    try:
        frame = pd.DataFrame(source)
    except (ValueError, TypeError):
        raise UsageError(f"a trace is a file's name, a DataFrame or an array, not {type(source).__name__}") from None
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(names="time")
    named = all(isinstance(name, str) for name in frame.columns)
    return list(frame.columns) if named else None, [column for _, column in frame.items()]


def _from_memory(cells: list[Any], picked: tuple[int, int | None]) -> tuple[Array, Array | None, bool]:
    column = cells[picked[0]]
    dated, rows = column.dtype.kind in "mM", np.arange(len(column))
    try:
        times = ((column - column.min()).dt.total_seconds() if dated else column).to_numpy(float)
        values = None if picked[1] is None else cells[picked[1]].to_numpy(float)
    except (ValueError, TypeError):
        raise ModelError("the trace: its times must be numbers or datetimes, and its values numbers") from None
    _require(np.isfinite(times), "the trace, row", rows, "the time is missing or infinite")
    return times, None if values is None else _checked_values(values, "the trace, row", rows), dated


def _checked_values(values: Array, place: str, lines: Sequence[int] | Array) -> Array:
    _require(~((values < 0) | (values > _limits.LARGEST)), place, lines, "the value is negative or too large")
    return values


def _require(good: Array, place: str, lines: Sequence[int] | Array, fault: str) -> None:
    if not good.all():
        raise ModelError(f"{place} {lines[int(good.argmin())]}: {fault}")
