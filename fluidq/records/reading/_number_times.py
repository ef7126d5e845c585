"""Times that are numbers: dates without separators, a spreadsheet's serial dates, or a count of some unit."""

import math
import re

import numpy as np
import pandas as pd

from fluidq._errors import ModelError, UsageError
from fluidq._types import Array
from fluidq._units import DAY, HOUR, MINUTE, YEAR
from fluidq.records.reading import _timeline
from fluidq.records.reading._dates import GIVE_THE_FORMAT
from fluidq.records.reading._headings import DATE, SINCE_THE_LAST, Heading, time_unit_in, words_of
from fluidq.records.reading._timeline import (
    CLOCK_CHANGE,
    JITTER,
    UNITS,
    Timeline,
    day_numbers,
    evenest,
    go_round,
    may_be_steps,
)

GIVE_THE_UNIT = "give the time unit (--time-unit)"
_DIGITS = {"Y": 4, "j": 3}  # any other field has two
# So few numbers are dates of these forms that a column of them is no accident.
_SURE_FORMS = ("YmdHMS", "YmdHM", "YmdH", "Ymd")
# These must make the steps more even than plain numbers do, or stand under a heading that says "date".
_OTHER_FORMS = ("Ym", "Yj", "ymdHMS", "ymdHM", "ymdH", "dmYHM", "mdYHM", "dmY", "mdY", "ymd", "dmy", "mdy", "HM", "HMS")
_YEARS = (1700, 2200)
_SAMPLE = 20_000  # rows, on which forms are tried
_CONVINCING_ROWS = 30  # fewer plain numbers may have such a form by chance
_ROUND = 1e-3  # 1/1440 is 0.6% from 0.00069
_NEAR_AN_INTERVAL = 0.005  # as a share of it
_RANDOM = 0.5  # an unevenness halfway from a meter to random arrivals
_MOSTLY = 0.7  # of a meter's steps are its interval
_NEARLY_ALL = 0.9  # a sure form that fits this share of the rows makes the others errors
_SINCE_1970 = (3e8, 5e9)  # seconds: from 1979 to 2128
_TICK = 0.01  # seconds, in SNMP
_DOT_NET_TICK, _TICKS_TO_1970 = 1e-7, 621_355_968e9
_LARGEST_PLAIN = 1e11  # seconds: over 3,000 years
# For each way to count days: the number of 1 January 1970, and the range that is taken for dates.
_SERIAL_DATES = {
    "a spreadsheet's date": (25_569.0, 20_000, 70_000),
    "a MATLAB date": (719_529.0, 714_000, 764_000),
    "a Julian date": (2_440_587.5, 2_435_000, 2_485_000),
}
_MODIFIED_JULIAN_1970 = 40_587.0
_LOGGING_INTERVALS = [count * unit for count in (1, 2, 5, 10, 15, 20, 30) for unit in (1, MINUTE)]
_LOGGING_INTERVALS += [3 * MINUTE, 6 * MINUTE, *(count * HOUR for count in (1, 2, 3, 4, 6, 8, 12, 24, 168))]
_PERIODS_IN_A_DAY = {47: 48, 48: 48, 50: 48, 95: 96, 96: 96, 100: 96, 143: 144, 144: 144, 287: 288, 288: 288}


def timeline_of(numbers: Array, heading: Heading, time_unit: str | None, notes: list[str]) -> Timeline:
    """Read a column of numbers as times."""
    if heading.says(SINCE_THE_LAST) and may_be_steps(numbers):
        notes.append("Each time counts from the row before.")
        numbers = np.cumsum(numbers)
    if time_unit is not None:
        notes.append(f"Times are in {time_unit}.")
        return _counted(numbers, UNITS[time_unit])
    words = set(words_of(heading.text))
    says_date = bool(words & (DATE - {"day"} if "of" in words else DATE))  # "time of day"
    unit = _TICK if re.search(r"(?i)sysuptime|timeticks", heading.name) else time_unit_in(heading.text)
    if unit is None or unit > 1:
        if form := _compact_form(numbers[:_SAMPLE], says_date, has_unit=unit is not None):
            return _from_form(numbers, form, notes)
        if _are_ticks(numbers[:_SAMPLE]):
            notes.append("Times are .NET's ticks, of 100 ns since the year 1.")
            return _counted((numbers - _TICKS_TO_1970) * _DOT_NET_TICK, 1.0)
        if since_1970 := unit_since_1970(numbers[0]):
            notes.append(f"Times are in {since_1970} since 1970.")
            return _counted(numbers, UNITS[since_1970])
    if unit in (None, DAY) and (serial := _serial_dates(numbers, says_date, "mjd" in words, notes)):
        return serial
    if _YEARS[0] <= numbers.min() <= numbers.max() <= _YEARS[1] and (unit == YEAR or (says_date and unit is None)):
        notes.append("Times are years.")
        days = day_numbers(numbers, 1, 1)
        return _timeline.dated((numbers - 1970) * YEAR / DAY if np.isnan(days).any() else days)
    if unit is not None:
        notes.append(f"Times are in the unit that their heading names, of {unit:g} s.")
        return _counted(numbers, unit)
    if says_date or abs(numbers[0]) > _LARGEST_PLAIN:
        raise UsageError(f"the time {numbers[0]:.15g} is no date of a known form; {GIVE_THE_UNIT} or {GIVE_THE_FORMAT}")
    if doubt := _doubt_about_seconds(numbers[:_SAMPLE]):
        raise UsageError(f"the times may not be seconds, since {doubt}; {GIVE_THE_UNIT} or {GIVE_THE_FORMAT}")
    notes.append("Times are in s (assumed).")
    return _counted(numbers, 1.0)._replace(is_unit_assumed=True)


