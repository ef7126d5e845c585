"""A time and a value for each row. A row without a time must be a total, a remark or the header again."""

import math
import re
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._errors import FluidqError, ModelError, UsageError
from fluidq._types import Array
from fluidq.files import kind_of, split_quantity
from fluidq.records.reading._columns import says_missing
from fluidq.records.reading._dates import GIVE_THE_FORMAT
from fluidq.records.reading._headings import END, TIME, vocabulary, words_of
from fluidq.records.reading._lengths import lengths_of
from fluidq.records.reading._roles import Roles, assign_roles, interleaved, selected, where_hint
from fluidq.records.reading._sources import Options, Source, open_source
from fluidq.records.reading._stamps import as_text
from fluidq.records.reading._time_columns import is_headed
from fluidq.records.reading._timeline import JITTER, UNITS, Timeline, unevenness
from fluidq.records.reading._times import Times
from fluidq.records.reading._units import Meaning, meaning_of
from fluidq.records.reading._values import read_values

_SUMMARIES = vocabulary(
    "total totals subtotal sum sums summe gesamt somme totale totaal average averages avg mean mittelwert median "
    "min minimum max maximum peak count std all"
)
_SUM_TOLERANCE = 1e-4  # a total may have been summed before its terms were rounded
_FEWEST_TERMS = 10  # with fewer, a row may equal the sum of the others by chance


class Rows(NamedTuple):
    """A trace, in the order of its source. `values` is None for bare times, and NaN where nothing was measured.

    `lengths` are the seconds that each row says it lasts; they are in doubt if they may be of something else. A time
    that `marks_the_end` of its interval is headed so. `where` is the option that would keep one series.
    """

    origin: str
    timeline: Timeline
    values: Array | None
    lengths: Array | None
    lengths_in_doubt: bool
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
    try:
        return _rows(selected(open_source(trace, options, notes), options.where or {}, notes), options, notes, signed)
    except FluidqError as error:
        origin = str(Path(trace)) if isinstance(trace, str | PathLike) else "the trace"
        raise error if origin in str(error) else type(error)(f"{origin}: {error}") from None


def _rows(source: Source, options: Options, notes: list[str], signed: bool) -> Rows:
    _limits.enforce(len(source.lines), _limits.TRACE_ROWS, "rows in a trace")
    if len(source.lines) < 2:
        raise ModelError("needs at least two rows")
    roles = assign_roles(source, options, notes)
    for column in (roles.values, *roles.time.values()):  # other columns may hold addresses or versions
        if column is not None and column.kind == "number" and column.cells.dtype == "string":
            source.numbers.learn([split_quantity(cell)[0] for cell in column.texts])
    times = Times(source, roles.time, options)
    kept = slice(None) if times.valid.all() else times.valid
    lines = source.lines[kept].to_numpy(np.int32)
    values, unit = None, ""
    if roles.values is not None and len(lines):
        units = roles.unit.cells[kept] if roles.unit else None
        values, unit = read_values(source, roles.values.cells[kept], units, signed, options.gaps, notes)
    if not times.valid.all():
        _set_aside(source.taken(~times.valid), roles, math.nan if values is None else np.nansum(values), notes)
    if len(lines) < 2:
        raise ModelError("needs at least two rows")
    interval = float(options.bin_width or UNITS[options.time_unit or "s"])
    timeline = times.timeline(kept, notes) if roles.time else Timeline(_places(lines, options.gaps) * interval)
    where = where_hint(roles)
    if values is not None:
        _without_a_timed_total(values, notes)
        if (negatives := np.flatnonzero(values < 0)).size and options.negatives == "zero":
            notes.append(f"{len(negatives):,} negative values, down to {values[negatives].min():.6g}, count as 0.")
            values[negatives] = 0
        elif negatives.size and not signed:
            several = f", or keep the rows of one series ({where})" if "'" in where else ""
            advice = f"give --negatives zero to count such values as 0{several}"
            if not np.any(values > 0):
                advice = "since none is positive, change the sign of the column"
            raise source.error(lines[negatives[0]], f"the value is negative; {advice}")
    heading = roles.values.heading.text if roles.values else ""
    meaning = meaning_of(heading, options.unit or unit, source.titles)
    meaning = meaning._replace(kind="packets") if source.holds_packets else meaning
    _require_one_meter(roles, timeline.seconds, options.values or meaning.kind)
    is_end = is_headed(roles.time, END)
    lengths, doubt = lengths_of(source, roles, options, timeline, kept)
    origin, row_word = source.origin, source.row_word
    return Rows(origin, timeline, values, lengths, doubt, lines, row_word, heading, meaning, is_end, where)


