"""Times that are numbers: dates without separators, a spreadsheet's serial dates, or a count of some unit."""

import math
import re

import numpy as np

from fluidq._errors import ModelError, UsageError
from fluidq._types import Array
from fluidq.records.reading._calendar import (
    DAY,
    HOUR,
    JITTER,
    MINUTE,
    UNITS,
    YEAR,
    Timeline,
    day_numbers,
    evenest,
    go_round,
    is_whole_within,
    unevenness,
)
from fluidq.records.reading._headings import DATE, Heading, time_unit_in, words_of

_DIGITS = {"Y": 4, "y": 2, "m": 2, "d": 2, "j": 3, "H": 2, "M": 2, "S": 2}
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
_LARGEST_PLAIN = 1e11  # seconds: over 3,000 years
# For each way to count days: the number of 1 January 1970, and the range that is taken for dates.
_SERIAL_DATES = {
    "a spreadsheet's date": (25_569.0, 20_000, 70_000),
    "a MATLAB date": (719_529.0, 714_000, 764_000),
    "a Julian date": (2_440_587.5, 2_435_000, 2_485_000),
}
_MODIFIED_JULIAN_1970 = 40_587.0
_LOGGING_INTERVALS = np.array(
    [1, 2, 5, 10, 15, 20, 30]
    + [MINUTE * count for count in (1, 2, 3, 5, 6, 10, 15, 20, 30)]
    + [HOUR * count for count in (1, 2, 3, 4, 6, 8, 12, 24, 168)]
)
_PERIODS_IN_A_DAY = {47: 48, 48: 48, 50: 48, 95: 96, 96: 96, 100: 96, 143: 144, 144: 144, 287: 288, 288: 288}


def timeline_of(origin: str, numbers: Array, heading: Heading, time_unit: str | None, notes: list[str]) -> Timeline:
    """Read a column of numbers as times."""
    if time_unit is not None:
        notes.append(f"Times are in {time_unit}.")
        return _counted(numbers, UNITS[time_unit])
    words = set(words_of(heading.text))
    if "of" in words:  # "time of day"
        words.discard("day")
    unit = _TICK if re.search(r"(?i)sysuptime|timeticks", heading.name) else time_unit_in(heading.text)
    says_date = bool(words & DATE)
    counts_seconds = unit is not None and unit <= 1
    form = None if counts_seconds else _compact_form(origin, numbers, says_date, has_unit=unit is not None)
    if form is not None:
        notes.append(f"Times are read as {_as_format(form)}.")
        return _from_form(origin, numbers, form)
    if not counts_seconds and (since_1970 := unit_since_1970(numbers[0])):
        notes.append(f"Times are in {since_1970} since 1970.")
        return _counted(numbers, UNITS[since_1970])
    if unit in (None, DAY) and (serial := _serial_dates(origin, numbers, words, notes)):
        return serial
    are_years = _YEARS[0] <= numbers.min() and numbers.max() <= _YEARS[1]
    if are_years and (unit == YEAR or (says_date and unit is None)):
        notes.append("Times are years.")
        if not np.isnan(days := day_numbers(numbers, 1, 1)).any():
            return Timeline((days - days[0]) * DAY, epoch=float(days[0]) * DAY)
        return Timeline((numbers - numbers[0]) * YEAR, epoch=(numbers[0] - 1970) * YEAR)
    if unit is not None:
        notes.append(f"Times are in the unit that their heading names, of {unit:g} s.")
        return _counted(numbers, unit)
    if says_date or abs(numbers[0]) > _LARGEST_PLAIN:
        raise UsageError(
            f"{origin}: the time {numbers[0]:.15g} is no date of a known form; give the time unit (--time-unit) or the "
            "date format (--date-format)"
        )
    if doubt := _doubt_about_seconds(numbers[:_SAMPLE]):
        raise UsageError(
            f"{origin}: the times may not be seconds, since {doubt}; give the time unit (--time-unit) or the date "
            "format (--date-format)"
        )
    notes.append("Times are in s (assumed).")
    return _counted(numbers, 1.0)._replace(is_unit_assumed=True)


