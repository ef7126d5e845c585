"""The time of each row, put together from the columns that hold its parts."""

import re

import numpy as np

from fluidq._errors import UsageError
from fluidq._types import Array
from fluidq.files import Chunk, Column
from fluidq.records.reading._calendar import (
    ANY_YEAR,
    DAY,
    HOUR,
    MINUTE,
    UNITS,
    Timeline,
    day_numbers,
    go_round,
)
from fluidq.records.reading._dates import choose_days, month_number
from fluidq.records.reading._headings import time_unit_in
from fluidq.records.reading._number_times import seconds_into_the_day, timeline_of
from fluidq.records.reading._sources import Options, Source
from fluidq.records.reading._stamps import StampReader, Stamps, as_text, by_format, has_year
from fluidq.records.reading._time_columns import Parts

_HALVES = {"am": 0, "a.m.": 0, "pm": 1, "p.m.": 1}
_WRITTEN_ONCE = ("date", "year", "month", "day")  # beside a clock, these may be left blank until they change
_LARGEST = 1e50
_CLOCK_CHANGE = 2 * HOUR  # a clock that goes back further has passed midnight


class TimeReader:
    """Collects the chunks of the columns in `parts`. The first chunk shows which of them a date format is for."""

    def __init__(self, source: Source, parts: Parts, options: Options, first: Chunk) -> None:
        self._source = source
        self._options = options
        self._columns = {part: [profile.index] for part, profile in parts.items()}
        self._stamps: dict[str, StampReader] = {}
        self._numbers: dict[str, list[Array]] = {}
        self._last_written: dict[str, str] = {}
        self._formatted = self._apply_format(first)
        for part, columns in self._columns.items():
            if part == self._formatted:
                self._stamps[part] = StampReader(options.date_format, zoned=columns[0] in source.zoned)
            elif part in ("date", "clock") and parts[part].kind in ("date", "clock"):
                self._stamps[part] = StampReader(None, zoned=columns[0] in source.zoned)
            else:
                self._numbers[part] = []

    def _apply_format(self, first: Chunk) -> str | None:
        """Return the part that has the date format. If it spans several columns, they become one part."""
        date_format = self._options.date_format
        if not date_format:
            return None
        gives_day = re.search("%[dYymbBjcx]", date_format) or "%" not in date_format
        part = "date" if gives_day else "clock"
        columns = [column for (column,) in self._columns.values()]
        for order in (columns, sorted(columns)):
            if len(columns) == 1 or not np.isnat(by_format(_joined(first, order)[:1], date_format)).any():
                self._columns = {part: order}
                return part
        return part if part in self._columns else None

    def add(self, chunk: Chunk) -> Array:
        """Read a chunk, and return whether each row has a time."""
        valid = np.ones(len(chunk.lines), bool)
        for part, columns in self._columns.items():
            cells = _joined(chunk, columns)
            if part in _WRITTEN_ONCE and len(self._columns) > 1:
                cells = self._filled_down(part, cells)
            if part in self._stamps:
                valid &= self._stamps[part].add(cells)
            else:
                numbers = self._as_numbers(part, cells, chunk)
                self._numbers[part].append(numbers)
                valid &= np.abs(numbers) < _LARGEST
        return valid

    def _filled_down(self, part: str, cells: Column) -> Column:
        if isinstance(cells, np.ndarray):
            return cells
        last = self._last_written.get(part, "")
        if "" in cells:
            cells = [last := cell or last for cell in cells]
        self._last_written[part] = cells[-1]
        return cells

    def _as_numbers(self, part: str, cells: Column, chunk: Chunk) -> Array:
        if isinstance(cells, np.ndarray):
            return cells.astype(float)
        if part == "half":
            return np.array([_HALVES.get(cell.strip().lower(), np.nan) for cell in cells])
        if part == "month" and month_number(cells[0]):
            months = {cell: month_number(cell) or np.nan for cell in set(cells)}
            return np.array([months[cell] for cell in cells], dtype=float)
        if cells[0].endswith(":"):  # as RRDtool writes them
            cells = [cell.removesuffix(":") for cell in cells]
        return self._source.numbers.convert(cells, chunk.lines, strict=False)

    def finish(self, kept: Array, notes: list[str]) -> Timeline:
        """Return the times of the rows that are `kept`."""
        stamps = {part: reader.finish(kept) for part, reader in self._stamps.items()}
        numbers = {part: np.concatenate(self._numbers.pop(part))[kept] for part in list(self._numbers)}
        clock = self._clock(stamps.get("clock"), numbers, notes)
        zoned = any(each.zoned for each in stamps.values())
        if "date" in stamps:
            days = self._from_stamps(stamps["date"], clock, notes)
        elif "date" in numbers:
            heading = self._source.headings[self._columns["date"][0]]
            time_unit = None if "clock" in numbers else self._options.time_unit
            days = timeline_of(self._source.origin, numbers["date"], heading, time_unit, notes)
        elif numbers.keys() & {"year", "month"}:
            days = self._from_fields(numbers)
        elif "clock" in stamps and stamps["clock"].is_duration:
            return Timeline(np.asarray(clock))
        else:
            return Timeline(self._past_midnight(np.asarray(clock), stamps.get("clock")), local=not zoned)
        if np.ndim(clock) and np.ptp(days.seconds) == 0:  # the date is only that of the start
            clock = self._past_midnight(np.asarray(clock), None)
        return Timeline(days.seconds + clock, days.epoch, local=days.local and not zoned)

    def _clock(self, stamps: Stamps | None, numbers: dict[str, Array], notes: list[str]) -> Array | float:
        """The seconds into the day that the columns after the date add up to."""
        clock: Array | float = 0.0
        if stamps is not None:
            clock = stamps.clock
        elif "clock" in numbers:
            clock = seconds_into_the_day(self._source.origin, numbers["clock"], self._clock_unit(), notes)
        if "half" in numbers:
            clock = clock % (12 * HOUR) + 12 * HOUR * numbers["half"]
        clock = clock + MINUTE * numbers.get("minute", 0) + numbers.get("second", 0)
        if "fraction" in numbers:
            heading = self._source.headings[self._columns["fraction"][0]]
            clock = clock + numbers["fraction"] * (time_unit_in(heading.name) or 1)
        return clock

    def _clock_unit(self) -> float | None:
        if self._options.time_unit:
            return UNITS[self._options.time_unit]
        if "minute" in self._columns:
            return HOUR
        unit = time_unit_in(self._source.headings[self._columns["clock"][0]].text)
        return unit if unit is not None and unit < HOUR else None  # "hour" also heads 100, 200, ... 2400

    def _from_stamps(self, stamps: Stamps, clock: Array | float, notes: list[str]) -> Timeline:
        if stamps.dates:
            days = choose_days(self._source.origin, stamps.dates, stamps.codes, stamps.clock + clock, notes)
            return Timeline((days - days[0]) * DAY + stamps.clock, epoch=float(days[0]) * DAY, local=True)
        seconds = stamps.clock
        date_format = self._options.date_format or ""
        if self._formatted == "date" and "%" in date_format and not has_year(date_format):
            seconds = go_round(seconds, 366 * DAY, least_jump=183 * DAY)
        return Timeline(seconds, stamps.epoch, local=not stamps.is_duration)

    def _from_fields(self, numbers: dict[str, Array]) -> Timeline:
        year = numbers.get("year", ANY_YEAR)
        days = day_numbers(year, numbers.get("month", 1), numbers.get("day", 1))
        if np.isnan(days).any():
            row = int(np.isnan(days).argmax())
            fields = ", ".join(f"{part} {numbers[part][row]:g}" for part in _WRITTEN_ONCE if part in numbers)
            raise UsageError(
                f"{self._source.origin}: there is no date with {fields}; mend it, or give the time columns in the "
                "order year, month, day (--time-column)"
            )
        days = days + numbers.get("day of the year", 1) - 1
        if "year" not in numbers:
            days = go_round(days, 366, least_jump=183)
        return Timeline((days - days[0]) * DAY, epoch=float(days[0]) * DAY, local=True)

    def _past_midnight(self, clock: Array, stamps: Stamps | None) -> Array:
        """Carry on a clock that has no date: past midnight, or past 12:59 if it has twelve hours and no PM."""
        date_format = self._options.date_format if self._formatted else None
        if date_format and not re.search("%[HIX]", date_format):
            return go_round(clock, HOUR, least_jump=HOUR / 2)
        is_two_fields = stamps is not None and stamps.fields == 2
        if is_two_fields and self._options.time_unit == "min":
            return go_round(clock / 60, HOUR, least_jump=HOUR / 2)
        if is_two_fields and clock.max() >= 25 * HOUR and self._options.time_unit != "h":
            raise UsageError(
                f"{self._source.origin}: its times may be hours and minutes, or minutes and seconds; give the time "
                "unit of the first number (--time-unit), h or min"
            )
        if np.ptp(clock) > DAY + 2 * HOUR:  # a stopwatch, which never goes round
            return clock
        hours = clock // HOUR
        passes_twelve = hours.min() >= 1 and hours.max() == 12 and np.any(np.abs(np.diff(hours)) == 11)
        return go_round(clock, 12 * HOUR if passes_twelve else DAY, least_jump=_CLOCK_CHANGE)


def _joined(chunk: Chunk, columns: list[int]) -> Column:
    if len(columns) == 1:
        return chunk.columns[columns[0]]
    texts = [map(str.strip, as_text(chunk.columns[column])) for column in columns]
    return [" ".join(cells) for cells in zip(*texts, strict=True)]
