"""The time of each row, put together from the columns that hold its parts."""

import re
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from fluidq._errors import UsageError
from fluidq._types import Array
from fluidq._units import DAY, HOUR, MINUTE
from fluidq.records.reading._columns import Column
from fluidq.records.reading._dates import LEAP_YEAR, choose_days, month_number
from fluidq.records.reading._headings import time_unit_in
from fluidq.records.reading._number_times import GIVE_THE_UNIT, seconds_into_the_day, timeline_of
from fluidq.records.reading._sources import Options, Source
from fluidq.records.reading._stamps import HAS_A_DAY, HAS_A_YEAR, Stamps, as_text, read_stamps
from fluidq.records.reading._time_columns import Parts
from fluidq.records.reading._timeline import ANY_YEAR, CLOCK_CHANGE, UNITS, Timeline, dated, day_numbers, go_round

_WRITTEN_ONCE = ("date", "year", "month", "day")  # beside a clock, these may be left blank until they change
_LARGEST = 1e50


class Times:
    """The columns in `parts`, each read as stamps or as numbers. `valid` says which rows have a time."""

    def __init__(self, source: Source, parts: Parts, options: Options) -> None:
        self._parts, self._unit = parts, options.time_unit
        self._stamps: dict[str, Stamps] = {}
        self._numbers: dict[str, Array] = {}
        self._format = options.date_format
        columns = {part: column.cells for part, column in parts.items()}
        formatted = "date" if HAS_A_DAY.search(self._format or "") else "clock"
        if self._format and (joined := _joined(list(parts.values()), self._format)) is not None:
            columns = {formatted: joined}
        self._format = self._format if formatted in columns else None
        for part, cells in columns.items():
            if cells.dtype == "string" and part in _WRITTEN_ONCE and len(columns) > 1 and (cells == "").any():
                cells = cells.mask(cells == "").ffill().fillna("")
            form = self._format if part == formatted else None
            if form or (part in ("date", "clock") and parts[part].kind in ("date", "clock")):
                self._stamps[part] = read_stamps(cells, form)
            else:
                self._numbers[part] = _numbers(source, part, cells)
        self.valid = np.ones(len(source.lines), bool)
        for each in (*self._numbers.values(), *(stamps.clock for stamps in self._stamps.values())):
            self.valid &= np.abs(each) < _LARGEST

    def timeline(self, kept: Array | slice, notes: list[str]) -> Timeline:
        """Return the times of the rows that are `kept`."""
        stamps = {part: each.taken(kept) for part, each in self._stamps.items()}
        numbers = {part: each[kept] for part, each in self._numbers.items()}
        clock = self._clock(stamps.get("clock"), numbers, notes)
        if "date" in stamps:
            line = self._from_stamps(stamps["date"], clock, notes)
        elif "date" in numbers:
            unit = None if "clock" in numbers else self._unit
            line = timeline_of(numbers["date"], self._parts["date"].heading, unit, notes)
        elif numbers.keys() & {"year", "month"}:
            line = _from_fields(numbers)
        elif "clock" in stamps and stamps["clock"].is_duration:
            return Timeline(clock)
        else:
            line, clock = Timeline(self._past_midnight(clock, stamps.get("clock")), local=True), np.array(0)
        if clock.ndim:
            is_one_date = np.ptp(line.seconds) == 0  # that of the start
            line = line._replace(seconds=line.seconds + (self._past_midnight(clock) if is_one_date else clock))
        ahead = next((each.ahead for each in stamps.values() if each.ahead is not None), None)
        return line if ahead is None else Timeline(line.seconds - ahead, line.epoch, ahead=ahead)

    def _clock(self, stamps: Stamps | None, numbers: dict[str, Array], notes: list[str]) -> Array:
        """The seconds into the day that the columns after the date add up to; a single 0 if there are none."""
        clock = np.array(0.0)
        if stamps is not None:  # a spreadsheet gives a time of day a date in 1899 or 1900
            clock = stamps.clock if stamps.epoch is None else stamps.clock % DAY
        elif "clock" in numbers and (self._unit or "minute" in numbers):
            clock = numbers["clock"] * UNITS[self._unit or "h"]
        elif "clock" in numbers:
            unit = time_unit_in(self._parts["clock"].heading.text) or HOUR  # "hour" also heads 100, 200, ... 2400
            clock = numbers["clock"] * unit if unit < HOUR else seconds_into_the_day(numbers["clock"], notes)
        if "half" in numbers:
            clock = clock % (12 * HOUR) + 12 * HOUR * numbers["half"]
        if "fraction" in numbers:
            clock = clock + numbers["fraction"] * (time_unit_in(self._parts["fraction"].heading.name) or 1)
        return np.asarray(clock + MINUTE * numbers.get("minute", 0) + numbers.get("second", 0))

    def _from_stamps(self, stamps: Stamps, clock: Array, notes: list[str]) -> Timeline:
        if stamps.codes is not None:
            return dated(choose_days(stamps.texts, stamps.codes, stamps.clock + clock, notes), stamps.clock)
        seconds = stamps.clock if HAS_A_YEAR.search(self._format or "") else go_round(stamps.clock, LEAP_YEAR * DAY)
        return Timeline(seconds, stamps.epoch, local=not stamps.is_duration)

    def _past_midnight(self, clock: Array, stamps: Stamps | None = None) -> Array:
        """Carry on a clock that has no date: past midnight, or past 12:59 if it has twelve hours and no PM."""
        if self._format and not re.search("%[HIX]", self._format):
            return go_round(clock, HOUR)
        is_two_fields = stamps is not None and not stamps.has_seconds
        if is_two_fields and self._unit == "min":
            return go_round(clock / 60, HOUR)
        if is_two_fields and clock.max() >= 25 * HOUR and self._unit != "h":
            raise UsageError(f"its times may be hours and minutes, or minutes and seconds; {GIVE_THE_UNIT}, h or min")
        if np.ptp(clock) > DAY + CLOCK_CHANGE:  # a stopwatch, which never goes round
            return clock
        hours = clock // HOUR
        passes_twelve = hours.min() >= 1 and hours.max() == 12 and np.any(np.abs(np.diff(hours)) == 11)
        return go_round(clock, 12 * HOUR if passes_twelve else DAY, CLOCK_CHANGE)


