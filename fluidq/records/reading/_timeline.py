"""The times of a trace's rows, and the measure by which two readings of the same times are compared."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fluidq._calendar import Calendar
from fluidq._types import Array
from fluidq._units import DAY, HOUR, MINUTE

UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": MINUTE, "h": HOUR, "d": DAY}
JITTER = 0.25  # the share of an interval by which a time may be early or late
ANY_YEAR = 2000  # for dates without one; it has a 29 February
CLOCK_CHANGE = 2 * HOUR  # a clock that goes back further has passed midnight

_FIRST_SHORT_YEAR = 69  # POSIX reads 69 as 1969, and 68 as 2068
_IN_ORDER = 0.6  # the share of steps in one direction: a clock read three times a day has 2/3, shuffled rows 1/2
_MIXED = 0.75  # the same share, below which numbers may be steps; short and long ones in turn have 1/2 or 2/3
_SINCE_LONG_AGO = 1e5  # less than any date that is written as a number
_CLEAR_FACTOR = 1.5  # by which a worse reading is more uneven, and beyond that by a margin
_CLEAR_MARGIN = 0.1  # of unevenness; months, which differ in length, have 0.02


class Timeline(NamedTuple):
    """Each row's time in `seconds` after some zero, which lies `epoch` seconds after 1970 if the times are dates.

    Times are `local` if they may follow a clock that changes in spring and autumn. Each row's clock is `ahead` of its
    time by the offset of its zone, or by the changes that were found.
    """

    seconds: Array
    epoch: float | None = None
    local: bool = False
    ahead: Array | None = None
    is_unit_assumed: bool = False

    @property
    def calendar(self) -> Calendar:
        """The calendar of the first row's clock."""
        offset = 0.0 if self.ahead is None else float(self.ahead[0])
        return Calendar(self.epoch, offset, name_a_zone=self.epoch is not None and not self.local)

    def when(self, seconds: float) -> str:
        """Return one time, to the second, for a message."""
        if self.epoch is None:
            return f"{seconds - self.seconds.min():.10g} s after the start"
        return self.calendar.exactly(seconds)


def dated(days: Array, clock: Array | float = 0.0) -> Timeline:
    """Return the local times that lie `clock` seconds into some days since 1970."""
    return Timeline((days - days[0]) * DAY + clock, epoch=float(days[0]) * DAY, local=True)


def day_numbers(year: Array | int, month: Array | int, day: Array | int) -> Array:
    """Return the days since 1970, or NaN where there is no such date. A year may have two digits."""
    year = np.where((year >= 0) & (year < 100), year + np.where(year < _FIRST_SHORT_YEAR, 2000, 1900), year)
    valid = is_whole_within(year, 1000, 3000) & is_whole_within(month, 1, 12) & is_whole_within(day, 1, 31)
    codes, distinct = pd.factorize(np.where(valid, 1e4 * year + 100.0 * month + day, 0).astype(int))
    return np.asarray(days_by_format(distinct.astype(str), "%Y%m%d")[codes])


def days_by_format(texts: Array | list[str], form: str) -> Array:
    """Return the days since 1970, or NaN where a text is no date of that format."""
    dates = pd.to_datetime(texts, format=form, errors="coerce").to_numpy().astype("datetime64[D]")
    return np.asarray((dates - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"))


def is_whole_within(numbers: Array | int, low: float, high: float) -> Array:
    """Whether each number is whole, and lies from `low` to `high`."""
    return np.asarray((numbers >= low) & (numbers <= high) & (numbers == np.floor(numbers)))


def go_round(times: Array, period: float, least_jump: float | None = None) -> Array:
    """Carry times on past the end of their `period`, as a clock's past midnight, wherever they jump back by half of it.

    The rows may run forwards or backwards. If they do neither, they are left as they are.
    """
    steps = np.diff(times)
    forwards = np.count_nonzero(steps > 0)
    backwards = np.count_nonzero(steps < 0)
    if len(times) > 3 and max(forwards, backwards) < _IN_ORDER * (forwards + backwards):
        return times
    if forwards == backwards:  # so few that the shorter way round decides
        return np.unwrap(times, period=period)
    direction = 1 if forwards > backwards else -1
    turns = np.cumsum(direction * steps < -(least_jump or period / 2))
    return np.asarray(times + direction * period * np.append(0, turns))


def may_be_steps(numbers: Array) -> bool:
    """Whether numbers are in no order and small, as the times between rows are."""
    changes = np.diff(numbers)
    rises, falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
    return bool(max(rises, falls) < _MIXED * (rises + falls) and 0 <= numbers.min() < _SINCE_LONG_AGO)


def unevenness(times: Array) -> float:
    """The mean distance of the steps from their median, as a share of it: 0 for a meter, about 1 for random arrivals.

    A wrong reading, such as of days as months, makes jumps that a right one has not.
    """
    steps = np.diff(times)
    steps = steps[steps != 0]
    if not len(steps):
        return 0.0
    usual = np.quantile(steps, 0.5, method="lower")
    return float(np.abs(steps - usual).mean() / abs(usual))


def evenest(readings: dict[str, Array]) -> list[str]:
    """Return the readings of some times that no other one clearly beats."""
    uneven = {name: unevenness(times) for name, times in readings.items()}
    return [name for name in uneven if uneven[name] <= _CLEAR_FACTOR * min(uneven.values()) + _CLEAR_MARGIN]
