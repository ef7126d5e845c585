"""The time of each row, put together from the columns that hold its parts."""

import re
from functools import reduce

import numpy as np

from fluidq._errors import UsageError
from fluidq._types import Array
from fluidq.records.reading._calendar import ANY_YEAR, DAY, HOUR, MINUTE, UNITS, Timeline, day_numbers, go_round
from fluidq.records.reading._dates import choose_days, month_number
from fluidq.records.reading._headings import time_unit_in
from fluidq.records.reading._number_times import seconds_into_the_day, timeline_of
from fluidq.records.reading._sources import Options, Source
from fluidq.records.reading._stamps import Stamps, as_numbers, as_text, gives_a_day, has_year, read_stamps
from fluidq.records.reading._time_columns import Parts

_HALVES = {"am": 0, "a.m.": 0, "pm": 1, "p.m.": 1}
_WRITTEN_ONCE = ("date", "year", "month", "day")  # beside a clock, these may be left blank until they change
_LARGEST = 1e50
_CLOCK_CHANGE = 2 * HOUR  # a clock that goes back further has passed midnight


class Times:
    """The columns in `parts`, each read as stamps or as numbers. `valid` says which rows have a time."""

    def __init__(self, source: Source, parts: Parts, options: Options) -> None:
        self._origin, self._parts, self._options = source.origin, parts, options
        self._stamps: dict[str, Stamps] = {}
        self._numbers: dict[str, Array] = {}
        columns = {part: column.cells for part, column in parts.items()}
        formatted = None
        if form := options.date_format:  # it may span all the columns, in the order of the parts or of the table
            formatted = "date" if gives_a_day(form) else "clock"
            for order in (list(parts.values()), sorted(parts.values(), key=lambda column: column.index)):
                first = reduce(lambda a, b: a + " " + b, (as_text(column.cells[:1]) for column in order))
                if len(order) == 1 or not np.isnan(read_stamps(first, form).clock).any():
                    texts = (as_text(column.cells) if len(order) > 1 else column.cells for column in order)
                    columns = {formatted: reduce(lambda a, b: a + " " + b, texts)}
                    break
        self._format = form if formatted in columns else None
        for part, cells in columns.items():
            is_text = cells.dtype == "string"
            if is_text and part in _WRITTEN_ONCE and len(columns) > 1 and (cells == "").any():
                cells = cells.mask(cells == "").ffill().fillna("")
            if part == formatted or (part in ("date", "clock") and parts[part].kind in ("date", "clock")):
                self._stamps[part] = read_stamps(cells, form if part == formatted else None)
            elif part == "half":
                self._numbers[part] = cells.str.lower().map(_HALVES).to_numpy(float, na_value=np.nan)
            elif is_text and part == "month" and month_number(cells.iloc[0]):
                months = {name: month_number(name) or np.nan for name in cells.unique()}
                self._numbers[part] = cells.map(months).to_numpy(float)
            elif is_text:  # RRDtool ends its times with a colon
                cells = cells.str.removesuffix(":") if cells.iloc[0].endswith(":") else cells
                self._numbers[part] = source.numbers.column(cells, strict=False)
            else:
                self._numbers[part] = as_numbers(cells)
        self.valid = np.ones(len(source.frame), bool)
        for each in (*self._numbers.values(), *(stamps.clock for stamps in self._stamps.values())):
            self.valid &= np.abs(each) < _LARGEST

    def timeline(self, kept: Array | slice, notes: list[str]) -> Timeline:
        """Return the times of the rows that are `kept`."""
        stamps = {part: each.taken(kept) for part, each in self._stamps.items()}
        numbers = {part: each[kept] for part, each in self._numbers.items()}
        clock = self._clock(stamps.get("clock"), numbers, notes)
        offset = next((each.offset for each in stamps.values() if each.offset is not None), None)
        if "date" in stamps:
            days = self._from_stamps(stamps["date"], clock, notes)
        elif "date" in numbers:
            time_unit = None if "clock" in numbers else self._options.time_unit
            days = timeline_of(self._origin, numbers["date"], self._parts["date"].heading, time_unit, notes)
        elif numbers.keys() & {"year", "month"}:
            days = self._from_fields(numbers)
        elif "clock" in stamps and stamps["clock"].is_duration:
            return Timeline(np.asarray(clock))
        else:
            return Timeline(self._past_midnight(np.asarray(clock), stamps.get("clock")), local=offset is None)
        if np.ndim(clock):
            is_one_date = np.ptp(days.seconds) == 0  # that of the start
            days = days._replace(
                seconds=days.seconds + (self._past_midnight(np.asarray(clock)) if is_one_date else clock)
            )
        return days._replace(local=days.local and offset is None, utc_offset=offset or 0.0)

    def _clock(self, stamps: Stamps | None, numbers: dict[str, Array], notes: list[str]) -> Array | float:
        """The seconds into the day that the columns after the date add up to."""
        clock: Array | float = 0.0
        if stamps is not None:  # a spreadsheet gives a time of day a date in 1899 or 1900
            clock = stamps.clock if stamps.epoch is None or stamps.offset else stamps.clock % DAY
        elif "clock" in numbers:
            clock = seconds_into_the_day(self._origin, numbers["clock"], self._clock_unit(), notes)
        if "half" in numbers:
            clock = clock % (12 * HOUR) + 12 * HOUR * numbers["half"]
        clock = clock + MINUTE * numbers.get("minute", 0) + numbers.get("second", 0)
        if "fraction" in numbers:
            clock = clock + numbers["fraction"] * (time_unit_in(self._parts["fraction"].heading.name) or 1)
        return clock

    def _clock_unit(self) -> float | None:
        if self._options.time_unit or "minute" in self._parts:
            return UNITS[self._options.time_unit or "h"]
        unit = time_unit_in(self._parts["clock"].heading.text)
        return unit if unit is not None and unit < HOUR else None  # "hour" also heads 100, 200, ... 2400

    def _from_stamps(self, stamps: Stamps, clock: Array | float, notes: list[str]) -> Timeline:
        if stamps.codes is not None:
            days = choose_days(self._origin, stamps.texts, stamps.days, stamps.codes, stamps.clock + clock, notes)
            return Timeline((days - days[0]) * DAY + stamps.clock, epoch=float(days[0]) * DAY, local=True)
        lacks_a_year = self._format and not has_year(self._format)
        seconds = go_round(stamps.clock, 366 * DAY, least_jump=183 * DAY) if lacks_a_year else stamps.clock
        return Timeline(seconds, stamps.epoch, local=not stamps.is_duration)

    def _from_fields(self, numbers: dict[str, Array]) -> Timeline:
        days = day_numbers(numbers.get("year", ANY_YEAR), numbers.get("month", 1), numbers.get("day", 1))
        if np.isnan(days).any():
            row = int(np.isnan(days).argmax())
            fields = ", ".join(f"{part} {numbers[part][row]:g}" for part in _WRITTEN_ONCE if part in numbers)
            raise UsageError(
                f"{self._origin}: there is no date with {fields}; mend it, or give the time columns in the order "
                "year, month, day (--time-column)"
            )
        days = days + numbers.get("day of the year", 1) - 1
        if "year" not in numbers:
            days = go_round(days, 366, least_jump=183)
        return Timeline((days - days[0]) * DAY, epoch=float(days[0]) * DAY, local=True)

    def _past_midnight(self, clock: Array, stamps: Stamps | None = None) -> Array:
        """Carry on a clock that has no date: past midnight, or past 12:59 if it has twelve hours and no PM."""
        if self._format and not re.search("%[HIX]", self._format):
            return go_round(clock, HOUR, least_jump=HOUR / 2)
        is_two_fields = stamps is not None and not stamps.has_seconds
        if is_two_fields and self._options.time_unit == "min":
            return go_round(clock / 60, HOUR, least_jump=HOUR / 2)
        if is_two_fields and clock.max() >= 25 * HOUR and self._options.time_unit != "h":
            raise UsageError(
                f"{self._origin}: its times may be hours and minutes, or minutes and seconds; give the time unit of "
                "the first number (--time-unit), h or min"
            )
        if np.ptp(clock) > DAY + 2 * HOUR:  # a stopwatch, which never goes round
            return clock
        hours = clock // HOUR
        passes_twelve = hours.min() >= 1 and hours.max() == 12 and np.any(np.abs(np.diff(hours)) == 11)
        return go_round(clock, 12 * HOUR if passes_twelve else DAY, least_jump=_CLOCK_CHANGE)
