"""What each column looks like in the first rows, and which columns together tell the rows' time."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluidq._types import Array
from fluidq.files import Column, kind_of, parse_number, split_quantity
from fluidq.traces.reading._calendar import DAY, HOUR, MINUTE, is_whole_within
from fluidq.traces.reading._dates import month_number
from fluidq.traces.reading._headings import AMOUNT, END, PARTS, ROW_NUMBER, TIME, Heading, time_unit_in
from fluidq.traces.reading._number_times import are_dates, unit_since_1970
from fluidq.traces.reading._stamps import StampReader, as_text, by_format
from fluidq.traces.reading._values import says_missing

_BARE_CLOCK = re.compile(
    r"\s*((1899-12-3[01]|1900-01-01) (?!00:00:00$))?\d+(:\d\d?|h\d\d|\s?[AaPp]\.?[Mm])"
    r"(?!.*(\d[/.]\d+[/.]\d|\d-\d+-\d| \d{4}))"
)
_DATE_AS_FRACTION = re.compile(r"\s*\d\d?/\d{1,4}\s*|\s*\d{4}/\d\d?\s*")
_DAY_AND_MONTH = re.compile(r"\s*(\d\d?[-. ]+([^\W\d]+)\.?|([^\W\d]+)\.? +\d\d?)\s*")
_ADDRESS = re.compile(r"\s*(\d+(\.\d+){3}(:\d+)?|[0-9a-fA-F]*(:[0-9a-fA-F]*){4,}|[0-9a-fA-F:]*::[0-9a-fA-F:]*)\s*")
_TRIED = 20  # cells, on which a column must show that it can be read as times
_SORTED = 0.95  # the share of steps in one direction in a column of times; a few rows may be out of place
_PART_RANGES = {
    "year": (0, 2200),
    "month": (1, 12),
    "day": (1, 31),
    "day of the year": (1, 366),
    "minute": (0, 60),
    "fraction": (0, 1e9),
}
_FINER_PARTS = {"clock": HOUR, "minute": MINUTE, "second": 1.0, "fraction": 1e-3}  # each with its unit
_BY_POSITION = ("year", "month", "day", "clock", "minute", "second")


@dataclass(frozen=True, eq=False)
class Profile:
    """A column's first `cells`. It is the `index`-th column, and may be a DataFrame's own index."""

    index: int
    heading: Heading
    cells: Column
    is_frame_index: bool
    date_format: str | None

    @cached_property
    def texts(self) -> Sequence[str]:
        return as_text(self.cells)

    @cached_property
    def kind(self) -> str:
        """What most cells hold: "number", "date", "clock" (or a duration), "word", or else "empty"."""
        if isinstance(self.cells, np.ndarray):
            if self.cells.dtype.kind in "mM":
                return "date" if self.cells.dtype.kind == "M" else "clock"
            return "number" if len(self.numbers) else "empty"
        counts: Counter[str] = Counter()
        for cell, count in Counter(self.cells).items():
            counts[self._kind_of(cell)] += count
        del counts["empty"]
        if not counts:
            return "empty"
        kind = counts.most_common(1)[0][0]
        first = self.cells[:_TRIED]
        if (
            kind in ("word", "date", "clock")
            and self.date_format
            and not np.isnat(by_format(first, self.date_format)).all()
        ):
            return "clock" if kind == "clock" else "date"
        if kind in ("date", "clock") and not self.names_a_time and not StampReader(None, zoned=False).add(first).any():
            return "word"  # such as a message that mentions a time
        return kind

    def _kind_of(self, cell: str) -> str:
        if says_missing(cell):
            return "empty"
        if _ADDRESS.fullmatch(cell):
            return "word"
        if _BARE_CLOCK.match(cell):
            return "clock"
        named = _DAY_AND_MONTH.fullmatch(cell)
        if named and month_number(named[2] or named[3]):
            return "date"
        if _DATE_AS_FRACTION.fullmatch(cell) and (self.names_a_time or self.index == 0):
            return "date"
        return kind_of(cell, units=True)

    @cached_property
    def numbers(self) -> Array:
        """The finite numbers in the column, roughly: the decimal mark is not yet known."""
        if isinstance(self.cells, np.ndarray):
            found = self.cells.astype(float)
        else:
            texts = [split_quantity(cell)[0].removesuffix(":") for cell in self.cells]
            parsed = [parse_number(text) or parse_number(text.replace(",", ".")) for text in texts]
            found = np.array([np.nan if number is None else number for number in parsed])
        return np.asarray(found[np.abs(found) < 1e100])

    @cached_property
    def is_sorted(self) -> bool:
        """Whether the numbers change, and nearly always in one direction."""
        steps = np.diff(self.numbers)
        rises = np.count_nonzero(steps > 0)
        falls = np.count_nonzero(steps < 0)
        return rises + falls > 0 and max(rises, falls) >= _SORTED * (rises + falls)

    @property
    def is_constant(self) -> bool:
        return len(self.numbers) > 0 and bool(np.ptp(self.numbers) == 0)

    @property
    def counts_rows(self) -> bool:
        """Whether the numbers go up by 1, but for rows that were left out."""
        steps = np.abs(np.diff(self.numbers))
        return self.is_sorted and bool(np.mean(steps == 1) > 0.5) and not self.looks_like_a_time

    @property
    def looks_like_a_time(self) -> bool:
        if self.kind != "number" or not len(self.numbers):
            return False
        since_1970 = unit_since_1970(self.numbers[0]) and np.ptp(self.numbers) < self.numbers[0]
        return are_dates(self.numbers) or bool(since_1970 and self.is_sorted)

    @property
    def names_a_time(self) -> bool:
        words = self.heading.words
        is_a_unit = len(words) == 1 and time_unit_in(self.heading.name) is not None
        return bool(words & TIME or is_a_unit) and not words & AMOUNT

    @property
    def names_the_end(self) -> bool:
        return bool(self.heading.words & END)

    @property
    def names_rows(self) -> bool:
        return self.heading.words <= ROW_NUMBER | {"number", "frame", "packet"}

    @cached_property
    def has_a_clock(self) -> bool:
        """Whether dates come with a time of day other than midnight."""
        return any(
            re.search(r"\d:\d\d", re.sub(r"\b0?0:00(:00)?|T00:00:00|[-+]\d\d:\d\d", "", text)) for text in self.texts
        )

    def could_be(self, part: str) -> bool:
        """Whether the cells lie in the range of a part of a time."""
        if part == "month" and self.kind == "word":
            return month_number(self.texts[0]) is not None
        if self.kind != "number" or not len(self.numbers):
            return False
        if part in _PART_RANGES:
            return bool(is_whole_within(self.numbers, *_PART_RANGES[part]).all())
        return bool(self.numbers.min() >= 0 and self.numbers.max() <= (61 if part == "second" else 250_000))

    def is_named(self, part: str) -> bool:
        """Whether the heading names a part of a time, and nothing else."""
        words = self.heading.words - {"of", "the", "utc", "local", "lst", "settlement", "trading", "no", "tv"} - END
        if words == {"day", "year"} or words == {"julian", "day"}:
            return part == "day of the year"
        words -= {"start", "beginning"} | ({"day"} if len(words) > 1 else set())
        return bool(words) and words <= PARTS[part] | PARTS["clock"] & {"time"} and bool(words & PARTS[part])


Parts = dict[str, Profile]


def distinct_times(parts: Parts) -> int:
    """The number of different times that some columns tell."""
    return len(set(zip(*(profile.texts for profile in parts.values()), strict=True)))


def ways_to_tell_the_time(columns: list[Profile]) -> Iterator[Parts]:
    """Yield each set of columns that the headings or the cells show to be a time, the likeliest first."""
    starts_first = sorted(columns, key=lambda column: column.names_the_end)
    for column in starts_first:
        if column.kind == "date":
            yield with_finer_parts({"date": column}, columns)
    if fields := _named_fields(columns):
        yield with_finer_parts(fields, columns)
    if fields := _unnamed_fields(columns):
        yield fields
    numeric = [column for column in starts_first if column.kind == "number"]
    for column in numeric:
        is_first = all(
            each.counts_rows or each.kind != "number" or each.is_constant
            for each in columns
            if each.index < column.index
        )
        is_unclaimed = not column.heading.words & AMOUNT and (is_first or are_dates(column.numbers))
        is_named = column.names_a_time and (column.is_sorted or column.is_constant)
        if is_named or (column.looks_like_a_time and is_unclaimed):
            yield with_finer_parts({"date": column}, columns)
    for column in starts_first:
        if column.kind == "clock":
            yield with_finer_parts({"clock": column}, columns)
    hour = _named("clock", numeric, {})
    if hour and _named("minute", numeric, {"clock": hour}):
        yield with_finer_parts({"clock": hour}, columns)


def with_finer_parts(parts: Parts, columns: list[Profile]) -> Parts:
    """Add a time of day, and then each smaller part that is needed to tell the rows apart."""
    parts = dict(parts)
    date = parts.get("date")
    if date is not None and date.kind == "date" and date.has_a_clock:
        wanted: Sequence[str] = ("fraction",)
    elif (
        date is not None and date.kind == "number" and unit_since_1970(date.numbers[0]) and not are_dates(date.numbers)
    ):
        wanted = ("fraction",)
    else:
        unit = (date and time_unit_in(date.heading.name)) or DAY
        wanted = [part for part, size in _FINER_PARTS.items() if size < unit]
        clocks = [column for column in columns if column.kind == "clock" and not column.heading.words & {"duration"}]
        clocks.sort(key=lambda column: (column.names_the_end, len(set(column.texts)) == 1))
        is_a_day = date is None or date.kind == "date" or is_whole_within(date.numbers, 0, 1e8).all()
        if clocks and is_a_day:
            parts.setdefault("clock", clocks[0])
    for part in wanted:
        column = None if part in parts else _named(part, columns, parts)
        is_last_number = sum(each.kind == "number" and each not in parts.values() for each in columns) == 1
        is_also_a_unit = column is not None and column.heading.words <= {"mm", "min", "s"}
        if column is None or (is_last_number and is_also_a_unit):
            continue
        is_needed = distinct_times(parts | {part: column}) > distinct_times(parts)
        if is_needed or (column.is_constant and part in ("clock", "minute")):
            parts[part] = column
    halves = [column for column in columns if {text.strip().lower() for text in column.texts} <= {"am", "pm"}]
    if halves and "clock" in parts:
        parts["half"] = halves[0]
    return parts


def in_the_given_order(columns: list[Profile]) -> Parts | None:
    """Take columns for a date and its time of day, or for the year, the month and so on."""
    first = columns[0]
    if first.kind == "date" or first.looks_like_a_time:
        names: Sequence[str] = ("date", "clock", "minute", "second")
    else:
        names = _BY_POSITION
    fits = len(columns) <= len(names) and all(column.kind in ("number", "date", "clock") for column in columns)
    return dict(zip(names, columns, strict=False)) if fits else None


def _named(part: str, columns: list[Profile], taken: Parts) -> Profile | None:
    free = (column for column in columns if column not in taken.values())
    return next((column for column in free if column.is_named(part) and column.could_be(part)), None)


def _named_fields(columns: list[Profile]) -> Parts:
    fields: Parts = {}
    for part in ("year", "month", "day"):
        if column := _named(part, columns, fields):
            fields[part] = column
    if "month" not in fields:
        days = (column for column in columns if column.is_named("day") or column.is_named("day of the year"))
        day = next((column for column in days if column.could_be("day of the year")), None)
        return {"year": fields["year"], "day of the year": day} if day and "year" in fields else {}
    return fields if len(fields) > 1 else {}


def _unnamed_fields(columns: list[Profile]) -> Parts:
    """Without a header, a year, a month and so on show themselves by their ranges, and by telling the rows apart."""
    if any(column.heading.name for column in columns):
        return {}
    for start, year in enumerate(columns):
        if year.could_be("year") and year.numbers.min() >= 1800 and len(set(year.texts)) < len(year.texts):
            fields = {"year": year}
            for part, column in zip(_BY_POSITION[1:], columns[start + 1 :], strict=False):
                fits = column.could_be(part) or (part == "clock" and column.kind == "clock")
                if fits and distinct_times(fields) < len(year.texts):
                    fields[part] = column
                else:
                    break
            return fields if "month" in fields else {}
    return {}
