"""Lines of text, cut into cells."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, repeat
from pathlib import Path

from fluidq._errors import ModelError
from fluidq.files._cells import Row, looks_like_date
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
    lines = [line.strip("\n ") for line in head if line.strip() and not line.startswith(("#", "%"))]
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
    """The quick way to cut a block whose lines all have `width` plain cells. Any other block gives None."""
    text = "".join(block).removesuffix("\n")
    starts = "\n" + text
    if "\n#" in starts or "\n%" in starts or "\n\n" in starts + "\n":
        return None
    if delimiter == SPACES:
        if _NEEDS_CARE.search(text) or set(map(len, map(str.split, block))) != {width}:
            return None
        cells = text.split()
    else:
        if set(map(str.count, block, repeat(delimiter))) != {width - 1}:
            return None
        cells = text.replace("\n", delimiter).split(delimiter)
    columns = [cells[index::width] for index in range(width)]
    if '"' in text:
        unquoted = [_without_quotes(column) for column in columns]
        columns = [column for column in unquoted if column is not None]
    if len(columns) < width or not all(map(str.strip, columns[0])):  # the row of an empty cell may be empty
        return None
    return columns


def _without_quotes(column: list[str]) -> list[str] | None:
    """A column whose cells are all quoted, or none. Any other gives None."""
    text = "\n".join(column)
    quotes = text.count('"')
    if not quotes:
        return column
    cells = text[1:-1].split('"\n"')
    all_quoted = text[0] == text[-1] == '"' and len(cells) == len(column) and quotes == 2 * len(column)
    return cells if all_quoted else None
