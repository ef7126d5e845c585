"""Lines of text, cut into cells."""

import csv
import re
from collections.abc import Iterator
from itertools import accumulate, chain, repeat
from pathlib import Path

from fluidq._errors import ModelError
from fluidq.files._cells import COMMENT_MARKS, Row, looks_like_date
from fluidq.files._numbers import is_number

SPACES = " "  # the delimiter that stands for any run of white space

_WHOLE_OR_DECIMAL_COMMA = r"[-+\u2212]?\d+(,\d+)?"
_SPACED_WITH_DECIMAL_COMMAS = re.compile(
    rf"(\d+([-/.:]\d+){{1,2}}\s+)*{_WHOLE_OR_DECIMAL_COMMA}(\s+{_WHOLE_OR_DECIMAL_COMMA})*"
)
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WEEKDAY = r"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? )?"
_NAMED_DATE = rf"{_WEEKDAY}(?:\d\d? {_MONTH} \d{{4}}|{_MONTH}  ?\d\d?(?:,? \d{{4}})?)"
_CLOCK = r"\d\d?:\d\d\S*(?: [AaPp][Mm]\b)?(?: (?:UTC|[A-Z]{2,3}T|[-+]\d\d:\d\d|[-+][01]\d[03]0)(?!\S))?"
# Between spaces, a cell is a quoted text, or a date with its time of day, or a single word.
_SPACED_CELL = re.compile(rf'"[^"]*"|(?:(?:{_NAMED_DATE}|\d+[-/.]\w+[-/.]\d+) )?{_CLOCK}|{_NAMED_DATE}(?!\S)|\S+')
_NEEDS_CARE = re.compile(r'[:"]|[A-Za-z]{3}')


def find_delimiter(head: list[str], decimal: str | None) -> str:
    """Choose the delimiter by the first lines of a file, and most by the later half of them, which hold data."""
    lines = [line.strip("\n ") for line in head if line.strip() and not line.startswith(COMMENT_MARKS)]
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in lines]
    data = [line for line in unquoted if re.search(r"\d", line)]
    late = data[len(data) // 2 :]

    def is_in_most(mark: str) -> bool:
        return 2 * sum(mark in line for line in late) > len(late)

    for mark in "\t;|":
        if is_in_most(mark):
            return mark
    if decimal == "," and is_in_most(",") and any('"' in line for line in lines):
        return ","
    if decimal == "," or not is_in_most(","):
        return "\t" if all(map(_is_one_cell, late)) else SPACES
    has_commas_in_its_header = any(re.fullmatch(r"[^\d,][^,]*,[^\d, ][^,]*", line) for line in unquoted)
    if has_commas_in_its_header:
        return ","
    if all(len(line.split()) > 1 and _SPACED_WITH_DECIMAL_COMMAS.fullmatch(line) for line in late):
        return SPACES
    if decimal is None and _is_one_column_with_decimal_commas(unquoted, late):
        return "\t"
    return ","


def _is_one_cell(line: str) -> bool:
    cells = _SPACED_CELL.findall(line)
    return len(cells) == 1 or (looks_like_date(line) and not any(map(is_number, cells)))


def _is_one_column_with_decimal_commas(lines: list[str], late: list[str]) -> bool:
    """Such a column shows itself by a whole number, or by decimals that start with 0."""
    if not all(re.fullmatch(_WHOLE_OR_DECIMAL_COMMA, line) for line in late):
        return False
    return any(re.fullmatch(r"-?\d+(,0\d+)?", line) for line in lines)


def split_rows(path: Path, block: list[str], rest: Iterator[str], delimiter: str, lines_before: int) -> list[Row]:
    """Cut a block of lines into rows. A quoted cell that is open at its end goes on into the `rest` of the file."""
    if delimiter == SPACES:
        return [Row(line, _split_at_spaces(text)) for line, text in enumerate(block, lines_before + 1)]
    reader = csv.reader(chain(block, rest), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        while reader.line_num < len(block):
            cells = next(reader)
            rows.append(Row(lines_before + reader.line_num, cells))
    except UnicodeError:
        raise
    except (csv.Error, ValueError) as error:
        raise ModelError(f"{path}: cannot be read as a table ({error})") from None
    return rows


def _split_at_spaces(text: str) -> list[str]:
    if not _NEEDS_CARE.search(text):
        return text.split()
    return [cell.strip('"') for cell in _SPACED_CELL.findall(text)]


def split_columns(block: list[str], delimiter: str, width: int) -> list[list[str]] | None:
    """The quick way to cut a block whose lines all have `width` cells. A comment or an empty row gives None."""
    text = "\n" + "".join(block).removesuffix("\n")
    if any("\n" + mark in text for mark in COMMENT_MARKS):
        return None
    if delimiter == SPACES:
        return _spaced_columns(block, text, width)
    if '"' in text:
        cells = _quoted_cells(block, delimiter, width)
    elif set(map(str.count, block, repeat(delimiter))) == {width - 1}:
        cells = text[1:].replace("\n", delimiter).split(delimiter)
    else:
        cells = None
    if cells is None:
        return None
    columns = [cells[index::width] for index in range(width)]
    has_no_empty_row = any(all(map(str.strip, column)) for column in columns)
    return columns if has_no_empty_row else None


def _quoted_cells(block: list[str], delimiter: str, width: int) -> list[str] | None:
    cells: list[str] = []
    try:
        for row in csv.reader(block, delimiter=delimiter, skipinitialspace=True, strict=True):
            if len(row) != width:
                return None
            cells += row
    except (csv.Error, ValueError):
        return None
    return cells if len(cells) == width * len(block) else None


def _spaced_columns(block: list[str], text: str, width: int) -> list[list[str]] | None:
    """If all lines have as many words as the first, each cell has as many as it has there."""
    sizes = [len(cell.split()) for cell in _split_at_spaces(block[0])]
    count = sum(sizes)
    if '"' in text or len(sizes) != width or set(map(len, map(str.split, block))) != {count}:
        return None
    words = text.split()
    columns = []
    for end, size in zip(accumulate(sizes), sizes, strict=True):
        parts = [words[index::count] for index in range(end - size, end)]
        columns.append(list(map(" ".join, zip(*parts, strict=True))))
    return columns
