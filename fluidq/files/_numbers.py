"""Numbers as people write them: decimal commas, thousands marks, a typeset minus."""

import re
from collections.abc import Sequence

import numpy as np

from fluidq._errors import ModelError
from fluidq._types import Array

_TYPESET = {**dict.fromkeys(map(ord, "\u2212\u2013\u2010\u2011\u2012"), "-"), 0xA0: " ", 0x202F: " ", 0x2009: " "}
_GROUP = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"[-+]?(?:(?:\d[\d.,]*|[.,]\d+)(?:[eEdD][-+]?\d+)?|inf|infinity|nan)", re.IGNORECASE)
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}


def tidy(cell: str) -> str:
    """Return a cell with a plain minus and without padding or spaces between thousands."""
    return _GROUP.sub("", cell.translate(_TYPESET).strip()).removeprefix("'")


def is_number(cell: str) -> bool:
    """Whether a cell is a number under some choice of decimal mark."""
    cell = tidy(cell)
    return bool(_NUMBER.fullmatch(cell)) and not re.fullmatch(r"\d{1,4}\.\d\d?\.\d+", cell)


class NumberReader:
    """Converts cells to floats, with one decimal mark for the whole file.

    `hint` says how to give the mark; `point_in_doubt` is for files whose semicolons suggest that 1.234 may be 1234.
    """

    def __init__(self, origin: str, decimal: str | None, hint: str, point_in_doubt: bool) -> None:
        if decimal not in (None, ".", ","):
            raise ModelError(f"the decimal mark must be '.' or ',', not {decimal!r}")
        self.origin, self.decimal, self.hint, self.point_in_doubt = origin, decimal, hint, point_in_doubt

    def learn(self, cells: Sequence[str]) -> None:
        """Settle the decimal mark from the first cell that can be read only one way."""
        if self.decimal is not None or not any(mark in "".join(cells) for mark in ".,"):
            return
        for cell in map(tidy, cells):
            marks = [mark for mark in cell if mark in ".,"]
            if marks and is_number(cell) and not _DOUBTFUL.fullmatch(cell):
                grouping = len(marks) > 1 and len(set(marks)) == 1
                self.decimal = {".": ",", ",": "."}[marks[-1]] if grouping else marks[-1]
                return

    def convert(self, cells: Sequence[str] | Array, lines: Sequence[int] | Array) -> Array:
        """Return the cells as floats, with NaN for empty ones."""
        if isinstance(cells, np.ndarray):
            return cells
        self.learn(cells)
        joined = "\n".join(cells)
        other = "." if self.decimal == "," else ","
        doubt = self.decimal is None and self.point_in_doubt and "." in joined
        if other not in joined and "_" not in joined and not doubt and joined.count("\n") == len(cells) - 1:
            try:
                return np.array(joined.replace(",", ".").split("\n") if other == "." else cells, dtype=float)
            except ValueError:
                pass
        return np.array([self._one(cell, line) for cell, line in zip(cells, lines, strict=True)], dtype=float)

    def _one(self, cell: str, line: int) -> float:
        text = tidy(cell)
        if text.lower() in _MISSING:
            return np.nan
        if self.decimal is None and _DOUBTFUL.fullmatch(text) and ("," in text or self.point_in_doubt):
            raise ModelError(
                f"{self.origin}, line {line}: '{cell}' is ambiguous: the mark may be decimal or separate thousands; "
                f"{self.hint}"
            )
        decimal, other = (",", ".") if self.decimal == "," else (".", ",")
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{decimal}\d*)?", text):
            text = text.replace(other, "")
        if other not in text and _NUMBER.fullmatch(text) and text.count(decimal) <= 1:
            return float(re.sub("(?<=[0-9.])[dD]", "e", text.replace(",", ".")))
        because = f" with the decimal mark '{decimal}'" if other in text and is_number(text) else ""
        raise ModelError(f"{self.origin}, line {line}: '{cell:.40}' is not a number{because}")
