"""Dates as text. 03/04 may be in March or in April, so pandas reads them in every order, and the column decides."""

import re
from collections import Counter
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np

from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq._units import DAY
from fluidq.records.reading._headings import plain_letters
from fluidq.records.reading._timeline import ANY_YEAR, days_by_format, evenest, go_round

# pandas knows only the names of the machine's own language, so Babel gives those of western Europe.
_LANGUAGES = ("en", "de", "de_AT", "fr", "es", "it", "pt", "nl", "sv", "da", "nb")
_SAYS_NOTHING = re.compile(r"st|nd|rd|th|of|de|at|um|a|as|las?|alle|om|kl|t|utc|gmt|z|feira|[\u4e00-\ud7a3]")
# Before the formats are tried: a named month is "m5", the third day of a year "j003", and a missing year "y2000".
_REWRITES = (
    (r"^((?:1[89]|2[01])\d\d)(0[1-9]|1[012])(\d\d)$", r"\1 \2 \3"),
    (r"^(\d\d)(\d\d)(\d\d|\d{4})$", r"\1 \2 \3"),
    (r"^(\d{4}) q (\d)$", lambda found: f"{found[1]} m{3 * int(found[2]) - 2}"),
    (r"^(\d{4}) m ", r"\1 m"),
    (r"^(\d{4} w \d+)$", r"\1 1"),
    (r"^(\d{4}) (\d{3})$", r"\1 j\2"),
    (r"^(m\d+) (3[2-9]|[4-9]\d)$", r"\1 y \2"),
    (r"^(m?\d\d? m?\d\d?)$", rf"\1 y{ANY_YEAR}"),
)
_ANY_ORDER = (
    *("%Y %m %d", "%d m%m %Y", "m%m %d %Y", "%Y m%m %d", "%d m%m y%Y", "m%m %d y%Y", "%Y j%j", "%G w %V %u"),
    *("%Y %m", "%m %Y", "m%m %Y", "%Y m%m", "m%m y %y"),
)
_ORDERS = {
    "day first": ("%d %m %Y", "%d %m %y", "%d %m y%Y", "%d m%m %y", "m%m %d %y"),
    "month first": ("%m %d %Y", "%m %d %y", "%m %d y%Y"),
    "year first": ("%y %m %d", "%y m%m %d"),
}
_CENTURY, LEAP_YEAR = 36_525, 366  # days
GIVE_THE_FORMAT = "give the date format (--date-format)"


def month_number(text: str) -> int | None:
    """The number of a month, from the start of its name."""
    found = re.fullmatch(r"m(\d+)", _fields(text))
    return int(found[1]) if found else None


@cache
def _named_fields() -> dict[str, str]:
    """What each start of a name stands for: "m5" for a month's, unless another starts so too; "" for a weekday's."""
    from babel.dates import get_day_names, get_month_names

    def starts(names_in: Callable[..., Any], shortest: int) -> set[tuple[str, int]]:
        tables = (names_in(width, locale=each) for each in _LANGUAGES for width in ("wide", "abbreviated"))
        names = [("".join(_words(name)), number) for table in tables for number, name in table.items()]
        return {(name[:end], number) for name, number in names for end in range(shortest, len(name) + 1)}

    months = starts(get_month_names, 3) | {("maerz", 3), ("mrz", 3)}  # as German is typed, and as Excel writes it
    counts = Counter(start for start, _ in months)
    weekdays = {start: "" for start, _ in starts(get_day_names, 2)}
    return weekdays | {start: f"m{number}" for start, number in months if counts[start] == 1}


def _words(text: str) -> list[str]:
    return [word for word in re.findall(r"[0-9]+|[^\W\d_]+", plain_letters(text)) if not _SAYS_NOTHING.fullmatch(word)]


def _fields(text: str) -> str:
    """A date as its fields alone, between spaces."""
    fields = (word if word.isdigit() else _named_fields().get(word, word) for word in _words(text))
    return " ".join(filter(None, fields))


def _tidy(text: str) -> str:
    text = _fields(re.sub(r"^([^\W\d]+)-(\d\d)$", r"\1 y \2", text))  # a spreadsheet's "May-24" is a month
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    return text


@lru_cache(maxsize=1)  # a column's dates are first told from its other cells, and then put in order
def read_dates(texts: tuple[str, ...]) -> dict[str, Array]:
    """Return the days since 1970 under each order of the fields, with NaN where a text is no date under it."""
    tidy = np.array([_tidy(text[:100]) for text in texts], dtype=object)

    def filled(days: Array, formats: tuple[str, ...]) -> Array:
        days = days.copy()
        for each in formats:
            if (left := np.isnan(days) & (tidy != "")).any():
                days[left] = days_by_format(tidy[left], each)
        return days

    plain = filled(np.full(len(texts), np.nan), _ANY_ORDER)
    return {order: filled(plain, formats) for order, formats in _ORDERS.items()}


def choose_days(texts: tuple[str, ...], codes: Array, clock: Array, notes: list[str]) -> Array:
    """Return each row's days since 1970. Row i has the date `texts[codes[i]]`, and `clock[i]` seconds into it."""
    readings = read_dates(texts)
    used = np.flatnonzero(np.bincount(codes))
    example = texts[codes[0]]
    tidy = _tidy(example)
    period = LEAP_YEAR if f"y{ANY_YEAR}" in tidy else None if re.search(r"\d{4}", tidy) else _CENTURY
    fitting: dict[str, Array] = {}
    for order, days in readings.items():
        if not np.isnan(days[used]).any() and all(np.ptp((days - readings[other])[used]) for other in fitting):
            fitting[order] = go_round(days[codes], period) if period else days[codes]
    if not fitting:
        unfit = texts[max(used[np.isnan(days[used])][0] for days in readings.values())]
        raise ModelError(f"'{unfit}' is not a date like the others; mend it, or {GIVE_THE_FORMAT}, such as %d/%m/%Y")
    orders = list(fitting)
    if len(orders) > 1:
        orders = evenest({order: np.sort(days * DAY + clock) for order, days in fitting.items()})
    has_dots = re.search(r"\d\. ?\d", example) is not None  # nobody who writes dots puts the month first
    if len(orders) > 1 and not (has_dots and orders[0] == "day first"):
        separator = re.findall(r"(?<=\d)[-./ ]|$", example)[0]
        forms = (form for order in orders for form in _ORDERS[order] if np.isfinite(days_by_format([tidy], form)))
        shown = " or ".join(form.replace(" y%Y", "").replace("m%m", "%b").replace(" ", separator) for form in forms)
        raise ModelError(f"the dates are ambiguous; {GIVE_THE_FORMAT}: {shown}")
    if len(used) > 1 and not np.array_equal(readings["day first"], readings["month first"], equal_nan=True):
        notes.append(f"Dates have the {orders[0]}.")
    if period == LEAP_YEAR:
        notes.append(f"The dates have no year, and are shown from {ANY_YEAR}.")
    return fitting[orders[0]]