def _doubt_about_seconds(numbers: Array) -> str | None:
    """Say what speaks against plain seconds, if a meter's steps show the marks of a clock or a calendar."""
    steps = np.diff(numbers)
    step = _usual_step(numbers)
    jumps = steps[np.abs(np.abs(steps) - step) >= JITTER * step]
    if len(jumps) > (1 - _MOSTLY) * len(steps):
        return None
    if not _is_round(step) and step < 1 and any(_logging_interval(step * unit) for unit in (HOUR, DAY)):
        return f"their step of {step:.4g} is a round part of an hour or a day"
    _, counts = np.unique(np.round(jumps / step), return_counts=True)
    skips_alike = len(jumps) > 1 and counts.max() > max(len(jumps) / 2, 1) and np.median(jumps) > 3 * step
    return "they jump again and again, as the digits of a clock do" if skips_alike else None


def _usual_step(numbers: Array) -> float:
    """The mean of the steps near their median, since few decimals make equal steps differ; 1 if there are none."""
    steps = np.diff(np.unique(numbers)) if np.ptp(numbers) else np.ones(1)
    median = np.quantile(steps, 0.5, method="lower")
    return float(steps[np.abs(steps - median) <= JITTER * median].mean())


def _is_round(step: float) -> bool:
    """Whether someone may have chosen a step in seconds: it has two digits, or is an eighth."""
    return math.isclose(float(f"{step:.2g}"), step, rel_tol=_ROUND) or step == 1 / 8


def _logging_interval(seconds: float) -> float | None:
    """The interval that people set loggers to, if one is that near."""
    return next((each for each in _LOGGING_INTERVALS if abs(seconds / each - 1) < _NEAR_AN_INTERVAL), None)


def _are_ticks(numbers: Array) -> bool:
    """.NET's times look like nanoseconds of about 1990, but step like a logger only as ticks."""
    is_recent = unit_since_1970((numbers[0] - _TICKS_TO_1970) * _DOT_NET_TICK) == "s"
    return is_recent and _logging_interval(_usual_step(numbers) * _DOT_NET_TICK) is not None


def unit_since_1970(number: float) -> str | None:
    """The unit in which a number is a recent time since 1970, if there is one."""
    low, high = _SINCE_1970
    return next((unit for unit in ("s", "ms", "us", "ns") if low < number * UNITS[unit] < high), None)


def sure_form(numbers: Array, share: float = 1.0) -> str | None:
    """The form in which that share of the numbers are dates by their looks alone, if there is one."""
    return next((form for form in _SURE_FORMS if np.mean(np.isfinite(_seconds(numbers, form))) >= share), None)


def _counted(numbers: Array, unit: float) -> Timeline:
    if unit >= HOUR and numbers.min() >= 0 and numbers.max() * unit <= DAY:  # perhaps a time of day
        numbers = go_round(numbers, DAY / unit, CLOCK_CHANGE / unit)
    seconds = (numbers - numbers[0]) * unit
    start = float(numbers[0] * unit)
    if not _SINCE_1970[0] < start < _SINCE_1970[1] or unit > 1:
        return Timeline(seconds + start)
    return Timeline(np.round(seconds, 6), epoch=start)  # a float holds such a time to a quarter of a microsecond


def _as_format(form: str) -> str:
    return "".join(f"%{letter}" for letter in form)


def _seconds(numbers: Array, form: str) -> Array:
    """Return the seconds since 1970, or since midnight, of numbers whose digits have a form, and else NaN."""
    day_form, clock_form = re.findall("([^H]*)(.*)", form)[0]
    valid = _timeline.is_whole_within(numbers, 0, 10.0 ** _digits(form) - 1)
    date, clock = np.divmod(np.where(valid, numbers, 0).astype(np.int64), 10 ** _digits(clock_form))
    hour, minute, second = np.unravel_index(clock * 100 ** (3 - len(clock_form)), (100, 100, 100))
    seconds = hour * HOUR + minute * MINUTE + second
    if day_form:
        codes, dates = pd.factorize(date)
        days = _timeline.days_by_format(np.char.zfill(dates.astype(str), _digits(day_form)), _as_format(day_form))
        years = 1970 + days * DAY // YEAR
        seconds += DAY * np.where((years >= _YEARS[0]) & (years <= _YEARS[1]), days, np.nan)[codes]
    return np.where(valid & (hour <= 24) & (minute < 60) & (second < 60), seconds, np.nan)


