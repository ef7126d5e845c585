"""Lines of text, cut into cells: by the module `csv` where each row is looked at, and by PyArrow in bulk."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fluidq._errors import ModelError
from fluidq.files._cells import COMMENT_MARKS, Row, filled, looks_like_date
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
_ADVICE = "mend its quotes, or save it again as CSV"
_BLOCK_BYTES = 2**21  # no line may be longer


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


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines, without a copy of the whole text."""
    return (line[0] for line in re.finditer(r".*\n|.+", text))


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
    path: Path, text: str, delimiter: str, sample: list[Row], width: int
) -> "tuple[pd.DataFrame, list[Row]]":
    """Cut the lines after the `sample`. Return those like its own as columns, indexed by line, and the other rows."""
    import pandas as pd
    import pyarrow as pa
    from pyarrow import compute, csv as arrow

    usual = next((row.cells for row in reversed(sample) if filled(row.cells) == width), [""] * width)
    has_quotes = '"' in text
    sizes = [1] * len(usual)
    start = sum(len(line.encode()) for line in islice(lines_of(text), sample[-1].line))
    data: Any = memoryview(text.encode())[start:]
    if delimiter == SPACES:  # a date with its clock is one cell, of several words
        sizes = [1 if has_quotes else max(len(cell.split()), 1) for cell in usual]
        lines = compute.split_pattern(pa.array([bytes(data)], pa.large_string()), "\n").flatten()
        words = compute.utf8_split_whitespace(compute.utf8_trim_whitespace(lines))
        data = compute.binary_join(words, pa.scalar(" ", pa.large_string()))
        data = compute.binary_join(pa.LargeListArray.from_arrays([0, len(data)], data), pa.scalar("\n", data.type))
        data = data[0].as_buffer()
    elif has_quotes and f'{delimiter} "' in text:
        data = re.sub(re.escape(delimiter.encode()) + b' +"', delimiter.encode() + b'"', data)
    odd: list[Any] = []
    names = [str(column) for column in range(sum(sizes))]
    with reading(path, _ADVICE):
        table = arrow.read_csv(
            pa.BufferReader(data if len(data) else b"\n"),
            arrow.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
            arrow.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=has_quotes,
                ignore_empty_lines=False,
                invalid_row_handler=lambda row: odd.append(row) or "skip",  # type: ignore[func-returns-value]
            ),
            arrow.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
        )
    del data
    numbers = pd.RangeIndex(len(table) + len(odd)).delete([row.number - 1 for row in odd]) + sample[-1].line + 1
    words, space = iter(table.columns), pa.scalar(" ", pa.large_string())
    cells = (
        next(words) if size == 1 else compute.binary_join_element_wise(*islice(words, size), space) for size in sizes
    )
    columns = {}
    for place, each in enumerate(cells):
        ends = (test(each, space) for test in (compute.starts_with, compute.ends_with) for space in " \t")
        is_padded = not text.isascii() or any(compute.any(found).as_py() for found in ends)
        columns[place] = pd.arrays.ArrowStringArray(compute.utf8_trim_whitespace(each) if is_padded else each)
    rows = [Row(sample[-1].line + row.number, next(split_rows(path, [row.text], delimiter)).cells) for row in odd]
    return pd.DataFrame(columns, numbers), rows