def _doubt_about_seconds(numbers: Array) -> str | None:
    """Say what speaks against plain seconds, if a meter's steps show the marks of a clock or a calendar."""
    steps = np.diff(numbers)
    step = _usual_step(numbers)
    is_usual = np.abs(np.abs(steps) - step) < JITTER * step
    if np.mean(is_usual) < _MOSTLY:
        return None
    is_round = _is_round(step)
    if not is_round and step < 1 and any(_logging_interval(step * unit) for unit in (HOUR, DAY)):
        return f"their step of {step:.4g} is a round part of an hour or a day"
    jumps = np.flatnonzero(~is_usual)
    _, counts = np.unique(np.round(steps[jumps] / step), return_counts=True)
    skips_alike = len(jumps) > 1 and counts.max() > max(len(jumps) / 2, 1) and np.median(steps[jumps]) > 3 * step
    return "they jump again and again, as the digits of a clock do" if skips_alike else None


def _usual_step(numbers: Array) -> float:
    """The mean of the steps near their median, since few decimals make equal steps differ; 0 if there are none."""
    steps = np.diff(np.unique(numbers))
    if not len(steps):
        return 0.0
    median = np.quantile(steps, 0.5, method="lower")
    return float(steps[np.abs(steps - median) <= JITTER * median].mean())


def _is_round(step: float) -> bool:
    """Whether someone may have chosen a step in seconds: it has two digits, or is an eighth."""
    return math.isclose(float(f"{step:.2g}"), step, rel_tol=_ROUND) or step == 1 / 8


def _logging_interval(seconds: float) -> float | None:
    """The interval that people set loggers to, if one is that near."""
    matching = _LOGGING_INTERVALS[np.abs(seconds / _LOGGING_INTERVALS - 1) < _NEAR_AN_INTERVAL]
    return float(matching[0]) if len(matching) else None


def unit_since_1970(number: float) -> str | None:
    """The unit in which a number is a recent time since 1970, if there is one."""
    low, high = _SINCE_1970
    return next((unit for unit in ("s", "ms", "us", "ns") if low < number * UNITS[unit] < high), None)


def are_dates(numbers: Array) -> bool:
    """Whether numbers are times by their looks alone."""
    return any(not np.isnan(_seconds(numbers, form)).any() for form in _SURE_FORMS)


def _counted(numbers: Array, unit: float) -> Timeline:
    if unit >= HOUR and numbers.min() >= 0 and numbers.max() * unit <= DAY:  # perhaps a time of day
        numbers = go_round(numbers, DAY / unit, least_jump=2 * HOUR / unit)
    seconds = (numbers - numbers[0]) * unit
    start = float(numbers[0] * unit)
    if not _SINCE_1970[0] < start < _SINCE_1970[1] or unit > 1:
        return Timeline(seconds + start)
    return Timeline(np.round(seconds, 6), epoch=start)  # a float holds such a time to a quarter of a microsecond


def _as_format(form: str) -> str:
    return "".join(f"%{letter}" for letter in form)


def _seconds(numbers: Array, form: str) -> Array:
    """Return the seconds since 1970, or since midnight, of numbers whose digits have a form, and else NaN."""
    valid = is_whole_within(numbers, 0, 10.0 ** sum(_DIGITS[letter] for letter in form) - 1)
    rest = np.where(valid, numbers, 0).astype(np.int64)
    fields: dict[str, Array] = {}
    for letter in reversed(form):
        rest, field = np.divmod(rest, 10 ** _DIGITS[letter])
        fields[letter] = field.astype(np.int16)
    hour, minute, second = (fields.get(letter, np.int16(0)) for letter in "HMS")
    valid &= (hour <= 24) & (minute < 60) & (second < 60)
    seconds = hour * HOUR + minute * MINUTE + second
    if "Y" in fields:
        valid &= (fields["Y"] >= _YEARS[0]) & (fields["Y"] <= _YEARS[1])
    if "j" in fields:
        valid &= (fields["j"] >= 1) & (fields["j"] <= 366)
        seconds = seconds + DAY * (day_numbers(fields["Y"], 1, 1) + fields["j"] - 1)
    elif "m" in fields:
        year = fields["Y"] if "Y" in fields else fields["y"]
        seconds = seconds + DAY * day_numbers(year, fields["m"], fields.get("d", 1))
    return np.where(valid, seconds, np.nan)


