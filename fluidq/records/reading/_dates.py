"""Dates as text. 03/04 may be in March or in April, so each is read in every order, and the whole column decides."""

import re
import unicodedata
from datetime import date
from typing import NamedTuple

import numpy as np

from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq.records.reading._calendar import ANY_YEAR, DAY, day_numbers, evenest, go_round, unevenness

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents. Any start of a name stands for it.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_SAYS_NOTHING = re.compile(
    r"(mon|tue|wed|thu|fri|sat|sun)(day|s|sday|nesday|r|rs|rsday|urday)?|mo|di|mi|do|fr|sa|so"  # weekdays
    r"|(mon|diens|donners|frei|sams|sonn)tag|mittwoch|st|nd|rd|th|of|de|at|um|t|utc|gmt|z|[\u4e00-\ud7a3]"
)
_TOKENS = re.compile(r"[0-9]+|[^\W\d_]+")
_QUARTER_WEEK_OR_MONTH = re.compile(r"(\d{4})[- ]?([qwm])(\d\d?)(?:-(\d))?", re.ASCII)
_LONGEST = 60  # characters
_CENTURY = 36_525  # days
_LEAP_YEAR = 366  # days

Fields = tuple[int, int, int]  # year, month and day
ORDERS = {"day first": "%d/%m/%Y", "month first": "%m/%d/%Y", "year first": "%y/%m/%d"}


class Date(NamedTuple):
    """One date's fields under each order that can read it. `year_digits` is 0, 2 or 4."""

    text: str
    fields: dict[str, Fields]
    year_digits: int = 4


def month_number(text: str) -> int | None:
    """The number of a month, from its name."""
    return _MONTHS.get(_plain(text).strip(". "))


def _plain(text: str) -> str:
    if text.isascii():
        return text.lower()
    return "".join(each for each in unicodedata.normalize("NFKD", text.lower()) if not "\u0300" <= each <= "\u036f")


def parse_date(text: str) -> Date | None:
    """Return the ways to read a date, or None if the text is not one."""
    if len(text) > _LONGEST:
        return None
    plain = _plain(text).strip()
    if found := _QUARTER_WEEK_OR_MONTH.fullmatch(plain):
        return _period(text, int(found[1]), found[2], int(found[3]), int(found[4] or 1))
    tokens = [token for token in _TOKENS.findall(plain) if not _SAYS_NOTHING.fullmatch(token)]
    numbers = [token for token in tokens if "0" <= token[0] <= "9"]
    words = [token for token in tokens if token not in numbers]
    if len(words) == 1 and words[0] in _MONTHS:
        return _with_a_named_month(text, _MONTHS[words[0]], numbers)
    return None if words else _in_numbers(text, numbers)


def _in_any_order(text: str, year: int, month: int, day: int, year_digits: int = 4) -> Date:
    return Date(text, dict.fromkeys(ORDERS, (year, month, day)), year_digits)


def _period(text: str, year: int, letter: str, number: int, weekday: int) -> Date | None:
    if letter != "w":
        return _in_any_order(text, year, 3 * number - 2 if letter == "q" else number, 1)
    try:
        day = date.fromisocalendar(year, number, weekday)
    except ValueError:
        return None
    return _in_any_order(text, day.year, day.month, day.day)


def _with_a_named_month(text: str, month: int, numbers: list[str]) -> Date | None:
    match [len(each) for each in numbers], [int(each) for each in numbers]:
        case ([1 | 2, 4], [day, year]) | ([4, 1 | 2], [year, day]):
            return _in_any_order(text, year, month, day)
        case [4], [year]:
            return _in_any_order(text, year, month, 1)
        case [1 | 2, 1 | 2], [first, last]:
            return Date(text, {"day first": (last, month, first), "year first": (first, month, last)}, year_digits=2)
        case [1 | 2], [number]:  # "May 24" is a day, and a spreadsheet's "May-24" a month
            is_a_month = number > 31 or bool(re.fullmatch(r"\s*[^\W\d]+-\d\d\s*", text))
            if is_a_month:
                return _in_any_order(text, number, month, 1, year_digits=2)
            return _in_any_order(text, ANY_YEAR, month, number, year_digits=0)
    return None


