"""The one reader of tables: matrices, traces and claimed values, as people really save them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from fluidq import _limits
from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq.files._binary import ARRAY_SUFFIXES, read_array, sheet_rows
from fluidq.files._numbers import NumberReader, is_number
from fluidq.files._text import check_file, open_text

Row = tuple[int, list[str]]
Column = Sequence[str] | Array

_SAMPLE = 200
_CHUNK_CELLS = 200_000
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d|\d:\d\d|\d[-. ]+[^\W\d]{3,9}[-., ]+\d\d|[^\W\d]{3,9}\.? \d\d?,? \d{4}")
_SPACES = re.compile(r"\s{2,}|\s(?!\d\d?:\d\d|[AaPp][Mm]\b)")  # one space keeps a time of day with its date
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
_MATLAB_SCALE = re.compile(r"(1\.0e[-+]\d+) ?\*")


def looks_like_date(cell: str) -> bool:
    """Whether a cell holds a date or a time of day."""
    return bool(_DATE.search(cell)) and not is_number(cell)


class Table:
    """A table in a file: its `header`, if it has one, and its body in chunks of columns.

    Titles, comments and empty rows are passed over. `hint` tells the user how to give the decimal mark. The
    rows of a `labelled` table hold a word and may leave cells empty.
    """

    def __init__(self, path: Path, decimal: str | None, sheet: str | None, hint: str, labelled: bool = False) -> None:
        check_file(path, _limits.TABLE_BYTES)
        self.path, self._labelled = path, labelled
        self.header: list[str] | None = None
        self.scale = 1.0
        self._array: Array | None = None
        self._delimiter: str | None = None
        if path.suffix.lower() in ARRAY_SUFFIXES:
            self._array = read_array(path, sheet)
            self.width = self._array.shape[1]
        elif path.suffix.lower() in (".xls", ".ods", ".npz", ".pkl", ".pickle"):
            raise ModelError(f"{path}: {path.suffix} files are not read; save it as .xlsx, .npy or CSV")
        else:
            is_sheet = path.suffix.lower() in (".xlsx", ".xlsm")
            rows = sheet_rows(path, sheet) if is_sheet else self._text_rows(decimal)
            self._rows = (row for row in rows if "".join(row[1]).strip())
            self._find_body(list(islice(self._rows, _SAMPLE)))
        self.numbers = NumberReader(str(path), decimal, hint, self._delimiter == ";")
        if self._array is None:
            self.numbers.learn([cell for _, cells in self._sample for cell in cells])

    def chunks(self) -> Iterator[tuple[Sequence[int] | Array, list[Column]]]:
        """Yield line numbers and columns. Columns are text, or floats if the file stores numbers."""
        if self._array is not None:
            yield np.arange(1, len(self._array) + 1), list(self._array.T)
            return
        rows, width = chain(self._sample, self._rows), self._margin + self.width
        while batch := list(islice(rows, 1 + _CHUNK_CELLS // width)):
            if any(len(cells) != width or cells[0][:1] in ("#", "%") for _, cells in batch):
                batch = [self._fit(row, width) for row in batch if not _is_comment(row[1])]
            if batch:
                lines, cells = zip(*batch, strict=True)
                yield lines, list(islice(zip(*cells, strict=True), self._margin, None))

    def _fit(self, row: Row, width: int) -> Row:
        line, cells = row
        if "".join(cells[width:]).strip() or (self._delimiter == " " and len(cells) < width):
            raise ModelError(f"{self.path}, line {line}: has {len(cells)} cells where other rows have {width}")
        return line, (cells + [""] * width)[:width]

    def _text_rows(self, decimal: str | None) -> Iterator[Row]:
        with open_text(self.path) as file:
            head = list(islice(file, _SAMPLE))
            if head and (stated := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):
                self._delimiter, head[0] = stated[1], "\n"
            else:
                self._delimiter = _sniff([line.strip("\n ") for line in head if line.strip()], decimal)
            if self._delimiter == " ":
                for number, line in enumerate(chain(head, file), 1):
                    yield number, _SPACES.split(line.strip()) if ":" in line else line.replace('"', " ").split()
                return
            try:
                reader = csv.reader(chain(head, file), delimiter=self._delimiter, skipinitialspace=True)
                for cells in reader:
                    yield reader.line_num, cells
            except (csv.Error, ValueError) as error:
                if isinstance(error, UnicodeError):
                    raise
                raise ModelError(f"{self.path}: cannot be read as a table ({error})") from None

    def _find_body(self, sample: list[Row]) -> None:
        filled = [_filled(cells) for _, cells in sample if not _is_comment(cells) and any(map(_is_value, cells))]
        if not filled:
            raise ModelError(f"{self.path}: holds no table of numbers")
        usual = Counter(reversed(filled)).most_common(1)[0][0]
        start = next((i for i, (_, cells) in enumerate(sample) if self._is_data(cells, usual)), None)
        if start is None:
            raise ModelError(f"{self.path}: holds no table of numbers")
        above = [cells for _, cells in sample[:start]]
        self._sample = sample[start:]
        body = [cells for _, cells in self._sample if not _is_comment(cells)]
        for cells in above:
            if found := _MATLAB_SCALE.fullmatch(" ".join(cells).strip()):
                self.scale = float(found[1])
        self._margin = min(next(i for i, cell in enumerate(cells) if cell.strip()) for cells in body)
        width = usual if self._delimiter == " " else max(map(_filled, body))
        if above and _filled(above[-1]) >= width - (self._delimiter == " " and width > 2):
            names = [cell.strip().lstrip("#% ") for cell in above[-1]]
            if self._delimiter == " ":
                names = ["", *filter(None, names)]
                self.header = names[-width:] if len(names) - 1 <= width else None
            else:
                width = _filled(names) if _filled(names) > width else width
                self.header = names[self._margin : width]
        self.width = width - self._margin

    def _is_data(self, cells: list[str], usual: int) -> bool:
        """Whether a row starts the body. A row with a number where others have one is data, even if it has a typo."""
        if _is_comment(cells) or _MATLAB_SCALE.fullmatch(" ".join(cells).strip()):
            return False
        words = [cell for cell in cells if cell.strip()]
        if self._labelled:
            return len(words) > 1 and any(map(is_number, words))
        first = words[0].strip()
        if is_number(first) or (looks_like_date(first) and first[0].isdigit() and sum(map(str.isalpha, first)) < 9):
            return True
        if usual == 1:
            return len(words) == 1 and _is_value(words[0]) and sum(map(str.isalpha, words[0])) <= 12
        if self._delimiter == " " and not (len(cells) == usual and all(map(_is_value, cells[1:]))):
            return len(cells) == usual > 2 and _is_value(cells[-1]) and _is_value(cells[-2])
        return len(words) > 1 and _filled(cells) >= usual - 1 and any(map(is_number, words[1:]))


def _is_value(cell: str) -> bool:
    return is_number(cell) or looks_like_date(cell)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].lstrip().startswith(("#", "%")) and not _SPREADSHEET_ERROR.fullmatch(cells[0].strip())


def _filled(cells: list[str]) -> int:
    """The number of cells up to the last that holds anything."""
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def _sniff(lines: list[str], decimal: str | None) -> str:
    """Choose the delimiter by the lines that hold data, which are the last ones."""
    lines = [line for line in lines if not line.startswith(("#", "%"))]
    late = [re.sub(r'"[^"]*"', "0", line) for line in lines[len(lines) // 2 :]]
    for mark in "\t;|":
        if 2 * sum(mark in line for line in late) > len(late):
            return mark
    if decimal == "," or 2 * sum("," in line for line in late) <= len(late):
        single = all(
            len(line.split()) == 1 or (looks_like_date(line) and not is_number(line.split()[-1])) for line in late
        )
        return "\t" if single else " "
    if all(re.fullmatch(r"[-+\u2212]?\d+(,\d+)?(\s+[-+\u2212]?\d+(,\d+)?)+", line) for line in late):
        return " "
    if decimal is None and all(re.fullmatch(r"[-+\u2212]?\d+(,\d+)?", line) for line in late):
        # One column with decimal commas shows itself by a whole number, or by a fraction that starts with 0.
        named = any(re.fullmatch(r"[^\d,][^,]*,[^\d,][^,]*", line) for line in lines)
        if not named and any(re.fullmatch(r"-?\d+(,0\d+)?", line) for line in lines):
            return "\t"
    return ","
