"""The terms of a supply and a demand, laid on one axis of time and in one unit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._calendar import Calendar
from fluidq._errors import FluidqError, ModelError
from fluidq._types import Array
from fluidq._units import DAY, HOUR, YEAR, Units, factor
from fluidq.models.kinds._recorded_flows import Flow, calendar_of

_PLAIN_YEAR = "2001-01-01"  # the calendar of a model that has only profiles and constants
_SAME_TIME = 1e-3  # of the shortest row: two times that are closer are one


@dataclass(frozen=True, eq=False)
class Timeline:
    """Steps in each of which the `supply` and the `demand` are constant rates, per second.

    A step is a row of the record, or a part of one in which a profile does not change: `rows` holds its row's number.
    What was not measured has no step, so a step need not end where the next one `starts`.
    """

    starts: Array
    lengths: Array
    rows: Array
    supply: Array
    demand: Array
    calendar: Calendar

    @cached_property
    def played(self) -> Array:
        """The seconds of replay before each step, and then those of all."""
        return np.append(0.0, np.cumsum(self.lengths))

    @cached_property
    def duration(self) -> float:
        """The seconds that were measured."""
        return float(self.played[-1])

    @cached_property
    def row_count(self) -> int:
        return int(np.count_nonzero(np.diff(self.rows))) + 1

    @property
    def end(self) -> float:
        return float(self.starts[-1] + self.lengths[-1])

    def seconds_at(self, played: Array) -> Array:
        """Return the times that a replay has reached after so many seconds."""
        steps = np.searchsorted(self.played[:-1], played, side="right") - 1
        return np.asarray(self.starts[steps] + (played - self.played[steps]))

    def part(self, steps: slice) -> "Timeline":
        """Return some of the steps."""
        arrays = ("starts", "lengths", "rows", "supply", "demand")
        return replace(self, **{name: getattr(self, name)[steps] for name in arrays})

    def mean(self, rates: Array) -> float:
        """Return the average over time of a rate in each step."""
        return float(rates @ self.lengths) / self.duration


class Column(NamedTuple):
    """One Flow as rates per second, in its own `units` and before its scale. A profile has no `starts` or `lengths`."""

    place: str
    flow: Flow
    rates: Array
    units: Units
    starts: Array = np.zeros(0)
    lengths: Array = np.zeros(0)
    calendar: Calendar = Calendar()
    record: Any = None

    @property
    def table(self) -> tuple[object, ...]:
        return self.flow.file, self.flow.sheet, self.flow.where, self.flow.time_column

    def starts_by(self, calendar: Calendar) -> Array:
        """Return the starts of the rows as the seconds of another calendar."""
        return self.starts + ((self.calendar.epoch or 0) - (calendar.epoch or 0))

    @property
    def span(self) -> str:
        first, last = (self.calendar.when(each) for each in (self.starts[0], self.starts[-1] + self.lengths[-1]))
        source = Path(self.flow.file).name if self.flow.file else self.flow.label
        return f"{self.place} ({source}) runs from {first} to {last} {self.calendar.zone}".rstrip()

    @property
    def has_blanks(self) -> bool:
        """Whether some time between its rows was not measured."""
        return bool(np.any(np.diff(self.starts) > (1 + _SAME_TIME) * self.lengths[:-1]))


def column_of(place: str, flow: Flow, *, signed: bool) -> Column:
    """Read one term. Unless it is `signed`, a negative rate is refused."""
    try:
        column = _from_file(place, flow, signed) if flow.file else _from_keys(place, flow, signed)
        if flow.scale_unit is None:
            return column
        units, size = column.units.times(flow.scale_unit)
        return column._replace(units=units, rates=column.rates * size)
    except FluidqError as error:
        hint = '. If a negative value is a flow the other way, give negatives = "signed"'
        raise ModelError(f"{place}: {error}{hint if 'negative' in str(error) else ''}") from None


def _from_file(place: str, flow: Flow, signed: bool) -> Column:
    record = flow.read(signed=signed)
    per = record.per if record.kind == "rates" else float(record.lengths[0])
    units = Units(record.unit, per)
    return Column(place, flow, record.rates, units, record.starts, record.lengths, record.calendar, record)


def _from_keys(place: str, flow: Flow, signed: bool) -> Column:
    given = next(rates for rates in (flow.rates, flow.monthly, flow.hourly) if rates is not None)
    if flow.negatives == "zero":
        given = np.maximum(given, 0)
    elif given.min() < 0 and not (signed or flow.negatives):
        raise ModelError(f"rate {np.argmax(given < 0) + 1} is negative ({given[given < 0][0]:g})")
    units = Units.of_rate(flow.unit) if flow.unit else Units()
    column = Column(place, flow, given / units.per, units)
    if flow.lengths is None:
        return column
    lengths = np.broadcast_to(flow.lengths, len(given)).copy()
    starts = np.append(0.0, np.cumsum(lengths[:-1])) if flow.times is None else flow.times
    return column._replace(starts=starts, lengths=lengths, calendar=calendar_of(flow.start, flow.clock_changes or ()))


def units_of(columns: Sequence[Column]) -> Units:
    """Return the record's units: those of its first column, or else of its first profile that names one."""
    named = sorted((column for column in columns if column.units.volume), key=lambda column: not len(column.lengths))
    unnamed = [column for column in columns if len(column.lengths) and not column.units.volume]
    if named and unnamed:
        raise ModelError(
            f"{unnamed[0].place} ({unnamed[0].flow.label}) names no unit, and {named[0].place} is in "
            f'{named[0].units.of_the_rates}; give its unit too, as in {{ column = "load", unit = "kW" }}'
        )
    return named[0].units if named else Units()


