"""Numbers as people write them: decimal commas, thousands marks, fractions, a typeset minus."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import filterfalse
from typing import TYPE_CHECKING, Any

import numpy as np

from fluidq._errors import ModelError
from fluidq._types import Array

if TYPE_CHECKING:
    import pandas as pd

_FULL_WIDTH = 0xFEE0  # the distance in Unicode from ASCII to the forms that East Asian keyboards type
_TYPESET = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011\u2012", "-")
    | dict.fromkeys("\u00a0\u202f\u2009", " ")
    | dict.fromkeys("\u2044\u2215", "/")
    | {chr(ord(plain) + _FULL_WIDTH): plain for plain in "0123456789+-.,/"}
)
_SPACE_BETWEEN_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_BELOW_A_THOUSAND = re.compile(r"[-+]?[1-9]\d{0,2}")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_OTHER_MARK = {".": ",", ",": "."}
_LONGEST = 1000  # characters; no number is longer, and the patterns slow down on what is
# Decimals whose last zeros are dropped have three digits nine times in ten, so this many in a row are no accident.
_CONVINCING_GROUPS = 100
_FIRST_CELLS = 5000  # of a long column, which nearly always settle its decimal mark


def _grammar(decimal: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), re.escape(_OTHER_MARK[decimal])
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"  # the second as in India
    digits = rf"(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:[ed][-+]?\d+)?|inf|infinity|nan)", re.IGNORECASE | re.ASCII)


_GRAMMAR = {decimal: _grammar(decimal) for decimal in ".,"}


def tidy(cell: str) -> str:
    """Return a cell with a plain minus and without padding or spaces between thousands."""
    plain = cell.translate(_TYPESET).strip()
    if plain.startswith('="') and plain.endswith('"'):  # how a CSV file tells a spreadsheet to keep a cell as text
        plain = plain[2:-1]
    return _SPACE_BETWEEN_THOUSANDS.sub("", plain).removeprefix("'")


def _value(text: str, decimal: str) -> float | None:
    """The number or fraction that a tidy text holds under one decimal mark."""
    parts = [part.strip() for part in text.split("/")]
    if len(text) > _LONGEST or len(parts) > 2 or not all(map(_GRAMMAR[decimal].fullmatch, parts)):
        return None
    numbers = []
    for part in parts:
        plain = part.replace(_OTHER_MARK[decimal], "").replace(decimal, ".")
        numbers.append(float(plain.lower().replace("d", "e")))  # Fortran writes 1d3
    if len(numbers) == 1:
        return numbers[0]
    numerator, denominator = numbers
    return numerator / denominator if denominator else None


def parse_number(text: str) -> float | None:
    """Return the number in a text such as "1500.0", "1/3", "1 500" or "0,25", or None if it holds none.

    A point is a decimal point wherever it can be one. "1,500" can be read two ways, and so gives None.
    """
    plain = tidy(text)
    with_point, with_comma = _value(plain, "."), _value(plain, ",")
    if with_point is None:
        return with_comma
    if "," in plain and with_comma is not None:
        return None
    return with_point


def is_number(cell: str) -> bool:
    """Whether a cell is a number under some choice of decimal mark."""
    text = tidy(cell)
    return _value(text, ".") is not None or _value(text, ",") is not None


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return tidy(cell).lower() in _MISSING


class NumberReader:
    """Converts cells to floats, with one decimal mark for the whole file.

    `hint` says how to give the mark; `point_in_doubt` is for files whose semicolons suggest that 1.234 may be 1234.
    """

    def __init__(self, origin: str, decimal: str | None, hint: str, point_in_doubt: bool) -> None:
        if decimal not in (None, ".", ","):
            raise ModelError(f"the decimal mark must be '.' or ',', not {decimal!r}")
        self._origin = origin
        self._decimal = decimal
        self._hint = hint
        self._point_in_doubt = point_in_doubt

    def learn(self, cells: Sequence[str]) -> None:
        """Settle the decimal mark from the first cell that can be read only one way, or else from them all."""
        if self._decimal is not None:
            return
        joined = "".join(cells)
        if "." not in joined and "," not in joined:
            return
        texts = list(dict.fromkeys(map(str.strip, cells)))
        telling = filterfalse(_DOUBTFUL.fullmatch, filterfalse(str.isdigit, texts))
        for text in map(tidy, telling):
            fitting = [mark for mark in ".," if _value(text, mark) is not None]
            if len(fitting) == 1:
                self._decimal = fitting[0]
                return
        # Beside numbers such as 997, a mark that always has three digits after it separates thousands.
        doubtful = set(filter(_DOUBTFUL.fullmatch, texts))
        marks = {text[-4] for text in doubtful}
        if len(doubtful) >= _CONVINCING_GROUPS and len(marks) == 1 and any(map(_BELOW_A_THOUSAND.fullmatch, texts)):
            mark = marks.pop()
            if mark == "," or self._point_in_doubt:
                self._decimal = _OTHER_MARK[mark]

    def convert(self, cells: Sequence[str], lines: Sequence[int], *, strict: bool = True) -> Array:
        """Return the cells as floats, with NaN for empty ones; and for words too, if not `strict`."""
        self.learn(cells)
        joined = "".join(cells)
        if "," not in joined and "_" not in joined and (self._mark == "." or "." not in joined):
            with suppress(ValueError):
                return np.array(cells, dtype=float)
        return np.array([self._one(cell, line, strict) for cell, line in zip(cells, lines, strict=True)], dtype=float)

    def column(self, cells: "pd.Series[str]", *, strict: bool = True) -> Array:
        """Like `convert`, for a long column that is indexed by line. PyArrow converts the plain numbers."""
        self.learn(cells.iloc[:_FIRST_CELLS].tolist())
        with suppress(ValueError):
            dtype: Any = "float64[pyarrow]" if self._mark == "." else "int64[pyarrow]"
            cells.iloc[:_FIRST_CELLS].astype(dtype)  # or else it would try every row before it gave up
            return cells.astype(dtype).to_numpy(float, copy=True)
        if self._decimal is None:
            self.learn(cells[cells.str.contains("[.,]")].unique().tolist())
        decimals = rf"([{self._mark}][0-9]+)?" if self._mark else ""
        is_plain = cells.str.fullmatch(rf"-?[0-9]+{decimals}([eE][-+]?[0-9]+)?").to_numpy(bool)
        numbers = cells.where(is_plain).str.replace(",", ".").astype("float64[pyarrow]").to_numpy(float, copy=True)
        rest = cells[~is_plain]
        first = rest.drop_duplicates()
        numbers[~is_plain] = self.convert(first.tolist(), first.index.tolist(), strict=strict)[rest.factorize()[0]]
        return numbers

    @property
    def _mark(self) -> str | None:
        """The decimal mark, if one may be taken for granted."""
        return self._decimal or (None if self._point_in_doubt else ".")

    def _one(self, cell: str, line: object, strict: bool) -> float:
        text = tidy(cell)
        if text.lower() in _MISSING:
            return math.nan
        place = f"{self._origin}, line {line}"
        value = _value(text, self._decimal or ".")
        if self._decimal is None and value is not None and ("," in text or ("." in text and self._point_in_doubt)):
            raise ModelError(
                f"{place}: '{cell}' is ambiguous: the mark may be decimal or separate thousands; {self._hint}"
            )
        if value is not None:
            return value
        if is_number(text):
            raise ModelError(f"{place}: '{cell:.40}' is not a number with the decimal mark '{self._decimal}'")
        if strict:
            raise ModelError(f"{place}: '{cell:.40}' is not a number; mend it")
        return math.nan