def _require_one_meter(roles: Roles, times: Array, kind: str | None) -> None:
    """Of meters that are polled in turn, only volumes at even times add up as they stand. Packets always do."""
    if kind in ("packets", "sizes") or roles.values is None or not (one := interleaved(roles, times)):
        return
    if kind == "rates" or unevenness(times) >= JITTER:
        advice = f"keep the rows of one ({one}); volumes can also be added up, with --values packets"
        raise UsageError(f"holds several meters in turn; {advice}")


def _places(lines: Array, gaps: str | None) -> Array:
    """Number rows that have no times. Once the user says what a blank means, an empty line among them is one."""
    counts_blanks = gaps is not None and np.median(np.diff(lines)) == 1
    return np.asarray(lines - lines[0]) if counts_blanks else np.arange(len(lines))


def _is_sum(number: float, total: float) -> bool:
    return number > 0 and math.isclose(number, total, rel_tol=_SUM_TOLERANCE)


def _without_a_timed_total(values: Array, notes: list[str]) -> None:
    """A total may bear a time like any row, such as the day of the export."""
    if np.count_nonzero(values > 0) > _FEWEST_TERMS:
        total = np.nansum(values)
        for name, row in (("first", 0), ("last", -1)):
            if _is_sum(float(values[row]), float(total - values[row])):
                notes.append(f"The {name} row holds the sum of the others, and was left out.")
                values[row] = np.nan


def _set_aside(untimed: Source, roles: Roles, total: float, notes: list[str]) -> None:
    """Note what the rows without a time hold. One with a number is an error, unless that is the others' `total`."""
    kinds: dict[str, list[int]] = {}
    for line, *cells in zip(untimed.lines, *(as_text(column.cells) for column in untimed.columns), strict=True):
        time = " ".join(cells[each.index] for each in roles.time.values() if not says_missing(cells[each.index]))
        value = cells[roles.values.index] if roles.values else ""
        words = set(words_of(" ".join(cells)))
        if cells == [column.heading.name for column in untimed.columns]:
            kind = "the header again"
        elif words & _SUMMARIES and (set(words_of(time)) & _SUMMARIES or not time or len(roles.time) > 1):
            kind = "a total or the like"
        elif words & TIME and not any(map(str.isdigit, "".join(cells))) and all(cells) and len(cells) > 1:
            raise untimed.error(line, "another table starts here; keep one table in the file")
        elif not re.search(r"\d", value if roles.values else time[:1]) or kind_of(value, units=True) in (
            "word",
            "date",
        ):
            kind = "no measurement"
        elif _is_sum(untimed.numbers.convert([split_quantity(value)[0]], [line], strict=False)[0], total):
            kind = "the sum of the others"
        elif time:
            advice = f"mend it, or {GIVE_THE_FORMAT}, such as %d/%m/%Y %H:%M"
            raise untimed.error(line, f"'{time:.40}' is not a time like the others; {advice}")
        else:
            raise untimed.error(line, "the time is missing; give it, or remove the row")
        kinds.setdefault(kind, []).append(line)
    for kind, (first, *more) in kinds.items():
        others = f", as do {len(more):,} more" if more else ""
        notes.append(f"Left out: {untimed.row_word} {first}, which holds {kind}{others}.")
