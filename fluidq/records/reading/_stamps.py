"""A column of dates, times of day or durations: as text, by a given format, or typed.

PyArrow reads ISO 8601. Any other long column has few distinct pieces: each stamp is cut at its first colon into a head,
such as "1 May 2024 7", and a tail, such as "05:00 PM UTC", and each distinct piece is read once.
"""

import re
import warnings
from contextlib import suppress
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from fluidq._errors import UsageError
from fluidq._types import Array
from fluidq.records.reading._calendar import ANY_YEAR, DAY, HOUR, MINUTE
from fluidq.records.reading._dates import read_dates

_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}"
# Rarer forms are rewritten as common ones, if a column's first cell has the form.
_REWRITES = (
    ("[\u00a0\u202f]", " "),
    ("\u2013", "-"),
    (r"^(.*?\d:\d\d.*?)(?: - | to | bis |/\d{4}-).*\d:\d\d.*$", r"\1"),  # these three: a range stands for its start
    (rf"^({_DATE})(?: - | to | bis |/){_DATE}$", r"\1"),
    (r"((?:^| )\d\d?:\d\d)-\d\d?:\d\d$", r"\1"),
    (r"^(\d{8}|\d{6})[T _:-](\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),  # 20240501T190000
    (r"^(\d{8}|\d{6})(\d\d)(\d\d)(\d\d)Z", r"\1 \2:\3:\4Z"),
    (rf"^(\d{{8}}|{_DATE})[T _:-](\d\d)(\d\d)(\D|$)", r"\1 \2:\3\4"),  # 20240501:1900
    (r"([/A-Za-z]\d{4}):", r"\1 "),  # a web server's 01/May/2024:19:00:00
    (rf"^({_DATE})[T _-](\d\d?)[-.](\d\d)[-.](\d\d)", r"\1 \2:\3:\4"),  # 1.5.2024 19.00.00
    (rf"^({_DATE})[T _](\d\d?)[-.](\d\d)", r"\1 \2:\3"),
    (r"\b(\d\d?)h(\d\d)\b", r"\1:\2"),  # 19h00
    (r"((?:^|[^:\d])\d\d?)( ?[AaPp]\.?[Mm]\b)", r"\1:00\2"),  # 7 PM
    (rf"^({_DATE}[T ]\d\d?)$", r"\1:00"),  # 2024-05-01 19
)
_TAIL = r"^(?P<minute>[0-5]?\d)(?::(?P<second>[0-5]?\d|60)(?:[.,:](?P<fraction>\d+))?)?(?P<ending>\D.*)?$"
_ENDING = re.compile(
    r"\s*(?:(?P<half>[AaPp])\.? ?[Mm]\b\.?|Uhr|h\b)?"
    r"\s*(?P<zone>Z\b|[A-Z]{1,3}[TCZ]\b(?<!OCT)(?<!DEC))?"
    r"\s*(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?(?!\d))?"
    r"(?:\s*(?:[A-Z]{3,4}$|[(\[].*[)\]]|[A-Z][a-z]+/\w+))?"  # the zone again, by name
    r"(?P<rest>.*)",
    re.ASCII | re.DOTALL,
)
# Whose abbreviations are understood. Any other leaves the time local, and its changes are then found in the data.
_ZONES = ("UTC", "Europe/London", "Europe/Lisbon", "Europe/Paris", "EST5EDT", "CST6CDT", "MST7MDT", "PST8PDT")
_BLOCK = 2**17  # stamps that are cut at once, so that their pieces take little memory
_ISO_DURATION = {r"^P|T": "", "D": " days ", "H": " hours ", "M": " minutes ", "S": " seconds"}


class Stamps(NamedTuple):
    """Row i lies `clock[i]` seconds into the date `texts[codes[i]]`, or NaN if it holds no time.

    `days` has the days since 1970 of each text, under each order of the fields. Without `texts`, `clock` counts from
    `epoch` seconds after 1970, or else from midnight or any other start. If a zone is named, `clock` is in UTC, and
    the first row `offset` seconds ahead of it. `has_seconds` tells 19:00:00 from 19:00.
    """

    clock: Array
    epoch: float | None = None
    offset: float | None = None
    is_duration: bool = False
    has_seconds: bool = True
    codes: Array | None = None
    texts: tuple[str, ...] = ()
    days: dict[str, Array] = {}  # noqa: RUF012

    def taken(self, rows: Array | slice) -> "Stamps":
        return self._replace(clock=self.clock[rows], codes=None if self.codes is None else self.codes[rows])


def as_text(cells: "pd.Series[Any]") -> "pd.Series[str]":
    """Return a column as text, in which whole numbers have no decimal point."""
    if cells.dtype == "string":
        return cells
    return cells.astype(object).map(str).astype("string[pyarrow]").str.removesuffix(".0")


def as_numbers(cells: "pd.Series[Any]") -> Array:
    """Return a typed column as floats; times as seconds."""
    return read_stamps(cells).clock if cells.dtype.kind in "mM" else cells.to_numpy().astype(float)


def read_stamps(cells: "pd.Series[Any]", date_format: str | None = None) -> Stamps:
    """Read a column."""
    if cells.dtype.kind == "m":
        return Stamps(cells.to_numpy() / np.timedelta64(1, "s"), is_duration=True)
    if cells.dtype.kind == "M":
        return _from_datetimes(cells)
    if date_format:
        return _from_datetimes(_by_format(as_text(cells), date_format))
    first = str(cells.iloc[int((cells != "").argmax())])
    if re.match(r"-?\d+ days?\b|P([\d.]+D|T\d)", first):
        for letter, word in _ISO_DURATION.items() if first[0] == "P" else ():  # pandas reads PT0.5H as five hours
            cells = cells.str.replace(letter, word, regex=True)
        with suppress(ValueError, OverflowError):
            return read_stamps(pd.to_timedelta(cells.str.replace(",", ".").astype(object), errors="coerce"))
    texts = pa.chunked_array(pa.array(cells))
    for pattern, replacement in _REWRITES:
        if re.search(pattern, first, re.ASCII):
            first = re.sub(pattern, replacement, first, flags=re.ASCII)
            texts = compute.replace_substring_regex(texts, pattern, replacement)
    with suppress(ValueError):
        zone = datetime.fromisoformat(first).tzinfo
        times = compute.cast(texts, pa.timestamp("ns", zone and "UTC")).to_pandas()
        return _from_datetimes(times.dt.tz_convert(zone) if zone else times)
    return _from_pieces(texts)


def _from_datetimes(times: "pd.Series[Any]") -> Stamps:
    if not (is_known := times.notna().to_numpy()).any():
        return Stamps(np.full(len(times), np.nan))
    offset = times.iloc[int(is_known.argmax())].utcoffset()
    plain = (times if offset is None else times.dt.tz_convert(None)).to_numpy()
    midnight = plain[is_known.argmax()].astype("datetime64[D]")
    clock = (plain - midnight) / np.timedelta64(1, "s")
    return Stamps(clock, DAY * float(midnight.astype(int)), None if offset is None else offset.total_seconds())


def _distinct(texts: Any) -> tuple[Array, Any]:
    """Return a code for each text, and the texts that the codes stand for."""
    coded = compute.dictionary_encode(texts)
    coded = coded.combine_chunks() if isinstance(coded, pa.ChunkedArray) else coded
    return coded.indices.to_numpy(), coded.dictionary


def _cut_at_colon(texts: Any) -> list[tuple[Array, Any]]:
    """The distinct heads and tails. A text without a colon has the tail "00", and a new line after it."""
    more = [pa.scalar(each, texts.type) for each in ("00\n", ":")]
    heads, tails = [], []
    for first in range(0, len(texts), _BLOCK):
        block = texts[first : first + _BLOCK].combine_chunks()
        if not compute.all(has_colon := compute.match_substring(block, ":")).as_py():
            block = compute.if_else(has_colon, block, compute.binary_join_element_wise(block, *more))
        pieces = compute.split_pattern(block, ":", max_splits=1)
        heads.append(compute.list_element(pieces, 0).dictionary_encode())
        tails.append(compute.list_element(pieces, 1).dictionary_encode())
    return [_distinct(pa.chunked_array(each)) for each in (heads, tails)]


@cache
def _hours_ahead() -> dict[str | None, float]:
    """The offsets of the zones' abbreviations, in winter and in summer."""
    ahead: dict[str | None, float] = {"Z": 0, "UT": 0, "MEZ": 1, "MESZ": 2}
    with suppress(ZoneInfoNotFoundError):
        for time in (pd.Timestamp(2020, month, 1, tzinfo=ZoneInfo(zone)) for zone in _ZONES for month in (1, 7)):
            ahead[time.tzname()] = time.utcoffset() / pd.Timedelta(hours=1)  # type: ignore[operator]
    return ahead


def _read_ending(text: str) -> tuple[float, float, str]:
    """Return 0 for AM, 1 for PM or NaN; the seconds ahead of UTC or NaN; and the rest, which belongs to the date."""
    found = _ENDING.fullmatch(text)
    assert found is not None
    ahead = _hours_ahead().get(found["zone"], np.nan) if found["zone"] else np.nan
    if found["sign"]:
        ahead = float(found["sign"] + "1") * (int(found["hours"]) + int(found["minutes"] or 0) / 60)
    return "ap".index(found["half"].lower()) if found["half"] else np.nan, HOUR * ahead, found["rest"]


def _read_head(head: str, ending: str, half: float, rest: str) -> tuple[str, float]:
    """Return the text of the date, and the hour."""
    if ending == "\n":
        return head, 0.0 if head else np.nan
    found = re.fullmatch(r"(.*?)T?(\d{1,6})", head, re.ASCII | re.DOTALL)
    date, hour = (f"{found[1]} {rest}".strip(), float(found[2])) if found else ("", np.nan)
    return date, np.nan if date and hour > 24 else hour % 12 + 12 * half if hour <= 12 and half >= 0 else hour


def _from_pieces(texts: Any) -> Stamps:
    (head_codes, heads), (tail_codes, tails) = _cut_at_colon(texts)
    *fields, endings = compute.extract_regex(tails, f"(?s){_TAIL}").flatten()
    minute, second, fraction = (
        compute.cast(compute.utf8_replace_slice(field, 0, 0, start), pa.float64()).to_numpy(zero_copy_only=False)
        for field, start in zip(fields, ("0", "0", "0."), strict=True)
    )
    ending_codes, endings = _distinct(endings.fill_null(""))
    heads, endings = heads.to_pylist(), endings.to_pylist()
    halves, offsets, rests = zip(*map(_read_ending, endings), strict=True)
    # A date may go on after the clock, as in "May 1 19:00:00 2024".
    pair_codes, pairs = pd.factorize(head_codes * np.int64(len(endings)) + ending_codes[tail_codes])
    read = (
        _read_head(heads[h], endings[e], halves[e], rests[e])
        for h, e in zip(*np.divmod(pairs, len(endings)), strict=True)
    )
    date_texts, hours = zip(*read, strict=True)
    date_codes, dates = pd.factorize(np.array(date_texts, dtype=object))
    days = read_dates(dates.tolist())
    # What is written like a date stays, to be refused if there is no such day. Among dates a bare clock is none.
    is_date = ~np.isnan(list(days.values())).all(axis=0) | np.array([bool(re.fullmatch(_DATE, x)) for x in dates])
    is_time = is_date if is_date.any() else dates == ""
    ahead = np.array(offsets)[ending_codes]
    within_the_hour = MINUTE * minute + second + fraction - np.nan_to_num(ahead)
    clock = np.where(is_time[date_codes], HOUR * np.array(hours), np.nan)[pair_codes] + within_the_hour[tail_codes]
    offset = next((float(each) for each in offsets if not np.isnan(each)), None)
    stamps = Stamps(clock, offset=offset, has_seconds=compute.any(compute.not_equal(fields[1], "")).as_py())
    return (
        stamps._replace(codes=date_codes.astype(np.int32)[pair_codes], texts=tuple(dates), days=days)
        if is_date.any()
        else stamps
    )


def gives_a_day(date_format: str) -> bool:
    """Whether a format has more than a time of day."""
    return re.search("%[dYymbBjcx]", date_format) is not None or "%" not in date_format


def has_year(date_format: str) -> bool:
    """Whether a format gives the year."""
    return re.search("%[YyGcx]", date_format) is not None or "%" not in date_format


def _by_format(cells: "pd.Series[str]", date_format: str) -> "pd.Series[Any]":
    """Return NaT for the cells that do not have the format. Minutes and seconds at its end are read apart."""

    def parse(codes: Array, texts: Any, pattern: str) -> Array:
        times = pd.to_datetime(texts.to_pylist(), format=pattern, utc=True, errors="coerce")
        return np.asarray(times.tz_localize(None).to_numpy()[codes])

    try:
        if re.fullmatch(r"(%[YymdjHMS])+", date_format):  # a number loses the zeros at its start
            cells = cells.where(cells == "", cells.str.rjust(len(datetime(ANY_YEAR, 1, 1).strftime(date_format)), "0"))
        if not has_year(date_format):
            cells, date_format = f"{ANY_YEAR} " + cells, f"%Y {date_format}"
        head_format, _, tail_format = date_format.partition(":")
        with warnings.catch_warnings(action="ignore"):
            if head_format.endswith("%H") and tail_format in ("%M", "%M:%S"):
                heads, tails = _cut_at_colon(pa.chunked_array(pa.array(cells)))
                times = parse(*heads, head_format) + (parse(*tails, tail_format) - np.datetime64("1900-01-01"))
            else:
                times = parse(*_distinct(pa.array(cells)), date_format)
    except (ValueError, OverflowError, re.error) as error:
        raise UsageError(f"the date format cannot be used: {error!s:.100}") from None
    return pd.Series(pd.DatetimeIndex(times, tz="UTC" if "%z" in date_format.lower() else None))
