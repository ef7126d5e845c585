"""A time and a value for each row. A row without a time must be a total, a remark or the header again."""

import math
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fluidq import _limits
from fluidq._errors import FluidqError, ModelError
from fluidq._types import Array
from fluidq.files import kind_of, split_quantity
from fluidq.records.reading._calendar import DAY, UNITS, Timeline
from fluidq.records.reading._headings import TIME, time_unit_in, vocabulary, words_of
from fluidq.records.reading._roles import Roles, assign_roles, selected, where_hint
from fluidq.records.reading._sources import Options, Source, open_source
from fluidq.records.reading._stamps import as_text, read_stamps
from fluidq.records.reading._times import Times
from fluidq.records.reading._units import Meaning, meaning_of
from fluidq.records.reading._values import read_values, says_missing

_SUMMARIES = vocabulary(
    "total totals subtotal sum sums summe gesamt somme totale totaal average averages avg mean mittelwert median "
    "min minimum max maximum peak count std all"
)
_RANGE = r"^(.*\d:\d\d.*?) (?:-|to|bis) (.*\d:\d\d.*)$"
_SUM_TOLERANCE = 1e-4  # a total may have been summed before its terms were rounded
_FEWEST_TERMS = 10  # with fewer, a row may equal the sum of the others by chance


class Rows(NamedTuple):
    """A trace, in the order of its source. `values` is None for bare times, and NaN where nothing was measured.

    `lengths` are the seconds that each row says it lasts, if it says so. A time that `marks_the_end` of its interval
    is named so in its heading. `where` is the option that would keep one series, if the table holds several.
    """

    origin: str
    timeline: Timeline
    values: Array | None
    lengths: Array | None
    lines: Array
    row_word: str
    heading: str
    meaning: Meaning
    marks_the_end: bool
    where: str

    def place(self, row: int) -> str:
        """Name a row, for a message."""
        return f"{self.row_word} {self.lines[row]}"


def read_rows(trace: Any, options: Options, notes: list[str], signed: bool = False) -> Rows:
    """Read a file, a DataFrame, a Series or an array, and note all that was assumed."""
    source = selected(open_source(trace, options, notes), options, notes)
    _limits.enforce(len(source.frame), _limits.TRACE_ROWS, "rows in a trace")
    _require_two(source, len(source.frame))
    roles = assign_roles(source, options, notes)
    for column in (roles.values, *roles.time.values()):  # other columns may hold addresses or versions
        if column is not None and column.kind == "number" and column.cells.dtype == "string":
            source.numbers.learn([split_quantity(cell)[0] for cell in column.texts])
    times = Times(source, roles.time, options)
    kept = slice(None) if times.valid.all() else times.valid
    perhaps_total = None if times.valid.all() else _set_aside(source, roles, source.frame[~times.valid], notes)
    values, unit, heading = None, "", ""
    if roles.values is not None and times.valid.any():
        units = None if roles.unit is None else roles.unit.cells[kept]
        values, unit = read_values(source, roles.values.cells[kept], units, signed, notes)
        heading = roles.values.heading.text
    lines = source.frame.index[kept].to_numpy(np.int32)
    if perhaps_total is not None:
        _require_a_sum(source, perhaps_total, values, notes)
    _require_two(source, len(lines))
    if roles.time:
        timeline = times.timeline(kept, notes)
    else:
        timeline = Timeline(np.arange(len(lines)) * float(options.bin_width or UNITS[options.time_unit or "s"]))
    where = where_hint(roles)
    if values is not None:
        _without_a_timed_total(values, notes)
        if (negatives := np.flatnonzero(values < 0)).size and options.negatives == "zero":
            notes.append(f"{len(negatives):,} negative values, down to {values[negatives].min():.6g}, count as 0.")
            values[negatives] = 0
        elif negatives.size and not signed:
            several = f", or keep the rows of one series ({where})" if "=" in where else ""
            raise ModelError(
                f"{source.place(lines[negatives[0]])}: the value is negative; give --negatives zero to count such "
                f"values as 0{several}"
            )
    meaning = meaning_of(heading, options.unit or unit or source.unit, source.titles)
    marks_the_end = any(column.names_the_end for column in roles.time.values())
    return Rows(
        origin=source.origin,
        timeline=timeline,
        values=values,
        lengths=None if marks_the_end else _lengths(source, roles, options, timeline, kept),
        lines=lines,
        row_word=source.row_word,
        heading=heading,
        meaning=meaning._replace(kind="packets") if source.frame.attrs.get("packets") else meaning,
        marks_the_end=marks_the_end,
        where=where,
    )


def _require_two(source: Source, rows: int) -> None:
    if rows < 2:
        raise ModelError(f"{source.origin}: needs at least two rows")


