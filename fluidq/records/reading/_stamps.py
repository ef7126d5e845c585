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

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from fluidq._errors import UsageError
from fluidq._types import Array
from fluidq._units import DAY, HOUR, MINUTE
from fluidq.records.reading._dates import read_dates
from fluidq.records.reading._timeline import ANY_YEAR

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
HAS_A_DAY = re.compile("%[dYymbBjcx]|^[^%]*$")  # of a format; one without fields is pandas' "ISO8601" or "mixed"
HAS_A_YEAR = re.compile("%[YyGcx]|^[^%]*$")
_BLOCK = 2**17  # stamps that are cut at once, so that their pieces take little memory
DURATION = re.compile(r"-?\d+ days?\b|P([\d.]+D|T\d)|([\d.,]+ ?(ms|s|sec|min|h|hr|hours?) ?)+$")
_ISO_DURATION = {r"^P|T": "", "D": " days ", "H": " hours ", "M": " minutes ", "S": " seconds"}


class Stamps(NamedTuple):
    """Row i shows `clock[i]` seconds into the date `texts[codes[i]]`, or NaN if it holds no time.

    Without `texts`, `clock` counts from `epoch` seconds after 1970, or else from midnight or any other start. If a
    zone is named, the row's clock is `ahead[i]` seconds ahead of UTC. `has_seconds` tells 19:00:00 from 19:00.
    """

    clock: Array
    epoch: float | None = None
    ahead: Array | None = None
    is_duration: bool = False
    has_seconds: bool = True
    codes: Array | None = None
    texts: tuple[str, ...] = ()

    def taken(self, rows: Array | slice) -> "Stamps":
        return Stamps._make(each[rows] if isinstance(each, np.ndarray) else each for each in self)


def as_text(cells: "pd.Series[Any]") -> "pd.Series[str]":
    """Return a column as text, in which whole numbers have no decimal point."""
    if cells.dtype == "string":
        return cells
    return cells.astype(object).map(str).astype("string[pyarrow]").str.removesuffix(".0")


def read_stamps(cells: "pd.Series[Any]", date_format: str | None = None) -> Stamps:
    """Read a column."""
    if cells.dtype.kind == "m":
        return Stamps(cells.to_numpy() / np.timedelta64(1, "s"), is_duration=True)
    if cells.dtype.kind == "M":
        utc = cells.dt.tz_convert(None).to_numpy() if cells.dt.tz else None
        return _from_datetimes(cells.dt.tz_localize(None).to_numpy(), utc)
    if date_format:
        return _by_format(as_text(cells), date_format)
    first = next(filter(None, cells), "")
    if DURATION.match(first):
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
        datetime.fromisoformat(first)  # PyArrow would try every row before it gave up
        if zone := re.search(r"(Z|[-+]\d\d:?\d\d)$", first):
            shown = compute.utf8_slice_codeunits(texts, 0, -len(zone[0])).cast(pa.timestamp("ns"))
            return _from_datetimes(shown.to_numpy(), texts.cast(pa.timestamp("ns", "UTC")).to_numpy())
        return _from_datetimes(texts.cast(pa.timestamp("ns")).to_numpy(), None)
    return _from_pieces(texts)


def _from_datetimes(shown: Array, utc: Array | None) -> Stamps:
    second = np.timedelta64(1, "s")
    midnight = shown[np.isnat(shown).argmin()].astype("datetime64[D]")
    ahead = None if utc is None else (shown - utc) / second
    return Stamps((shown - midnight) / second, DAY * float(midnight.astype(int)), ahead)


def _distinct(texts: Any) -> tuple[Array, Any]:
    """Return a code for each text, and the texts that the codes stand for."""
    coded = pa.chunked_array(compute.dictionary_encode(texts)).combine_chunks()
    return coded.indices.to_numpy(), coded.dictionary


def _cut_at_colon(texts: Any) -> list[tuple[Array, Any]]:
    """The distinct heads and tails. A text without a colon has the tail "00", and a new line after it."""
    more = [pa.scalar(each, texts.type) for each in ("00\n", ":")]
    heads, tails = [], []
    for first in range(0, len(texts), _BLOCK):
        block = texts[first : first + _BLOCK].combine_chunks()
        colons = compute.find_substring(block, ":").to_numpy()
        if colons[0] >= 0 and np.ptp(colons) == 0:  # as in most columns, and quicker
            ends = ((0, colons[0]), (colons[0] + 1, _BLOCK))
            head, tail = (compute.binary_slice(block.view(pa.large_binary()), *each).view(block.type) for each in ends)
        else:
            block = compute.if_else(colons >= 0, block, compute.binary_join_element_wise(block, *more))
            pieces = compute.split_pattern(block, ":", max_splits=1)
            head, tail = (compute.list_element(pieces, each) for each in (0, 1))
        heads.append(head.dictionary_encode())
        tails.append(tail.dictionary_encode())
    return [_distinct(pa.chunked_array(each)) for each in (heads, tails)]