def timeline_of(columns: Sequence[Column], constants: Mapping[str, float], units: Units) -> Timeline:
    """Add the terms of each side. A negative supply is a demand, and a negative demand a supply."""
    columns = _on_one_clock(columns)
    measured = [column for column in columns if len(column.lengths)]
    if measured:
        if measured[0].calendar.is_utc:  # another column may know the local clock
            measured.sort(key=lambda column: column.calendar.is_utc or not column.calendar.name_a_zone)
        starts, lengths = _common_rows(measured)
        calendar = measured[0].calendar
    else:
        starts, lengths = DAY * np.arange(365.0), np.full(365, DAY)
        calendar = calendar_of(_PLAIN_YEAR, ())
    rows = np.arange(len(starts))
    if profiles := [column for column in columns if not len(column.lengths)]:
        starts, lengths, rows = _cut_for(profiles, starts, lengths, calendar)
    sides = {side: np.full(len(starts), constant) for side, constant in constants.items()}
    for column in columns:
        rates = _rates_in(column, starts + lengths / 2, calendar) * (column.flow.scale * _size(column, units))
        own, other = ("supply", "demand") if column.place.startswith("supply") else ("demand", "supply")
        sides[own] += np.maximum(rates, 0)
        sides[other] -= np.minimum(rates, 0)
    return Timeline(np.array(starts), np.array(lengths), rows, sides["supply"], sides["demand"], calendar)


def _on_one_clock(columns: Sequence[Column]) -> list[Column]:
    """Dates without a zone go by the clock of a column that has one, if the two then start together; else by UTC."""
    zoned = next((column for column in columns if column.calendar.name_a_zone), None)

    def placed(column: Column) -> Column:
        if zoned is None or column.calendar.name_a_zone or not column.calendar.has_dates:
            return column
        local = column._replace(calendar=column.calendar.in_zone(zoned.calendar.utc_offset))
        apart = abs(local.starts_by(zoned.calendar)[0] - zoned.starts[0])
        return local if apart < _SAME_TIME * column.lengths[0] else column

    return list(map(placed, columns))


def _size(column: Column, units: Units) -> float:
    """The column's unit of volume, in the record's."""
    size = factor(column.units.volume or units.volume, units.volume)
    if size is None:
        raise ModelError(
            f"{column.place}: has the wrong dimension: it is in {column.units.of_the_rates}, and the record in "
            f'{units.of_the_rates}. A scale may have a unit, such as scale = "120 m2" for rain on a roof'
        )
    return size


