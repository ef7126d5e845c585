"""The arithmetic of dates and clocks, and the measure by which two readings of the same times are compared."""

from typing import NamedTuple

import numpy as np

from fluidq._types import Array

MINUTE = 60.0
HOUR = 3600.0
DAY = 86_400.0
YEAR = 365.25 * DAY
UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": MINUTE, "h": HOUR, "d": DAY}
JITTER = 0.25  # the share of an interval by which a time may be early or late
ANY_YEAR = 2000  # for dates without one; it has a 29 February

_FIRST_YEAR, _LAST_YEAR = 1000, 3000
_FIRST_SHORT_YEAR = 69  # POSIX reads 69 as 1969, and 68 as 2068
_IN_ORDER = 0.6  # the share of steps in one direction: a clock read three times a day has 2/3, shuffled rows 1/2
_CLEAR_FACTOR = 1.5  # by which a worse reading is more uneven, and beyond that by a margin
_CLEAR_MARGIN = 0.1  # of unevenness; months, which differ in length, have 0.02


class Timeline(NamedTuple):
    """Each row's time in `seconds` after some zero, which lies `epoch` seconds after 1970 if the times are dates.

    Times are `local` if they may follow a clock that changes in spring and autumn. If they name their zone, it is
    `utc_offset` seconds ahead of UTC in the first row.
    """

    seconds: Array
    epoch: float | None = None
    local: bool = False
    utc_offset: float = 0.0
    is_unit_assumed: bool = False

    def dates(self, seconds: Array | float) -> Array:
        """Return times as the calendar has them."""
        return (
            np.asarray(np.round((self.epoch or 0) + self.utc_offset + seconds)).astype(np.int64).astype("datetime64[s]")
        )

    def when(self, seconds: float) -> str:
        """Return one time, for a message."""
        if self.epoch is None:
            return f"{seconds - self.seconds.min():.10g} s after the start"
        return str(self.dates(seconds)).replace("T", " ").removesuffix(" 00:00:00")


def day_numbers(year: Array | int, month: Array | int, day: Array | int) -> Array:
    """Return the days since 1970, or NaN where there is no such date. A year may have two digits."""
    year, month, day = np.broadcast_arrays(year, month, day)
    century = np.where(year < _FIRST_SHORT_YEAR, 2000, 1900)
    year = np.where((year >= 0) & (year < 100), year + century, year)
    valid = is_whole_within(year, _FIRST_YEAR, _LAST_YEAR) & is_whole_within(month, 1, 12) & is_whole_within(day, 1, 31)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    first = months.astype("datetime64[D]").astype(float)
    first_of_next = (months + np.timedelta64(1, "M")).astype("datetime64[D]").astype(float)
    days = first + day - 1
    return np.where(valid & (days < first_of_next), days, np.nan)


def is_whole_within(numbers: Array, low: float, high: float) -> Array:
    """Whether each number is whole, and lies from `low` to `high`."""
    return np.asarray((numbers >= low) & (numbers <= high) & (numbers == np.floor(numbers)))


def go_round(times: Array, period: float, least_jump: float) -> Array:
    """Carry times on past the end of their `period`, as a clock's past midnight, wherever they jump back that far.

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
    turns = np.cumsum(direction * steps < -least_jump)
    return np.asarray(times + direction * period * np.append(0, turns))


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


def evenest(unevenness_of: dict[str, float]) -> list[str]:
    """Return the readings that no other one clearly beats."""
    least = min(unevenness_of.values())
    return [name for name, value in unevenness_of.items() if value <= _CLEAR_FACTOR * least + _CLEAR_MARGIN]