def _in_numbers(text: str, numbers: list[str]) -> Date | None:
    match [len(each) for each in numbers], [int(each) for each in numbers]:
        case [4, 1 | 2, 1 | 2], [year, month, day]:
            return _in_any_order(text, year, month, day)
        case [1 | 2, 1 | 2, 4], [first, second, year]:
            return Date(text, {"day first": (year, second, first), "month first": (year, first, second)})
        case [1 | 2, 1 | 2, 1 | 2], [first, second, last]:
            orders = [(last, second, first), (last, first, second), (first, second, last)]
            return Date(text, dict(zip(ORDERS, orders, strict=True)), year_digits=2)
        case ([4, 1 | 2], [year, month]) | ([1 | 2, 4], [month, year]):
            return _in_any_order(text, year, month, 1)
        case [4, 3], [year, day] if 1 <= day <= _LEAP_YEAR and 1000 <= year < 9999:
            found = date.fromordinal(date(year, 1, 1).toordinal() + day - 1)
            return _in_any_order(text, found.year, found.month, found.day)
        case [1 | 2, 1 | 2], [first, second]:
            fields = {"day first": (ANY_YEAR, second, first), "month first": (ANY_YEAR, first, second)}
            return Date(text, fields, year_digits=0)
        case [8], _:
            digits = numbers[0]
            is_year_first = digits[:2] in ("18", "19", "20", "21") and 1 <= int(digits[4:6]) <= 12
            cut = [digits[:4], digits[4:6], digits[6:]] if is_year_first else [digits[:2], digits[2:4], digits[4:]]
            return _in_numbers(text, cut)
        case [6], _:
            return _in_numbers(text, [numbers[0][:2], numbers[0][2:4], numbers[0][4:]])
    return None


def choose_days(origin: str, dates: list[Date], codes: Array, clock: Array, notes: list[str]) -> Array:
    """Return each row's days since 1970. Row i has the date `dates[codes[i]]`, and `clock[i]` seconds into it."""
    used = np.flatnonzero(np.bincount(codes))
    readings: dict[str, Array] = {}
    unfit = []
    for order in ORDERS:
        year, month, day = np.array([each.fields.get(order, (0, 0, 0)) for each in dates]).T
        days = day_numbers(year, month, day)
        impossible = used[np.isnan(days[used])]
        if len(impossible):
            unfit.append(impossible[0])
        elif not any(np.ptp((days - other)[used]) == 0 for other in readings.values()):
            readings[order] = days
    if not readings:
        raise ModelError(
            f"{origin}: '{dates[max(unfit)].text.strip()}' is not a date like the others; mend it, or give the date "
            "format (--date-format), such as %d/%m/%Y %H:%M"
        )
    first = dates[codes[0]]

    def by_row(order: str) -> Array:
        days = readings[order][codes]
        if first.year_digits == 4:
            return np.asarray(days)
        period = _CENTURY if first.year_digits else _LEAP_YEAR
        return go_round(days, period, least_jump=period / 2)

    orders = list(readings)
    if len(orders) > 1:
        orders = evenest({order: unevenness(np.sort(by_row(order) * DAY + clock)) for order in orders})
    has_dots = re.search(r"\d\. ?\d", first.text) is not None  # nobody who writes dots puts the month first
    if len(orders) > 1 and not (has_dots and orders[0] == "day first"):
        formats = " or ".join(_format_like(first, order) for order in orders)
        raise ModelError(f"{origin}: the dates are ambiguous; give the date format (--date-format): {formats}")
    if len(set(first.fields.values())) > 1 and len(used) > 1:
        notes.append(f"Dates have the {orders[0]}.")
    if not first.year_digits:
        notes.append(f"The dates have no year, and are shown from {ANY_YEAR}.")
    return by_row(orders[0])


def _format_like(example: Date, order: str) -> str:
    """The format of an order, with the example's separator and length of year."""
    separator = re.search(r"(?<=\d)[-./ ]", example.text.strip())
    year = {0: "", 2: "/%y", 4: "/%Y"}[example.year_digits]
    pattern = ORDERS[order].replace("/%Y", year)
    if re.search(r"[^\W\d]{3}", example.text):
        pattern = pattern.replace("%m", "%b")
    return pattern.replace("/", separator[0] if separator else "")