def _digits(form: str) -> int:
    return sum(_DIGITS.get(letter, 2) for letter in form)


def _compact_form(numbers: Array, says_date: bool, has_unit: bool) -> str | None:
    """The form of dates or clocks without separators that the numbers bear out, if any."""
    if form := sure_form(numbers, _NEARLY_ALL):
        return form
    readings = {}
    for form in _OTHER_FORMS:
        if (
            1 <= numbers.max() / 10 ** (_digits(form) - 2) < 100
            and np.isfinite(seconds := _seconds(numbers, form)).all()
        ):
            readings[form] = go_round(seconds, DAY, CLOCK_CHANGE) if form.startswith("H") else seconds
    best = evenest(readings | {"plain": numbers})
    if "plain" in best:
        best = [form for form in best if "m" in form and (says_date or (has_unit and form == "Ym"))]
    elif min(map(_timeline.unevenness, readings.values())) > _RANDOM and not says_date:
        return None  # random arrivals are uneven under every reading, and so can bear none out
    formats = " or ".join(map(_as_format, best))
    if best and len(numbers) < _CONVINCING_ROWS and not says_date:
        raise UsageError(f"the times may have the form {formats}; {GIVE_THE_FORMAT}, or else {GIVE_THE_UNIT}")
    if len(best) > 1 and best != ["HM", "HMS"]:
        raise ModelError(f"the dates are ambiguous; {GIVE_THE_FORMAT}: {formats}")
    return best[0] if best else None


def _from_form(numbers: Array, form: str, notes: list[str]) -> Timeline:
    notes.append(f"Times are read as {_as_format(form)}.")
    pieces = np.array_split(numbers, len(numbers) // _SAMPLE + 1)  # to bound the memory that the fields take
    seconds = np.concatenate([_seconds(piece, form) for piece in pieces])
    if np.isnan(seconds).any():
        odd = numbers[np.isnan(seconds).argmax()]
        raise ModelError(f"{odd:.15g} is not a time like the others, {_as_format(form)}; mend it, or {GIVE_THE_UNIT}")
    if form.startswith("H"):
        return Timeline(go_round(seconds, DAY, CLOCK_CHANGE), local=True)
    return Timeline(seconds - seconds[0], epoch=float(seconds[0]), local=True)


def _serial_dates(numbers: Array, says_date: bool, is_modified_julian: bool, notes: list[str]) -> Timeline | None:
    """Days with a fraction show themselves by a step such as 1/1440, which nobody would choose in seconds."""
    least, most = numbers.min(), numbers.max()
    name = next((name for name, (_, low, high) in _SERIAL_DATES.items() if low < least <= most < high), None)
    step = _usual_step(numbers[:_SAMPLE])
    interval = _logging_interval(step * DAY)
    is_month = 28 < step < 31 and step != 30
    if name is None or (step * DAY > max(_LOGGING_INTERVALS) and not (says_date or is_month)):
        return None
    if not (interval or is_month) or (_is_round(step) and not says_date):
        raise UsageError(f"the time {numbers[0]:.10g} may be {name}; {GIVE_THE_UNIT}, d or s")
    notes.append(f"Each time is {name}, in days.")
    days_at_1970 = _MODIFIED_JULIAN_1970 if is_modified_julian else _SERIAL_DATES[name][0]
    seconds = np.round((numbers - numbers[0]) * DAY, 3)
    if interval:
        on_the_grid = np.round(seconds / interval) * interval
        seconds = np.where(np.abs(seconds - on_the_grid) < JITTER * interval, on_the_grid, seconds)
    return Timeline(seconds, epoch=(numbers[0] - days_at_1970) * DAY, local=True)


def seconds_into_the_day(numbers: Array, notes: list[str]) -> Array:
    """Read the numbers that stand beside a date: in the way that fills the day most evenly, and then most fully."""
    distinct, places = np.unique(numbers, return_inverse=True)
    readings = {
        "hours": distinct * HOUR,
        "%H%M": _seconds(distinct, "HM"),
        "%H%M%S": _seconds(distinct, "HMS"),
        "%H.%M": _seconds(np.round(distinct * 100, 6), "HM"),
        "fractions of a day": np.round(distinct * DAY, 1),
        "minutes": distinct * MINUTE,
        "seconds": distinct,
    }
    periods = _PERIODS_IN_A_DAY.get(distinct[-1])
    if periods and distinct[0] <= 1 and len(distinct) > periods / 2:
        readings[f"periods, of which a day has {periods}"] = (distinct - distinct[0]) * DAY / periods
    possible = {name: each for name, each in readings.items() if np.all((each >= 0) & (each <= DAY + HOUR))}
    if not possible:
        raise UsageError(f"the numbers beside the dates are no times of day; {GIVE_THE_UNIT}")
    name = max(evenest(possible), key=lambda each: np.ptp(possible[each]))
    notes.append(f"The time of day is read as {name}.")
    return np.asarray(possible[name][places])