def _compact_form(origin: str, numbers: Array, says_date: bool, has_unit: bool) -> str | None:
    """The form of dates or clocks without separators that the numbers bear out, if any."""
    sample = numbers[:_SAMPLE]
    for form in _SURE_FORMS:
        if np.mean(~np.isnan(_seconds(sample, form))) >= _NEARLY_ALL:
            return form
    uneven = {}
    for form in _OTHER_FORMS:
        seconds = _seconds(sample, form)
        is_clock = form.startswith("H")
        has_its_digits = sample.max() >= 10 ** (sum(_DIGITS[letter] for letter in form) - 2)
        if has_its_digits and not np.isnan(seconds).any():
            uneven[form] = unevenness(go_round(seconds, DAY, 2 * HOUR) if is_clock else seconds)
    if not uneven:
        return None
    plain = unevenness(sample)
    best = evenest(uneven | {"plain": plain})
    if "plain" in best:
        best = [form for form in best if form != "plain" and "m" in form and (says_date or (has_unit and form == "Ym"))]
    elif min(uneven.values()) > _RANDOM and not says_date:
        return None  # random arrivals are uneven under every reading, and so can bear none out
    if best and len(sample) < _CONVINCING_ROWS and not says_date:
        raise UsageError(
            f"{origin}: the times may have the form {_as_format(best[0])}; give that as the date format "
            "(--date-format), or else the time unit (--time-unit)"
        )
    if best == ["HM", "HMS"]:
        return "HM"
    if len(best) > 1:
        formats = " or ".join(map(_as_format, best))
        raise ModelError(f"{origin}: the dates are ambiguous; give the date format (--date-format): {formats}")
    return best[0] if best else None


def _from_form(origin: str, numbers: Array, form: str) -> Timeline:
    pieces = np.array_split(numbers, len(numbers) // _SAMPLE + 1)  # to bound the memory that the fields take
    seconds = np.concatenate([_seconds(piece, form) for piece in pieces])
    if np.isnan(seconds).any():
        raise ModelError(
            f"{origin}: {numbers[np.isnan(seconds)][0]:.15g} is not a time like the others, which are "
            f"{_as_format(form)}; mend it, or give the time unit (--time-unit)"
        )
    if form.startswith("H"):
        return Timeline(go_round(seconds, DAY, 2 * HOUR), local=True)
    return Timeline(seconds - seconds[0], epoch=float(seconds[0]), local=True)


def _serial_dates(origin: str, numbers: Array, words: set[str], notes: list[str]) -> Timeline | None:
    """Days with a fraction show themselves by a step such as 1/1440, which nobody would choose in seconds."""
    fitting = [name for name, (_, low, high) in _SERIAL_DATES.items() if low < numbers.min() <= numbers.max() < high]
    if not fitting:
        return None
    name = fitting[0]
    says_date = bool(words & DATE)
    step = _usual_step(numbers[:_SAMPLE]) or 1.0
    interval = _logging_interval(step * DAY)
    is_month = 28 < step < 31 and step != 30
    is_round_in_seconds = _is_round(step)
    if step * DAY > _LOGGING_INTERVALS.max() and not (says_date or is_month):
        return None
    is_borne_out = (interval or is_month) and (says_date or not is_round_in_seconds)
    if not is_borne_out:
        raise UsageError(
            f"{origin}: the time {numbers[0]:.10g} may be {name}; give the time unit (--time-unit), d or s"
        )
    notes.append(f"Each time is {name}, in days.")
    days_at_1970 = _MODIFIED_JULIAN_1970 if "mjd" in words else _SERIAL_DATES[name][0]
    seconds = np.round((numbers - numbers[0]) * DAY, 3)
    if interval:
        on_the_grid = np.round(seconds / interval) * interval
        seconds = np.where(np.abs(seconds - on_the_grid) < JITTER * interval, on_the_grid, seconds)
    return Timeline(seconds, epoch=(numbers[0] - days_at_1970) * DAY, local=True)


def seconds_into_the_day(origin: str, numbers: Array, unit: float | None, notes: list[str]) -> Array:
    """Read the numbers that stand beside a date: in the way that fills the day most evenly, and then most fully."""
    if unit is not None:
        return numbers * unit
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
    longest_day = DAY + HOUR
    possible = {name: each for name, each in readings.items() if np.all((each >= 0) & (each <= longest_day))}
    if not possible:
        raise UsageError(
            f"{origin}: the numbers beside the dates are no times of day; give the time unit (--time-unit)"
        )
    even = evenest({name: unevenness(seconds) for name, seconds in possible.items()})
    name = max(even, key=lambda each: np.ptp(possible[each]))
    notes.append(f"The time of day is read as {name}.")
    return np.asarray(possible[name][places])