@cache
def _zones() -> dict[str | None, float]:
    """The seconds by which each abbreviation is ahead of UTC."""
    times = (pd.Timestamp(2020, month, 1, tz=zone) for zone in _ZONES for month in (1, 7))
    ahead = {time.tzname(): pd.Timedelta(time.utcoffset() or 0).total_seconds() for time in times}
    return ahead | {"Z": 0, "UT": 0, "MEZ": ahead["CET"], "MESZ": ahead["CEST"]}


def _read_hour(head: str, ending: str) -> tuple[str, float, float]:
    """Return the text of the date, the hour or NaN, and the seconds ahead of UTC or NaN."""
    if ending == "\n":
        return head, 0.0 if head else np.nan, np.nan
    before, after = re.fullmatch(r"(.*?)T?(\d{1,6})", head, re.ASCII | re.DOTALL), _ENDING.fullmatch(ending)
    if not (before and after):
        return "", np.nan, np.nan
    date, hour = f"{before[1]} {after['rest']}".strip(), float(before[2])
    if after["half"] and hour <= 12:
        hour = hour % 12 + 12 * (after["half"] in "Pp")
    ahead = _zones().get(after["zone"], np.nan) if after["zone"] else np.nan
    if after["sign"]:
        ahead = float(after["sign"] + "1") * (HOUR * int(after["hours"]) + MINUTE * int(after["minutes"] or 0))
    return date, np.nan if date and hour > 24 else hour, ahead


def _from_pieces(texts: Any) -> Stamps:
    (head_codes, heads), (tail_codes, tails) = _cut_at_colon(texts)
    *fields, endings = compute.extract_regex(tails, f"(?s){_TAIL}").flatten()
    minute, second, fraction = (
        compute.utf8_replace_slice(field, 0, 0, start).cast(pa.float64()).to_numpy(zero_copy_only=False)
        for field, start in zip(fields, ("0", "0", "0."), strict=True)
    )
    # The ending belongs with the head: it may say PM, or go on with the date, as in "May 1 19:00:00 2024".
    ending_codes, endings = _distinct(endings.fill_null(""))
    codes, pairs = pd.factorize(head_codes * np.int64(len(endings)) + ending_codes[tail_codes])
    heads, endings = heads.take(pairs // len(endings)), endings.take(pairs % len(endings))
    read = pd.DataFrame(map(_read_hour, heads.to_pylist(), endings.to_pylist()), columns=["date", "hour", "ahead"])
    date_codes, dates = read.date.factorize()
    # What is written like a date stays, to be refused if there is no such day. Among dates a bare clock is none.
    is_date = ~np.isnan(list(read_dates(tuple(dates)).values())).all(axis=0) | pd.Index(dates).str.fullmatch(_DATE)
    hours = read.hour.where((is_date if is_date.any() else dates == "")[date_codes]).to_numpy()
    return Stamps(
        clock=(HOUR * hours)[codes] + (MINUTE * minute + second + fraction)[tail_codes],
        ahead=read.ahead.fillna(0).to_numpy()[codes] if read.ahead.notna().any() else None,
        has_seconds=compute.any(compute.not_equal(fields[1], "")).as_py(),
        codes=date_codes.astype(np.int32)[codes] if is_date.any() else None,
        texts=tuple(dates),
    )


def _by_format(cells: "pd.Series[str]", form: str) -> Stamps:
    """Minutes and seconds at the end of the format are read apart, since few of them are distinct."""

    def parse(codes: Array, texts: Any, pattern: str) -> Array:
        times = pd.to_datetime(texts.to_pylist(), format=pattern, utc=True, errors="coerce")
        return np.asarray(times.tz_localize(None).to_numpy()[codes])

    try:
        if re.fullmatch(r"(%[YymdjHMS])+", form):  # a number loses the zeros at its start
            cells = cells.where(cells == "", cells.str.rjust(len(datetime(ANY_YEAR, 1, 1).strftime(form)), "0"))
        if not HAS_A_YEAR.search(form):
            cells, form = f"{ANY_YEAR} " + cells, f"%Y {form}"
        head_format, _, tail_format = form.partition(":")
        with warnings.catch_warnings(action="ignore"):
            if head_format.endswith("%H") and tail_format in ("%M", "%M:%S"):
                heads, tails = _cut_at_colon(pa.chunked_array(pa.array(cells)))
                times = parse(*heads, head_format) + (parse(*tails, tail_format) - np.datetime64("1900-01-01"))
            else:
                times = parse(*_distinct(pa.array(cells)), form)
    except (ValueError, OverflowError, re.error) as error:
        raise UsageError(f"the date format cannot be used: {error!s:.100}") from None
    return _from_datetimes(times, times if "%z" in form.lower() else None)