def _lengths(source: Source, roles: Roles, options: Options, starts: Timeline, kept: Array | slice) -> Array | None:
    """How long each row says that it lasts: by its end, or by its duration. One that does not say makes it None."""
    with suppress(FluidqError):
        if roles.end and (times := Times(source, roles.end, options)).valid[kept].all():
            ends = times.timeline(kept, [])
            lengths = ends.seconds - starts.seconds + ((ends.epoch or 0) - (starts.epoch or 0))
            has_its_own_date = roles.end.get("date") is not roles.time.get("date")
            return np.asarray(lengths if has_its_own_date else lengths % DAY)
        for column in roles.time.values():  # "19:00 - 19:15"
            if column.kind != "number" and re.fullmatch(_RANGE, column.texts[0]):
                first, last = (
                    read_stamps(column.cells[kept].str.replace(_RANGE, part, regex=True)) for part in (r"\1", r"\2")
                )
                lengths = (last.clock - first.clock) % DAY
                return np.asarray(lengths) if np.all(lengths > 0) else None
        if roles.duration is not None:
            column = roles.duration
            unit = time_unit_in(column.heading.text) if column.kind == "number" else 1.0
            cells = column.cells[kept]
            stated = read_values(source, cells, None, True, [])[0] if column.kind == "number" else read_stamps(cells)[0]
            lengths, steps = stated * (unit or 1), np.diff(starts.seconds)
            # Beside a meter's even rows, or without a unit, it may be the duration of something else.
            is_plain = unit and np.mean(steps == np.median(steps)) < 0.5
            if (is_plain or np.mean(np.isclose(lengths[:-1], steps)) > 0.5) and not np.isnan(lengths).any():
                return np.asarray(lengths)
    return None


def _is_sum(number: float, total: float) -> bool:
    return number > 0 and math.isclose(number, total, rel_tol=_SUM_TOLERANCE)


def _without_a_timed_total(values: Array, notes: list[str]) -> None:
    """A total may bear a time like any row, such as the day of the export."""
    if np.count_nonzero(values > 0) > _FEWEST_TERMS:
        for name, row in (("first", 0), ("last", -1)):
            if _is_sum(float(values[row]), float(np.nansum(values) - values[row])):
                notes.append(f"The {name} row holds the sum of the others, and was left out.")
                values[row] = np.nan


class _Untimed(NamedTuple):
    line: int
    time: str
    value: str | None

    def error(self, source: Source) -> ModelError:
        if not self.time:
            return ModelError(f"{source.place(self.line)}: the time is missing; give it, or remove the row")
        return ModelError(
            f"{source.place(self.line)}: '{self.time:.40}' is not a time like the others; mend it, or give the date "
            "format (--date-format), such as %d/%m/%Y %H:%M"
        )


def _set_aside(source: Source, roles: Roles, rows: pd.DataFrame, notes: list[str]) -> _Untimed | None:
    """Note what the rows without a time hold. One may hold a number, and is returned; a second is an error."""
    kinds: dict[str, list[int]] = {}
    measured = None
    for line, *cells in zip(rows.index, *(as_text(column) for _, column in rows.items()), strict=True):
        time = " ".join(cells[each.index] for each in roles.time.values() if not says_missing(cells[each.index]))
        value = None if roles.values is None else cells[roles.values.index]
        may_be_measured = any(map(str.isdigit, time[:1] if value is None else value))
        words = set(words_of(" ".join(cells)))
        if cells == [heading.name for heading in source.headings]:
            kinds.setdefault("the header again", []).append(line)
        elif words & _SUMMARIES and (set(words_of(time)) & _SUMMARIES or not time or len(roles.time) > 1):
            kinds.setdefault("a total or the like", []).append(line)
        elif words & TIME and not any(map(str.isdigit, "".join(cells))) and all(cells) and len(cells) > 1:
            raise ModelError(f"{source.place(line)}: another table starts here; keep one table in the file")
        elif not may_be_measured or (value is not None and kind_of(value, units=True) in ("word", "date")):
            kinds.setdefault("no measurement", []).append(line)
        elif measured is None:
            measured = _Untimed(line, time, value)
        else:
            raise measured.error(source)
    for kind, (first, *more) in kinds.items():
        others = f", as do {len(more):,} more" if more else ""
        notes.append(f"Left out: {source.row_word} {first}, which holds {kind}{others}.")
    return measured


def _require_a_sum(source: Source, row: _Untimed, values: Array | None, notes: list[str]) -> None:
    cell = pd.Series([split_quantity(row.value or "")[0]], [row.line], "string[pyarrow]")
    if values is None or not _is_sum(source.numbers.column(cell, strict=False)[0], float(np.nansum(values))):
        raise row.error(source)
    notes.append(f"Left out: {source.row_word} {row.line}, which holds the sum of the others.")