def _joined(columns: list[Column], date_format: str) -> "pd.Series[Any] | None":
    """The columns as one, if the format spans them all: in the order of the parts, or in that of the table."""
    for order in (columns, sorted(columns, key=lambda column: column.index)):
        first = pd.Series([" ".join(column.texts[0] for column in order)], dtype="string[pyarrow]")
        if len(order) == 1 or np.isfinite(read_stamps(first, date_format).clock).all():
            return reduce(lambda left, right: as_text(left) + " " + as_text(right), (each.cells for each in order))
    return None


def _numbers(source: Source, part: str, cells: "pd.Series[Any]") -> Array:
    if cells.dtype != "string":
        return read_stamps(cells).clock if cells.dtype.kind in "mM" else cells.to_numpy().astype(float)
    if part == "half":
        return cells.str.lower().map({"am": 0, "pm": 1}).to_numpy(float, na_value=np.nan)
    if part == "month" and month_number(cells.iloc[0]):
        return cells.map({name: month_number(name) or np.nan for name in cells.unique()}).to_numpy(float)
    is_rrd = cells.iloc[0].endswith(":")  # RRDtool ends its times with a colon
    return source.numbers.column(cells.str.removesuffix(":") if is_rrd else cells, strict=False)


def _from_fields(numbers: dict[str, Array]) -> Timeline:
    days = day_numbers(numbers.get("year", ANY_YEAR), numbers.get("month", 1), numbers.get("day", 1))
    if np.isnan(days).any():
        row = np.isnan(days).argmax()
        fields = ", ".join(f"{part} {numbers[part][row]:g}" for part in _WRITTEN_ONCE if part in numbers)
        raise UsageError(f"there is no date with {fields}; mend it, or give --time-column as year, month, day")
    days = days + numbers.get("day of the year", 1) - 1
    return dated(days if "year" in numbers else go_round(days, LEAP_YEAR))
