"""What a cell or a row looks like, before anything is read from it."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from fluidq.files._numbers import is_missing, is_number

Kind = Literal["empty", "number", "date", "word"]

COMMENT_MARKS = ("#", "%", "```")  # the last stays behind when a table is copied from Markdown

_MONTH = r"[^\W\d_]{3,10}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_DATE = re.compile(
    "|".join(
        [
            r"\d{1,4}(?:[-/.]|\. )\d\d?(?:[-/.]|\. )\d",  # 2024-05-01, 1.5.24
            r"\d:\d\d",  # any time of day
            r"^\d\d?(?:h\d\d| ?[AaPp]\.?[Mm]\.?)$",  # 19h00, 7 PM
            rf"\d(?:st|nd|rd|th)?[-./ ]*{_MONTH}[-.,/ ]*\d\d",  # 1 May 2024
            rf"{_MONTH}[-/ ]{_DAY},?[-/ ]\d{{4}}",  # May 1, 2024
            r"^(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/ ]\d{2,4}$",  # May 2024
            r"^(?:1[6-9]|2[01])\d\d[- ]?(?:-\d\d|[QMW]\d\d?)$",  # 2024-05, 2024Q2, 2024-W18
            r"^\d{8}[T _:-]\d\d|^\d{6}[T _]\d{6}|^\d{14}Z",  # 20240501T1900
            r"^\d{4}-\d{3}$",  # 2024-122
            r"^\d{4} ?[\u5e74\ub144]",  # the sign for "year" in Chinese, Japanese and Korean
            r"^P(?:[\d.]+D|T\d)|^\d+ days?$",  # durations
        ]
    )
)
_QUANTITY = re.compile(r"\s*([-+\u2212]?[.,]?\d(?:[\d.,'\u2019]|\s(?=\d{3}))*(?:[eE][-+]?\d+)?)\s*([^\W\d_].*?|%)\s*")
_PROSE = re.compile(r"\s*[^\W\d_]+(:| (on|at|by|from|am)\b| [^\W\d_]+:|(?<=ed) )")
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]|#{3,}")
_LONGEST = 100  # characters in a date or a quantity


class Row(NamedTuple):
    """The cells of one row, and its line in the file."""

    line: int
    cells: list[str]


def looks_like_date(cell: str) -> bool:
    """Whether a cell holds a date or a time of day."""
    return len(cell) <= _LONGEST and bool(_DATE.search(cell.strip())) and not is_number(cell)


def split_quantity(cell: str) -> tuple[str, str]:
    """Return the number and the unit of a cell such as "1.5 kB/s". Any other cell comes back whole, with no unit."""
    found = _QUANTITY.fullmatch(cell) if len(cell) <= _LONGEST else None
    if found is None or is_number(cell):
        return cell, ""
    return found[1], found[2]


def kind_of(cell: str, *, units: bool = False) -> Kind:
    """What a cell holds. With `units`, a number may be followed by one."""
    if is_missing(cell):
        return "empty"
    if is_number(cell):
        return "number"
    if looks_like_date(cell):
        return "date"
    if units and is_number(split_quantity(cell)[0].removesuffix(":")):  # RRDtool ends its times with a colon
        return "number"
    return "word"


def is_prose(cell: str) -> bool:
    """Whether a cell is a remark, though it may hold a date, as "Exported on 2024-06-02" does."""
    return _PROSE.match(cell) is not None


def is_comment(cells: Sequence[str], *, labelled: bool = False) -> bool:
    """Whether a row is a comment. A spreadsheet's errors start with # too, and so may a label, as "#2 press" does."""
    first = cells[0].strip()
    has_numbers = any(map(is_number, cells[1:])) if first.startswith("#") else False
    is_error = _SPREADSHEET_ERROR.fullmatch(first) and (first.strip("#") or has_numbers)
    is_label = labelled and has_numbers and re.fullmatch(r"#\d+( .*)?", first)
    return first.startswith(COMMENT_MARKS) and not (is_error or is_label)


def filled(cells: Sequence[str]) -> int:
    """The number of cells up to the last that holds anything."""
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)
