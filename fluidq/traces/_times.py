"""A trace's column of dates or times of day, turned into seconds."""

import warnings
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from fluidq._errors import ModelError
from fluidq._types import Array

_CLOCK = "a time of day"
_DAY = 86_400


class Dates:
    """Reads chunks of cells under every format that has fitted so far, since 03/04 may be in March or in April."""

    def __init__(self, origin: str, first: str, date_format: str | None) -> None:
        self._origin, first = origin, first.strip()
        if date_format:
            formats = [date_format]
        elif first[:4].isdigit() and first[4:5] == "-":
            formats = ["ISO8601"]
        elif not first.strip("0123456789:."):
            formats = [_CLOCK]
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                guesses = [
                    guess_datetime_format(first, dayfirst=day) for day in (False, True)[: 2 - first[:4].isdigit()]
                ]
            formats = [*filter(None, guesses)] or self._short_years(first)
        self._read: dict[str, list[Array]] = {each: [] for each in formats}

    @staticmethod
    def _short_years(first: str) -> list[str]:
        """Formats that pandas does not guess: a year of two digits, or a clock of twelve hours."""
        dates = [
            mark.join([*order, year])
            for mark in "/.-"
            for order in (("%m", "%d"), ("%d", "%m"), ("%d", "%b"))
            for year in ("%y", "%Y")
        ]
        return [date + time for date in dates for time in ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")]

    def add(self, cells: Sequence[str], lines: Sequence[int] | Array) -> None:
        """Read a chunk."""
        texts, furthest = pd.Series(cells, dtype=object).str.strip(), 0
        for name in list(self._read):
            stamps: Array = np.full(len(texts), np.datetime64("NaT", "ns"))
            with suppress(ValueError, OverflowError):
                if name == _CLOCK:
                    full = texts.where(texts.str.count(":") > 1, texts + ":00")
                    stamps = pd.to_timedelta(full, errors="coerce").to_numpy("timedelta64[ns]")
                else:
                    stamps = (
                        pd.to_datetime(texts, format=name, utc=True, errors="coerce")
                        .dt.as_unit("ns")
                        .to_numpy("datetime64[ns]")
                    )
            if (bad := np.isnat(stamps)).any():
                furthest = max(furthest, int(bad.argmax()))
                del self._read[name]
            else:
                self._read[name].append(stamps.view(np.int64))
        if not self._read:
            raise ModelError(
                f"{self._origin}, line {lines[furthest]}: '{cells[furthest]:.40}' is not a time like the others; "
                "mend it, or give the date format, such as %d/%m/%Y %H:%M"
            )

    def seconds(self) -> tuple[Array, str]:
        """Return the seconds since the first row, and the format that was used."""
        options = {name: (np.concatenate(parts) - parts[0][0]) / 1e9 for name, parts in self._read.items()}
        name = min(options, key=lambda each: np.ptp(options[each]))
        times = options[name]
        if name == _CLOCK:  # a step back of more than half a day is a step past midnight
            times = np.unwrap(times, period=_DAY)
        if any(not np.array_equal(each, options[name]) for each in options.values()) and not np.any(times % _DAY):
            raise ModelError(f"{self._origin}: the dates are ambiguous; give the date format: {' or '.join(options)}")
        return times, name