def _common_rows(columns: Sequence[Column]) -> tuple[Array, Array]:
    """Return the starts and lengths, on the first column's clock, of the stretches in which no column changes."""
    first = columns[0]
    slack = _SAME_TIME * min(float(column.lengths.min()) for column in columns)
    spans = []
    for column in columns:
        starts = column.starts_by(first.calendar)
        spans.append((starts, starts + column.lengths))
        apart = max(abs(starts[0] - spans[0][0][0]), abs(spans[-1][1][-1] - spans[0][1][-1]))
        are_of_one_table = column.flow.file and column.table == first.table  # they differ by blanks at an end
        if (apart > slack and not are_of_one_table) or column.calendar.has_dates != first.calendar.has_dates:
            mend = "cut them to one span"
            if first.calendar.name_a_zone != column.calendar.name_a_zone:
                mend += ", or write the offset of the times that name no zone, as in 2024-06-01 12:00-05:00"
            if first.has_blanks or column.has_blanks:
                mend += '. If nothing flowed in the blank rows, give gaps = "zero" (--gaps zero)'
            raise ModelError(f"the records do not cover the same time: {first.span}, and {column.span}; {mend}")
    if all(np.array_equal(each, spans[0]) for each in spans[1:]):
        return first.starts, first.lengths
    edges = np.unique(np.concatenate([edge for span in spans for edge in span]))
    edges = edges[np.append(True, np.diff(edges) > slack)]
    middles = (edges[:-1] + edges[1:]) / 2
    in_a_row = [np.searchsorted(starts, middles) > np.searchsorted(ends, middles) for starts, ends in spans]
    is_measured = np.all(in_a_row, axis=0)
    if not is_measured.any():
        raise ModelError("at no time were all the columns measured; say what a gap stands for (gaps, --gaps)")
    return edges[:-1][is_measured], np.diff(edges)[is_measured]


def _cut_for(profiles: Sequence[Column], starts: Array, lengths: Array, calendar: Calendar) -> tuple[Array, ...]:
    """Cut the rows where a profile changes. Return the starts, the lengths and the rows of the parts."""
    if not calendar.has_dates:
        raise ModelError(f"{profiles[0].place}: a profile goes by the calendar, and the record has no dates")
    ends = starts + lengths
    unit = "h" if any(profile.flow.hourly is not None for profile in profiles) else "M"
    if unit == "h":  # a change of the clock moves no full hour, but skips one or repeats it
        calendar = calendar._replace(changes=())
    first, last = calendar.dates(np.array([starts[0], ends[-1]])).astype(f"datetime64[{unit}]").astype(np.int64)
    _limits.enforce(last - first, _limits.TRACE_ROWS, "steps of a profile")
    changes = np.arange(first + 1, last + 1).astype(f"datetime64[{unit}]")
    cuts = calendar.seconds(changes)
    row_of_cut = np.searchsorted(starts, cuts) - 1
    slack = _SAME_TIME * min(lengths.min(), HOUR)
    is_inside = (cuts > starts[row_of_cut] + slack) & (cuts < ends[row_of_cut] - slack)
    cuts, row_of_cut = cuts[is_inside], row_of_cut[is_inside]
    part_starts = np.insert(starts, row_of_cut + 1, cuts)
    part_ends = np.insert(ends, row_of_cut, cuts)
    return part_starts, part_ends - part_starts, np.insert(np.arange(len(starts)), row_of_cut + 1, row_of_cut)


def _rates_in(column: Column, middles: Array, calendar: Calendar) -> Array:
    """Return a column's rate in each step."""
    if len(column.lengths):
        starts = column.starts_by(calendar)
        are_its_rows = np.array_equal(starts + column.lengths / 2, middles)
        return column.rates if are_its_rows else np.asarray(column.rates[np.searchsorted(starts, middles) - 1])
    unit = "M" if column.flow.hourly is None else "h"
    periods = calendar.dates(middles).astype(f"datetime64[{unit}]")
    rates = column.rates[periods.astype(np.int64) % len(column.rates)]
    if unit == "M" and math.isclose(column.units.per, YEAR / 12):  # so much in each month, whatever its length
        days = (periods + np.timedelta64(1, "M")).astype("datetime64[D]") - periods.astype("datetime64[D]")
        rates = rates * column.units.per / (DAY * days.astype(float))
    return np.asarray(rates)
