"""Lines of text, cut into cells: by the module `csv` where each row is looked at, and by PyArrow in bulk."""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fluidq._errors import ModelError
from fluidq.files._cells import COMMENT_MARKS, Row, looks_like_date
from fluidq.files._numbers import is_number
from fluidq.files._text import reading

if TYPE_CHECKING:
    import pandas as pd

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
_PADDING = r"(?m)^[ \t]+|[ \t]+$|( )[ \t]+()"
_BLANKS = (" ", "\t")
_ADVICE = "mend its quotes, or save it again as CSV"
_BLOCK_BYTES = 2**21  # no line may be longer


def find_delimiter(head: list[str], decimal: str | None) -> str:
    """Choose the delimiter by the first lines of a file, and most by the later half of them, which hold data."""
    head = [re.sub(r"^#(?=\d)", "", line) for line in head]  # "#2" may be a label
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
    if any(re.fullmatch(r"[^\d,][^,]*,[^\d, ][^,]*", line) for line in unquoted):  # a header with commas
        return ","
    if all(len(line.split()) > 1 and _SPACED_WITH_DECIMAL_COMMAS.fullmatch(line) for line in late):
        return SPACES
    # One column with decimal commas shows itself by a whole number, or by decimals that start with 0.
    may_be_one_column = decimal is None and all(re.fullmatch(_WHOLE_OR_DECIMAL_COMMA, line) for line in late)
    return "\t" if may_be_one_column and any(re.fullmatch(r"-?\d+(,0\d+)?", line) for line in unquoted) else ","


def _is_one_cell(line: str) -> bool:
    cells = _SPACED_CELL.findall(line)
    return len(cells) == 1 or (looks_like_date(line) and not any(map(is_number, cells)))


def split_rows(path: Path, lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Cut lines into rows."""
    if delimiter == SPACES:
        for number, line in enumerate(lines, 1):
            words = _SPACED_CELL.findall(line) if re.search(r'[:"]|[A-Za-z]{3}', line) else line.split()
            yield Row(number, [word.strip('"') for word in words])
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from (Row(reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        raise ModelError(f"{path}, line {reader.line_num}: cannot be read as a table ({error}); {_ADVICE}") from None


def split_columns(
    path: Path, data: Any, delimiter: str, usual: list[str], skipped: int
) -> "tuple[pd.DataFrame, list[Row]]":
    """Cut all but the `skipped` lines. Return those like the `usual` one as columns, indexed by line, and the rest."""
    import pandas as pd
    import pyarrow as pa
    from pyarrow import compute, csv as arrow

    is_ascii, has_quotes, is_spaced = data.isascii(), b'"' in data, delimiter == SPACES
    if is_spaced or (has_quotes and f"{delimiter} ".encode() in data):  # PyArrow would take the padding for a cell
        padding = _PADDING if is_spaced else f'({re.escape(delimiter)}) +(")'
        data = compute.replace_substring_regex(pa.array([data], pa.large_binary()), padding, r"\1\2")[0].as_buffer()
    # Between spaces, a date with its clock is one cell of several words.
    sizes = [len(cell.split()) if is_spaced and not has_quotes else 1 for cell in usual]
    names = [str(column) for column in range(sum(sizes))]
    odd: list[Any] = []
    with reading(path, _ADVICE):
        table = arrow.read_csv(
            pa.BufferReader(data),
            arrow.ReadOptions(column_names=names, skip_rows=skipped, use_threads=False, block_size=_BLOCK_BYTES),
            arrow.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=has_quotes,
                ignore_empty_lines=False,
                invalid_row_handler=lambda row: odd.append(row) or "skip",  # type: ignore[func-returns-value]
            ),
            arrow.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
        )
    lines = pd.RangeIndex(1, skipped + len(table) + len(odd) + 1).delete([row.number - 1 for row in odd])[skipped:]
    words = (pd.Series(pd.arrays.ArrowStringArray(each), lines) for each in table.columns)
    columns = [reduce(lambda left, right: left + " " + right, islice(words, size)) for size in sizes]
    if not is_ascii or any(each.str.startswith(_BLANKS).any() or each.str.endswith(_BLANKS).any() for each in columns):
        columns = [each.str.strip() for each in columns]
    rows = [Row(row.number, next(split_rows(path, [row.text], delimiter)).cells) for row in odd]
    return pd.concat(columns, axis=1, ignore_index=True), rows
