"""A column of a table, and what it looks like, by its heading and its first rows."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import filterfalse, islice
from statistics import mode
from typing import Any

import numpy as np
import pandas as pd

from fluidq import _limits
from fluidq._types import Array
from fluidq._units import DAY
from fluidq.files import kind_of, parse_number, split_quantity
from fluidq.records.reading._dates import month_number
from fluidq.records.reading._headings import AMOUNT, END, PARTS, Heading, names_a_time, vocabulary
from fluidq.records.reading._number_times import sure_form, unit_since_1970
from fluidq.records.reading._stamps import DURATION, HAS_A_DAY, as_text, read_stamps
from fluidq.records.reading._timeline import is_whole_within

_MISSING = re.compile(
    r"(?i)-?nan|nat|<na>|-+|\?+|\*+|\.|u|m|nil|#?n[./]?[adev]\.?|k\.a\.|no ?(data|value)|missing|offline|\\n"
    r"|un(defined|known|available)"
)
_DATE_AS_FRACTION = re.compile(r"\d\d?/\d{1,4}|\d{4}/\d\d?")
_SPREADSHEETS_CLOCK = re.compile(r"(1899-12-3[01]|1900-01-01) ")  # the days that it gives to a time of day
_PROFILED_ROWS = 2000  # enough for a meter that reports each minute to pass midnight
_TRIED = 100  # cells, which show what a column holds
_SORTED = 0.95  # the share of steps in one direction in a column of times; a few rows may be out of place
_FIRST_IS_1 = ("month", "day", "day of the year")
_LARGEST_WHOLE = {"year": 2200, "month": 12, "day": 31, "day of the year": 366, "minute": 60, "fraction": 1e9}
_LARGEST = {"clock": 250_000, "second": 61}  # 25:00:00 without its colons, and a leap second
_AROUND_A_PART = END | vocabulary("of the utc local lst settlement trading start beginning number tv")


@dataclass(frozen=True, eq=False)
class Column:
    """`cells` of stripped text, numbers or times, indexed by line or row. It may have been a DataFrame's index."""

    index: int
    heading: Heading
    cells: "pd.Series[Any]"
    date_format: str | None
    is_frame_index: bool = False

    def __str__(self) -> str:
        noun = "the index" if self.is_frame_index else f"column {self.index + 1}"
        return f"{noun} ('{self.heading.name:.40}')" if self.heading.name else noun

    @cached_property
    def texts(self) -> list[str]:
        return as_text(self.cells.iloc[:_PROFILED_ROWS]).tolist()

    @cached_property
    def kind(self) -> str:
        """What most cells hold: "number", "date", "clock" (or a duration), "word", or else "empty"."""
        if self.cells.dtype != "string":
            return {"M": "date", "m": "clock"}.get(self.cells.dtype.kind) or ("number" if self.has_numbers else "empty")
        cells = list(islice(filterfalse(says_missing, self.texts), _TRIED))
        if not cells:
            return "empty"
        kind = mode(kind_of(cell, units=True) for cell in cells)
        is_fraction = _DATE_AS_FRACTION.fullmatch(cells[0]) and (self.names_a_time or self.index == 0)
        is_duration = self.names_a_time and DURATION.match(cells[0])
        if kind == "number" and not (is_fraction or is_duration or month_number(split_quantity(cells[0])[1])):
            return kind
        for form in (None, self.date_format) if re.search(r"\d", "".join(cells)) else ():
            stamps = read_stamps(pd.Series(cells, dtype="string[pyarrow]"), form)
            if np.mean(np.isnan(stamps.clock)) < 0.5:
                is_dated = (stamps.epoch is not None or stamps.codes is not None) and HAS_A_DAY.search(form or "")
                return "date" if is_dated and not _SPREADSHEETS_CLOCK.match(cells[-1]) else "clock"
        return "word" if kind == "date" and not self.names_a_time else kind  # a message may mention a time

    @cached_property
    def numbers(self) -> Array:
        """The finite numbers in the column, roughly: the decimal mark is not yet known."""
        known = {cell: rough_number(cell) for cell in set(self.texts)}
        found = np.array([known[cell] for cell in self.texts], dtype=float)
        return np.asarray(found[np.abs(found) <= _limits.LARGEST])

    @property
    def has_numbers(self) -> bool:
        return (self.cells.dtype != "string" or self.kind == "number") and len(self.numbers) > 0

    @cached_property
    def is_sorted(self) -> bool:
        """Whether the numbers change, and nearly always in one direction."""
        steps = np.diff(self.numbers)
        rises, changes = np.count_nonzero(steps > 0), np.count_nonzero(steps)
        return bool(changes and max(rises, changes - rises) >= _SORTED * changes)

    @property
    def is_constant(self) -> bool:
        return self.has_numbers and bool(np.ptp(self.numbers) == 0)

    @property
    def counts_rows(self) -> bool:
        """Whether the numbers go up by 1, but for rows that were left out."""
        return self.is_sorted and bool(np.median(np.abs(np.diff(self.numbers))) == 1) and not self.looks_like_a_time

    @cached_property
    def has_compact_dates(self) -> bool:
        return self.has_numbers and sure_form(self.numbers) is not None

    @property
    def counts_from_1970(self) -> bool:
        return self.has_numbers and unit_since_1970(self.numbers[0]) is not None and not self.has_compact_dates

    @property
    def looks_like_a_time(self) -> bool:
        """Whether numbers are dates without separators, or times since 1970."""
        is_epoch = self.counts_from_1970 and self.is_sorted and bool(np.ptp(self.numbers) < self.numbers[0])
        return is_epoch or self.has_compact_dates

    @cached_property
    def has_a_clock(self) -> bool:
        """Whether dates come with a time of day other than midnight."""
        return bool(np.any(read_stamps(self.cells.iloc[:_PROFILED_ROWS]).clock % DAY > 0))

    @property
    def names_a_time(self) -> bool:
        return names_a_time(self.heading.name) and not self.heading.says(AMOUNT)

    def is_named(self, part: str) -> bool:
        """Whether the heading names a part of a time, and nothing else."""
        words = self.heading.words - _AROUND_A_PART
        if words in ({"day", "year"}, {"julian", "day"}):
            return part == "day of the year"
        if len(words) > 1:  # "hour of day", "time (min)"
            words -= {"day", "time"}
        return bool(words) and words <= PARTS[part]

    def could_be(self, part: str) -> bool:
        """Whether the cells lie in the range of a part of a time."""
        if not self.has_numbers:
            return part == "month" and month_number(self.texts[0]) is not None
        if part in _LARGEST_WHOLE:
            return bool(is_whole_within(self.numbers, part in _FIRST_IS_1, _LARGEST_WHOLE[part]).all())
        return bool(self.numbers.min() >= 0 and self.numbers.max() <= _LARGEST[part])


def says_missing(cell: str) -> bool:
    """Whether a cell says that nothing was measured."""
    return bool(_MISSING.fullmatch(cell)) or kind_of(cell) == "empty"


def rough_number(cell: str) -> float | None:
    """The number in a cell, under either decimal mark and without its unit."""
    number = split_quantity(cell)[0].removesuffix(":")
    found = parse_number(number)
    return parse_number(number.replace(",", ".")) if found is None else found
