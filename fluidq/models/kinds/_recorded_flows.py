"""The terms of a `recorded` model's supply and demand: constants, columns of files, rows in memory, and profiles."""

import datetime
import logging
from collections.abc import Mapping, Sequence
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from fluidq import _limits
from fluidq._calendar import Calendar
from fluidq._errors import FluidqError, ModelError
from fluidq._units import Units, bare_time, factor, split
from fluidq.files import check_file
from fluidq.models._arrays import FOLDER
from fluidq.models._fields import NonNegative, Vector, require_shape
from fluidq.models._numbers import non_negative
from fluidq.models._record import Record, fold_keys

if TYPE_CHECKING:
    from fluidq import records

_FORMS = ("file", "rates", "monthly", "hourly")
_OF_EVERY_FORM = ("column", "scale", "scale_unit", "unit", "negatives")
_OF_ROWS = ("start", "clock_changes", "times", "lengths")  # each other key is an option of reading a file
_PROFILES = {"monthly": 12, "hourly": 24}
_EXAMPLE = '{ file = "site.csv", column = "load" }'
_OVERLAP = 1e-6  # of a row's length: the rounding of times
_KEPT_COLUMNS = 8  # a search or a sweep builds many models from the same few


def _column(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


class Flow(Record):
    """A rate that varies, times `scale`. It takes one of four forms.

    A `column` of a `file`, with the options of reading. `rates` for rows of the given `lengths`, which follow each
    other from the date `start`, or begin at `times` after it; `clock_changes` are the dates, with their offsets,
    from which the clock is another. Or a rate for each month, or for each hour of the day.
    """

    file: str | None = None
    column: str | int | None = None
    start: str | None = None
    clock_changes: tuple[str, ...] | None = None
    times: Vector | None = None
    lengths: Vector | None = None
    rates: Vector | None = None
    monthly: Vector | None = None
    hourly: Vector | None = None
    scale: NonNegative = 1.0
    scale_unit: str | None = None
    unit: str | None = None
    values: str | None = None
    time_column: Annotated[Any, PlainValidator(_column)] = None
    time_unit: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    bin_width: NonNegative | None = None
    packet_size: NonNegative | None = None
    largest: float | None = None
    gaps: str | None = None
    negatives: Literal["zero", "signed"] | None = None
    where: dict[str, Any] | None = None

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        if isinstance(keys.get("file"), str | PathLike):
            keys["file"] = str((FOLDER.get() / keys["file"]).resolve())
        if isinstance(keys.get("start"), datetime.date):  # TOML has dates of its own
            keys["start"] = keys["start"].isoformat()
        if isinstance(keys.get("clock_changes"), list | tuple):
            keys["clock_changes"] = tuple(map(str, keys["clock_changes"]))
        if typed := split(keys.get("scale")):
            keys["scale"], keys["scale_unit"] = typed
        for key in {"lengths", "bin_width"} & set(keys):
            keys[key] = bare_time(keys[key])
        for key in set(_PROFILES) & set(keys):
            keys |= _in_one_unit(key, keys[key])
        return keys

    def _check(self) -> None:
        forms = [form for form in _FORMS if getattr(self, form) is not None]
        if len(forms) != 1:
            raise ModelError(f"needs just one of {', '.join(_FORMS)}, as in {_EXAMPLE}")
        (form,) = forms
        for key, value in self:
            owner = "rates" if key in _OF_ROWS else "file"
            if value is not None and key not in (form, *_OF_EVERY_FORM) and form != owner:
                raise ModelError(f"{key}: belongs to a term with '{owner}', and would do nothing here; leave it out")
        if form in _PROFILES:
            require_shape(form, getattr(self, form), (_PROFILES[form],), "one for each")
        if self.rates is not None:
            self._check_rows(len(self.rates))

    def _check_rows(self, count: int) -> None:
        if self.lengths is None or self.lengths.min() <= 0:
            raise ModelError("lengths: give the seconds that each row lasts, or one length for all, above 0")
        if len(self.lengths) > 1:
            require_shape("lengths", self.lengths, (count,), "one for each rate")
        if self.times is not None:
            require_shape("times", self.times, (count,), "one for each rate")
            if np.any(np.diff(self.times) < np.broadcast_to(self.lengths, count)[:-1] * (1 - _OVERLAP)):
                raise ModelError("times: a row begins before the one before it has ended")

    @property
    def label(self) -> str:
        """What a message calls it."""
        if self.column is not None:
            return f"column {self.column!r}" if isinstance(self.column, int) else f"'{self.column}'"
        return Path(self.file).name if self.file else "the rows" if self.rates is not None else "the profile"

    def holding(self, record: "records.Record") -> dict[str, Any]:
        """Return the keys of the term that holds these rows itself, in place of their source."""
        return _rows_as_keys(record) | {"scale": self.scale, "scale_unit": self.scale_unit, "negatives": self.negatives}

    def read(self, *, signed: bool) -> "records.Record":
        """Return the rows of the file. Unless they are `signed`, a negative value is refused."""
        assert self.file is not None
        check_file(Path(self.file), _limits.TABLE_BYTES)
        facts = Path(self.file).stat()
        unscaled = self if self.scale == 1 else self.model_copy(update={"scale": 1.0})
        return _read_once(unscaled, signed, (facts.st_mtime_ns, facts.st_size))


@lru_cache(maxsize=_KEPT_COLUMNS)
def _read_once(flow: Flow, signed: bool, _version: tuple[int, int]) -> "records.Record":
    return _read(flow.file, dict(flow), signed=signed)


def _read(source: Any, keys: Mapping[str, Any], *, signed: bool) -> "records.Record":
    from fluidq.records import Options, read_record  # it brings pandas

    options = {key: keys.get(key) for key in Options._fields} | {"value_column": keys.get("column")}
    if keys.get("negatives") == "signed":
        options["negatives"], signed = None, True
    record = read_record(source, Options(**options), signed=signed and options["negatives"] is None)
    if not record.unit and keys.get("scale_unit"):
        raise ModelError("the scale has a unit and the column has none; give the column's (unit), and a bare scale")
    if not record.lengths.all():
        raise ModelError(f"{record.origin}: holds packets, and a store needs rates; give a bin_width (--bin-width)")
    return record


def _in_one_unit(key: str, rates: Any) -> dict[str, Any]:
    """Turn rates that each have a unit into numbers, and one `unit`."""
    typed = [split(rate) for rate in rates] if isinstance(rates, list | tuple) else []
    units = [each[1] for each in typed if each]
    if not units:
        return {}
    sizes = [each and factor(each[1], units[0]) for each in typed]
    if any(size is None and rate != 0 for size, rate in zip(sizes, rates, strict=True)):
        raise ModelError(f"{key}: give each rate a unit like {units[0]}, or give bare numbers and one 'unit'")
    numbers = [each[0] * size if each and size else 0.0 for each, size in zip(typed, sizes, strict=True)]
    return {key: numbers, "unit": units[0]}


def _rows_as_keys(record: "records.Record") -> dict[str, Any]:
    units = Units(record.unit, record.per)
    times = record.starts - record.starts[0]
    has_gaps = np.any(record.starts[1:] - record.ends[:-1] > _OVERLAP * record.lengths[:-1])
    calendar = record.calendar
    clocks = [(record.starts[0], calendar.utc_offset), *calendar.changes] if calendar.has_dates else []
    dates = [_in_iso_8601(calendar._replace(utc_offset=offset, changes=()), time) for time, offset in clocks]
    unit = units.of_the_rates if record.unit else None
    return {
        "start": dates[0] if dates else None,
        "clock_changes": dates[1:] or None,
        "times": times if has_gaps else None,
        "lengths": record.lengths if np.ptp(record.lengths) else record.lengths[:1],
        "rates": record.rates * (Units.of_rate(unit).per if unit else 1),
        "unit": unit,
    }


def _in_iso_8601(calendar: Calendar, seconds: float) -> str:
    is_given = calendar.name_a_zone or calendar.utc_offset
    zone = datetime.timezone(datetime.timedelta(seconds=calendar.utc_offset)) if is_given else None
    return str(calendar.dates(seconds).item().replace(tzinfo=zone).isoformat())


def calendar_of(start: str | None, clock_changes: Sequence[str]) -> Calendar:
    """Return the calendar that counts from a date in ISO 8601."""
    if start is None:
        return Calendar()
    epoch, utc_offset = _time_and_offset("start", start)
    changes = sorted(_time_and_offset("clock_changes", date) for date in clock_changes)
    name_a_zone = datetime.datetime.fromisoformat(start).tzinfo is not None
    return Calendar(epoch, utc_offset, tuple((time - epoch, offset) for time, offset in changes), name_a_zone)


def _time_and_offset(key: str, text: str) -> tuple[float, float]:
    try:
        date = datetime.datetime.fromisoformat(text)
    except ValueError:
        raise ModelError(f"{key}: '{text:.40}' must be a date such as 2024-01-31 18:00") from None
    offset = date.utcoffset()
    return date.replace(tzinfo=date.tzinfo or datetime.UTC).timestamp(), offset.total_seconds() if offset else 0.0


Term = Flow | float | str  # a constant is text only until its unit has been converted


def terms_of(value: Any) -> tuple[Term, ...]:
    """Return a supply or a demand as the terms that are added."""
    if value is None:
        return ()
    return value if isinstance(value, tuple) else (value,)


def read_terms(key: str, value: Any, *, signed: bool) -> Term | tuple[Term, ...]:
    """Check a supply or a demand, and keep its shape: one term, or a list of them."""
    if not isinstance(value, list | tuple):
        return _term(key, value, signed)
    if not value:
        raise ModelError(f"{key}: must not be empty")
    if len(value) > 2 and all(isinstance(each, int | float) for each in value):
        raise ModelError(f"{key}: the terms of a list are added; for a profile write {{ monthly = [...] }} or hourly")
    return tuple(_term(f"{key}[{index}]", each, signed) for index, each in enumerate(value))


def _term(place: str, value: Any, signed: bool) -> Term:
    try:
        if isinstance(value, Flow):
            return value
        if hasattr(value, "to_numpy"):
            return _from_memory({"series": value}, signed)
        if isinstance(value, Mapping):
            keys = fold_keys(value)
            return _from_memory(keys, signed) if "series" in keys else Flow(**keys)
        if typed := split(value):
            return f"{typed[0]!r} {typed[1]}"
        if isinstance(value, PathLike) or (isinstance(value, str) and (FOLDER.get() / value).is_file()):
            return Flow(file=value)
        if isinstance(value, np.ndarray) and value.ndim:
            raise ModelError("an array has no times; give a Series, or { rates = [...], lengths = 3600 }")
        return non_negative(value)
    except FluidqError as error:
        hint = f", or a table such as {_EXAMPLE}" if str(error).startswith("must be a number") else ""
        raise ModelError(f"{place}: {error}{hint}") from None


def _from_memory(keys: dict[str, Any], signed: bool) -> Flow:
    """Read a Series, or a `column` of a DataFrame, with the options that a file takes."""
    from fluidq.records import as_keywords

    series = keys.pop("series")
    options = Flow(**keys | {"file": "."})
    record = _read(series, dict(options), signed=signed)
    for doubt in record.doubts:  # the rows alone are kept, so the other reading cannot be sized later
        other = as_keywords(doubt.alternative)
        logging.getLogger("fluidq").warning(
            "A guess about a Series: %s. The answer may differ %s.", doubt.assumed, other
        )
    name = options.column or getattr(series, "name", None)
    return Flow(**options.holding(record), column=None if name is None else str(name))
