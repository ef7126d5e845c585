"""A column of dates, times of day or durations: as text, by a given format, or as NumPy's own types.

A long column has few distinct pieces. Each stamp is cut at its first colon into a head, such as "1 May 2024 7", and a
tail, such as "05:00 PM UTC", and each distinct piece is read once.
"""

import math
import re
import warnings
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np
import pandas as pd

from fluidq._errors import UsageError
from fluidq._types import Array
from fluidq.files import Column
from fluidq.records.reading._calendar import ANY_YEAR, DAY, HOUR, MINUTE
from fluidq.records.reading._dates import Date, parse_date

_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}"
# Rarer forms are rewritten as common ones, if a column's first cell has the form.
_REWRITES = [
    (re.compile(pattern, re.MULTILINE | re.ASCII), replacement)
    for pattern, replacement in [
        (r"(?:(?<=[\dA-Z]) (?:-|to|bis) |(?<=:\d\d)-(?=\d\d?:\d\d$)(?<![T ]\d\d:\d\d:\d\d-)(?<!T\d\d:\d\d-)).*", ""),
        (r"(?:(?<=\d)|(?<=Z))/\d{4}-.*", ""),  # this and the last: a range stands for its start
        (r"^(\d{8}|\d{6})(?:[T _:-]|(?=\d{6}Z))(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),  # 20240501T190000
        (rf"^(\d{{8}}|{_DATE})[T _:-](\d\d)(\d\d)(?!\d)", r"\1 \2:\3"),  # 20240501:1900
        (r"([/A-Za-z]\d{4}):", r"\1 "),  # a web server's 01/May/2024:19:00:00
        (rf"^({_DATE})[T _-](\d\d?)[-.](\d\d)[-.](\d\d)", r"\1 \2:\3:\4"),  # 1.5.2024 19.00.00
        (rf"^({_DATE})[T _](\d\d?)[-.](\d\d)", r"\1 \2:\3"),
        (r"\b(\d\d?)h(\d\d)\b", r"\1:\2"),  # 19h00
        (r"(?<![:\d])(\d\d?)(?= ?[AaPp]\.?[Mm]\b)", r"\1:00"),  # 7 PM
        (rf"^({_DATE}[T ]\d\d?)$", r"\1:00"),  # 2024-05-01 19
    ]
]
_RANGES = 2  # the first of these are tried only on a cell with two dates or two clocks
_TWO_TIMES = re.compile(rf"\d:\d\d.*(?: - | to | bis |-|/).*\d:\d\d|{_DATE}(?: - | to | bis |/){_DATE}")
_FRACTION = re.compile(r"(?<=:\d\d:\d\d)([.,][0-9]+)")
_HEAD = re.compile(r"(.*?)(\d{1,6})", re.ASCII | re.DOTALL)
_TAIL = re.compile(
    r"(?P<minute>[0-5]?\d)(?::(?P<second>[0-5]?\d|60))?(?:[.,:](?P<fraction>\d+))?(?!\d)"
    r"\s*(?:(?P<half>[AaPp])\.? ?[Mm]\b\.?|Uhr|h\b)?"
    r"\s*(?P<zone>Z\b|[A-Z]{1,3}[TCZ]\b(?<!OCT)(?<!DEC))?"
    r"\s*(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?(?!\d))?"
    r"(?:\s*(?:[A-Z]{3,4}$|[(\[].*[)\]]|[A-Z][a-z]+/\w+))?"  # the zone again, by name
    r"(?P<rest>.*)",
    re.ASCII | re.DOTALL,
)
# Hours ahead of UTC. Another zone's name leaves the time local, and its changes are then found in the data.
_ZONES = {"Z": 0, "UTC": 0, "UT": 0, "GMT": 0, "WET": 0, "BST": 1, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_DURATION = re.compile(r"\s*(-?\d+ days?\b|P(\d+D|T\d))")
_NO_DAY = re.compile(r"|1899-12-3[01]|1900-01-01")  # a spreadsheet gives these to a bare time of day
_NO_DATE, _BAD_DATE = -1, -2


class Stamps(NamedTuple):
    """Row i lies `clock[i]` seconds into the date `dates[codes[i]]`.

    Without `dates`, `clock` counts from `epoch` seconds after 1970, or else from midnight or any other start.
    `fields` is the greatest number of fields in a clock: 2 for 19:00, and 3 for 19:00:00.
    """

    clock: Array
    codes: Array
    dates: list[Date]
    epoch: float | None
    zoned: bool
    is_duration: bool
    fields: int


class _Tail(NamedTuple):
    """What follows the hour. `seconds` has the zone taken off, and `half` is 0 for AM, 1 for PM, and else -1."""

    seconds: float = math.nan
    half: int = -1
    rest: str = ""
    zoned: bool = False
    fields: int = 0


class StampReader:
    """Collects the chunks of one column."""

    def __init__(self, date_format: str | None, zoned: bool) -> None:
        self._format = date_format
        self._zoned = zoned
        self._is_duration = False
        self._fields = 0
        self._epoch: float | None = None
        self._clocks: list[Array] = []
        self._codes: list[Array] = []
        self._dates: list[Date] = []
        self._code_of: dict[str, int] = {}

    def add(self, cells: Column) -> Array:
        """Read a chunk, and return whether each cell holds a time."""
        codes = np.full(len(cells), _NO_DATE, np.int32)
        if self._format and not (isinstance(cells, np.ndarray) and cells.dtype.kind in "mM"):
            clock = self._from_numpy(by_format(cells, self._format))
            self._zoned = "%z" in self._format.lower()
        elif isinstance(cells, np.ndarray):
            clock = self._from_numpy(cells)
        elif self._is_duration or _DURATION.match(cells[0]):
            clock = self._from_numpy(_durations(cells))
        else:
            clock, codes = self._from_text(cells)
        # Among dates a bare time of day is out of place.
        valid = ~np.isnan(clock) & (codes >= (0 if self._dates else _NO_DATE))
        self._clocks.append(clock)
        self._codes.append(codes)
        return np.asarray(valid)

    def finish(self, kept: Array) -> Stamps:
        """Return the rows that are `kept`."""
        clock = np.concatenate(self._clocks)[kept]
        codes = np.concatenate(self._codes)[kept]
        self._clocks.clear()
        self._codes.clear()
        dates = self._dates if codes.min() >= 0 else []
        return Stamps(clock, codes, dates, self._epoch, self._zoned, self._is_duration, self._fields)

    def _from_numpy(self, times: Array) -> Array:
        second = np.timedelta64(1, "s")
        known = times[~np.isnat(times)]
        if times.dtype.kind == "m":
            self._is_duration = True
            return np.asarray(times / second)
        if self._epoch is None and len(known):
            self._epoch = float(known[0].astype("datetime64[D]").astype(np.int64)) * DAY
        return np.asarray((times - np.datetime64(int(self._epoch or 0), "s")) / second)

    def _from_text(self, cells: Sequence[str]) -> tuple[Array, Array]:
        texts, fractions = _prepared(cells)
        before_colon, after_colon = _cut_at_colon(texts)
        head_codes, head_texts = pd.factorize(np.array(before_colon, dtype=object))
        tail_codes, tail_texts = pd.factorize(np.array(after_colon, dtype=object))
        tails = [_read_tail(text) for text in tail_texts]
        self._zoned |= any(tail.zoned for tail in tails)
        self._fields = max(self._fields, *(tail.fields for tail in tails))

        # A date may go on after the clock, as in "May 1 19:00:00 2024", and a cell may have no clock at all.
        endings = [tail.rest if text else "\n" for text, tail in zip(tail_texts, tails, strict=True)]
        ending_codes, ending_texts = pd.factorize(np.array(endings, dtype=object))
        pair_codes, pairs = pd.factorize(head_codes * len(ending_texts) + ending_codes[tail_codes])
        heads, ends = np.divmod(pairs, len(ending_texts))
        read = [self._read_head(head, end) for head, end in zip(head_texts[heads], ending_texts[ends], strict=True)]
        codes = np.array([code for code, _ in read], np.int32)[pair_codes]
        hour = np.array([hour for _, hour in read])[pair_codes]

        half = np.array([tail.half for tail in tails])[tail_codes]
        hour = np.where((half >= 0) & (hour <= 12), hour % 12 + 12 * half, hour)
        seconds = np.array([tail.seconds for tail in tails])[tail_codes]
        return hour * HOUR + seconds + fractions, codes

    def _read_head(self, head: str, ending: str) -> tuple[int, float]:
        """Return the code of the date, and the hour."""
        if ending == "\n":
            return self._code(head) if head.strip() else _BAD_DATE, 0.0
        found = _HEAD.fullmatch(head)
        if found is None:
            return _BAD_DATE, math.nan
        code = self._code(f"{found[1].removesuffix('T')} {ending}")
        hour = float(found[2])
        return code, math.nan if code >= 0 and hour > 24 else hour

    def _code(self, text: str) -> int:
        text = text.strip()
        if text not in self._code_of:
            if _NO_DAY.fullmatch(text) and (not text or not self._dates) and self._fields:
                return _NO_DATE
            if date := parse_date(text):
                self._code_of[text] = len(self._dates)
                self._dates.append(date)
        return self._code_of.get(text, _BAD_DATE)


def _cut_at_colon(texts: Sequence[str]) -> tuple[list[str], list[str]]:
    """What comes before the first colon of each text, and what after."""
    pieces = list(chain.from_iterable(map(str.partition, texts, repeat(":"))))
    return pieces[0::3], pieces[2::3]


def _prepared(cells: Sequence[str]) -> tuple[Sequence[str], Array | float]:
    """Rewrite rare forms, and lift out fractions of seconds, which would make every tail distinct."""
    joined = "\n".join(cells)
    if joined.count("\n") != len(cells) - 1:
        return cells, 0.0
    text = joined if joined.isascii() else re.sub("[\u00a0\u202f]", " ", joined).replace("\u2013", "-")
    first = text.partition("\n")[0].strip()
    for pattern, replacement in _REWRITES[0 if _TWO_TIMES.search(first) else _RANGES :]:
        if pattern.search(first):
            first = pattern.sub(replacement, first)
            text = pattern.sub(replacement, "\n".join(map(str.strip, text.split("\n"))))
    if _FRACTION.search(first) and len(parts := _FRACTION.split(text)) == 2 * len(cells) + 1:
        fractions = np.array(" ".join(parts[1::2]).replace(",", ".").split(), dtype=float)
        return "".join(parts[::2]).split("\n"), fractions
    return cells if text is joined else text.split("\n"), 0.0


@lru_cache(maxsize=8192)  # the seconds of an hour, in the morning and after noon
def _read_tail(text: str) -> _Tail:
    if not text:
        return _Tail(seconds=0.0)
    found = _TAIL.fullmatch(text.strip())
    if found is None or (found["fraction"] and not found["second"]):
        return _Tail()
    seconds = MINUTE * int(found["minute"]) + float(f"{found['second'] or 0}.{found['fraction'] or 0}")
    ahead = _ZONES.get(found["zone"])
    if found["sign"]:
        size = int(found["hours"]) + int(found["minutes"] or 0) / 60
        seconds -= HOUR * (size if found["sign"] == "+" else -size)
    else:
        seconds -= HOUR * (ahead or 0)
    return _Tail(
        seconds=seconds,
        half="ap".index(found["half"].lower()) if found["half"] else -1,
        rest=found["rest"],
        zoned=bool(found["sign"]) or ahead is not None,
        fields=3 if found["second"] else 2,
    )


def _durations(cells: Sequence[str]) -> Array:
    try:
        return pd.to_timedelta(pd.Series(cells, dtype=object), errors="coerce").to_numpy()
    except (ValueError, OverflowError):
        return np.full(len(cells), np.timedelta64("NaT", "s"))


def as_text(cells: Column) -> Sequence[str]:
    """Return a column as text, in which whole numbers have no decimal point."""
    if isinstance(cells, np.ndarray):
        return [str(cell).removesuffix(".0") for cell in (cells if cells.dtype.kind in "mM" else cells.tolist())]
    return cells


def has_year(date_format: str) -> bool:
    """Whether a format gives the year."""
    return re.search("%[YyGcx]", date_format) is not None


def by_format(cells: Column, date_format: str) -> Array:
    """Return the cells as datetime64, with NaT for those that do not have the format."""
    texts = list(map(str.strip, as_text(cells)))
    try:
        if re.fullmatch(r"(%[YymdjHMS])+", date_format):  # a number loses the zeros at its start
            digits = len(datetime(ANY_YEAR, 1, 1).strftime(date_format))
            texts = [text and text.zfill(digits) for text in texts]
        if "%" in date_format and not has_year(date_format):
            texts = [f"{ANY_YEAR} {text}" for text in texts]
            date_format = f"%Y {date_format}"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _parsed(texts, date_format)
    except (ValueError, OverflowError, re.error) as error:
        raise UsageError(f"the date format cannot be used: {error!s:.100}") from None


def _parsed(texts: list[str], date_format: str) -> Array:
    """Parse by a format. Where it ends in minutes and seconds, those are read apart, as few of them are distinct."""

    def parse(cells: list[str], pattern: str) -> Array:
        codes, distinct = pd.factorize(np.array(cells, dtype=object))
        times = pd.to_datetime(distinct, format=pattern, utc=True, errors="coerce")
        return np.asarray(times.tz_localize(None).to_numpy()[codes])

    head_format, _, tail_format = date_format.partition(":")
    if not (head_format.endswith("%H") and tail_format in ("%M", "%M:%S")):
        return parse(texts, date_format)
    heads, tails = _cut_at_colon(texts)
    hours = parse(heads, head_format)
    within_the_hour = parse(tails, tail_format) - np.datetime64("1900-01-01")
    return np.asarray(hours + within_the_hour)
