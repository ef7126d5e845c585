"""What a column looks like, by its heading and its first rows."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import filterfalse, islice
from typing import Any

import numpy as np
import pandas as pd

from fluidq import _limits
from fluidq._types import Array
from fluidq.files import kind_of, parse_number, split_quantity
from fluidq.records.reading._calendar import DAY, HOUR, is_whole_within
from fluidq.records.reading._dates import month_number
from fluidq.records.reading._headings import AMOUNT, END, PARTS, ROW_NUMBER, Heading, names_a_time, vocabulary
from fluidq.records.reading._number_times import are_dates, unit_since_1970
from fluidq.records.reading._stamps import as_numbers, as_text, gives_a_day, read_stamps
from fluidq.records.reading._values import says_missing

_DATE_AS_FRACTION = re.compile(r"\d\d?/\d{1,4}|\d{4}/\d\d?")
_SPREADSHEETS_CLOCK = re.compile(r"(1899-12-3[01]|1900-01-01) ")  # the days that it gives to a time of day
_PROFILED_ROWS = 2000  # enough for a meter that reports each minute to pass midnight
_TRIED = 100  # cells, which show what a column holds
_SORTED = 0.95  # the share of steps in one direction in a column of times; a few rows may be out of place
_WHOLE_PARTS = {
    "year": (0, 2200),
    "month": (1, 12),
    "day": (1, 31),
    "day of the year": (1, 366),
    "minute": (0, 60),
    "fraction": (0, 1e9),
}
_LARGEST_OF = {"clock": 250_000, "second": 61}  # 25:00:00 without its colons, and a leap second
_AROUND_A_PART = END | vocabulary("of the utc local lst settlement trading start beginning")


@dataclass(frozen=True, eq=False)
class Profile:
    """A column's `cells`, of which the first are looked at. It is the `index`-th, and may be a DataFrame's index."""

    index: int
    heading: Heading
    cells: "pd.Series[Any]"
    is_frame_index: bool
    date_format: str | None

    @cached_property
    def texts(self) -> list[str]:
        return as_text(self.cells.iloc[:_PROFILED_ROWS]).tolist()

    @cached_property
    def kind(self) -> str:
        """What most cells hold: "number", "date", "clock" (or a duration), "word", or else "empty"."""
        if self.cells.dtype != "string":
            if self.cells.dtype.kind in "mM":
                return "date" if self.cells.dtype.kind == "M" else "clock"
            return "number" if len(self.numbers) else "empty"
        cells = list(islice(filterfalse(says_missing, self.texts), _TRIED))
        if not cells:
            return "empty"
        kind = Counter(kind_of(cell, units=True) for cell in cells).most_common(1)[0][0]
        is_fraction = _DATE_AS_FRACTION.fullmatch(cells[0]) and (self.names_a_time or self.index == 0)
        if kind == "number" and not (is_fraction or month_number(split_quantity(cells[0])[1])):
            return kind
        for form in (None, self.date_format) if re.search(r"\d", "".join(cells)) else ():
            stamps = read_stamps(pd.Series(cells, dtype="string[pyarrow]"), form)
            if np.mean(np.isnan(stamps.clock)) < 0.5:
                is_dated = stamps.epoch is not None or stamps.codes is not None
                is_dated = is_dated and (form is None or gives_a_day(form)) and not _SPREADSHEETS_CLOCK.match(cells[-1])
                return "date" if is_dated else "clock"
        return "word" if kind == "date" and not self.names_a_time else kind  # a message may mention a time

    @cached_property
    def numbers(self) -> Array:
        """The finite numbers in the column, roughly: the decimal mark is not yet known."""
        if self.cells.dtype != "string":
            found = as_numbers(self.cells.iloc[:_PROFILED_ROWS])
        else:
            known = {cell: _rough_number(cell) for cell in set(self.texts)}
            found = np.array([known[cell] for cell in self.texts], dtype=float)
        return np.asarray(found[np.abs(found) <= _limits.LARGEST])

    @property
    def has_numbers(self) -> bool:
        return self.kind == "number" and len(self.numbers) > 0

    @cached_property
    def is_sorted(self) -> bool:
        """Whether the numbers change, and nearly always in one direction."""
        steps = np.diff(self.numbers)
        rises = np.count_nonzero(steps > 0)
        falls = np.count_nonzero(steps < 0)
        return bool(rises + falls > 0 and max(rises, falls) >= _SORTED * (rises + falls))

    @cached_property
    def is_constant(self) -> bool:
        return self.has_numbers and bool(np.ptp(self.numbers) == 0)

    @cached_property
    def counts_rows(self) -> bool:
        """Whether the numbers go up by 1, but for rows that were left out."""
        steps = np.abs(np.diff(self.numbers))
        return self.is_sorted and bool(np.median(steps) == 1) and not self.looks_like_a_time

    @cached_property
    def counts_from_1970(self) -> bool:
        return self.has_numbers and unit_since_1970(self.numbers[0]) is not None and not are_dates(self.numbers)

    @cached_property
    def looks_like_a_time(self) -> bool:
        """Whether numbers are dates without separators, or times since 1970."""
        if self.counts_from_1970:
            return self.is_sorted and bool(np.ptp(self.numbers) < self.numbers[0])
        return self.has_numbers and are_dates(self.numbers)

    @cached_property
    def has_a_clock(self) -> bool:
        """Whether dates come with a time of day other than midnight."""
        stamps = read_stamps(self.cells.iloc[:_PROFILED_ROWS])
        from_midnight = np.abs((stamps.clock + (stamps.offset or 0) + DAY / 2) % DAY - DAY / 2)
        return bool(np.any((from_midnight > 0) & ((from_midnight != HOUR) | (stamps.offset is None))))  # or summer time

    @cached_property
    def names_a_time(self) -> bool:
        return names_a_time(self.heading.name) and not self.names_an_amount

    @property
    def names_an_amount(self) -> bool:
        return bool(self.heading.words & AMOUNT)

    @property
    def names_the_end(self) -> bool:
        return bool(self.heading.words & END)

    @property
    def names_rows(self) -> bool:
        return bool(self.heading.name) and self.heading.words <= ROW_NUMBER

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
        if part == "month" and self.kind == "word":
            return month_number(self.texts[0]) is not None
        if not self.has_numbers:
            return False
        if part in _WHOLE_PARTS:
            low, high = _WHOLE_PARTS[part]
            return bool(is_whole_within(self.numbers, low, high).all())
        return bool(self.numbers.min() >= 0 and self.numbers.max() <= _LARGEST_OF[part])


def _rough_number(cell: str) -> float | None:
    number, _ = split_quantity(cell)
    number = number.removesuffix(":")
    found = parse_number(number)
    return parse_number(number.replace(",", ".")) if found is None else found
