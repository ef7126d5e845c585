"""The one reader of tables: matrices, traces and claimed values, as people really save them."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq.files._binary import ARRAY_SUFFIXES, dense, read_array
from fluidq.files._cells import COMMENT_MARKS, Row, is_comment, is_prose, kind_of
from fluidq.files._delimited import SPACES, find_delimiter, split_columns, split_rows
from fluidq.files._layout import Content, find_layout
from fluidq.files._numbers import Column, Lines, NumberReader
from fluidq.files._text import check_file, open_text
from fluidq.files._workbooks import WORKBOOK_SUFFIXES, sheet_rows

_UNREAD_SUFFIXES = (".xls", ".ods", ".npz", ".pkl", ".pickle", ".parquet", ".gz", ".zip")
_SAMPLE_ROWS = 400  # in which the layout is looked for: well over twice the longest preamble of a data service
_SAMPLE_CHARACTERS = 300_000  # or fewer rows, if they are wide
_FEWEST_SAMPLE_ROWS = 20
_BLOCK_CHARACTERS = 2_000_000
_BLOCK_ROWS = 10_000  # of a workbook


class Chunk(NamedTuple):
    """Some rows of a table, by column. Columns are text, or floats if the file stores numbers."""

    lines: Lines
    columns: list[Column]


class Table:
    """A table in a file: its `header`, if it has one, the rows `above` its body, and the body in chunks of columns.

    Titles, comments and empty rows are passed over. `hint` tells the user how to give the decimal mark. The
    rows of a `labelled` table hold a word and may leave cells empty. Those of a `timed` one hold a time, and its
    numbers may have units.
    """

    def __init__(
        self, path: Path, decimal: str | None, sheet: str | None, hint: str, labelled: bool = False, timed: bool = False
    ) -> None:
        check_file(path, _limits.TABLE_BYTES)
        self.path = path
        self.header: list[str] | None = None
        self.above: list[list[str]] = []
        self._content: Content = "timed" if timed else "labelled" if labelled else "numbers"
        self._array: Array | None = None
        self._delimiter: str | None = None
        self._lines_read = 0
        self._sample: list[Row] = []
        suffix = path.suffix.lower()
        if suffix in _UNREAD_SUFFIXES:
            raise ModelError(f"{path}: {path.suffix} files are not read; save it as .xlsx, .npy or CSV")
        if suffix in ARRAY_SUFFIXES:
            self._array = dense(path, read_array(path, sheet))
            self.width: int = self._array.shape[1]
        elif suffix in WORKBOOK_SUFFIXES:
            self._sheet = filter(_holds_anything, sheet_rows(path, sheet))
            self._find_body(list(islice(self._sheet, _SAMPLE_ROWS)))
        else:
            self._find_body(self._first_rows(decimal))
        self.numbers = NumberReader(str(path), decimal, hint, point_in_doubt=self._delimiter == ";")
        if not timed:  # a trace has other things with points in them, such as times and addresses
            self.numbers.learn([cell for row in self._sample for cell in row.cells])

    @property
    def is_spaced(self) -> bool:
        """Whether only spaces separate the cells, so that a heading of two words looks like two."""
        return self._delimiter == SPACES

    def chunks(self) -> Iterator[Chunk]:
        """Yield the body, from the top."""
        if self._array is not None:
            yield Chunk(np.arange(1, len(self._array) + 1), list(self._array.T))
            return
        yield from self._chunk_of(self._sample)
        if self._delimiter is None:
            while rows := list(islice(self._sheet, _BLOCK_ROWS)):
                yield from self._chunk_of(rows)
        else:
            yield from self._later_text(self._delimiter)

    def _first_rows(self, decimal: str | None) -> list[Row]:
        with open_text(self.path) as file:
            head: list[str] = []
            rows = characters = 0
            for line in file:
                head.append(line)
                characters += len(line)
                rows += bool(line.strip()) and not line.startswith(COMMENT_MARKS)
                if rows >= _SAMPLE_ROWS or (rows >= _FEWEST_SAMPLE_ROWS and characters > _SAMPLE_CHARACTERS):
                    break
            if head and (stated := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):
                self._delimiter = stated[1]
                head[0] = "\n"
            else:
                self._delimiter = find_delimiter(head, decimal)
            sample = split_rows(self.path, head, file, self._delimiter, lines_before=0)
        self._lines_read = sample[-1].line if sample else 0
        return list(filter(_holds_anything, sample))

    def _find_body(self, sample: list[Row]) -> None:
        layout = find_layout(sample, self._content, self.is_spaced)
        if layout is None:
            raise ModelError(f"{self.path}: holds no table of numbers")
        self._layout = layout
        self._sample = sample[layout.start :]
        self.header = layout.header
        self.above = [row.cells[layout.margin :] or row.cells for row in sample[: layout.start]]
        self.width = layout.end - layout.margin

    def _later_text(self, delimiter: str) -> Iterator[Chunk]:
        margin, end = self._layout.margin, self._layout.end
        cells_in_line = max(end, len(self._sample[-1].cells))  # lines may end with a delimiter
        lines_read = self._lines_read
        with open_text(self.path) as file:
            for _ in islice(file, lines_read):
                pass
            while block := file.readlines(_BLOCK_CHARACTERS):
                columns = split_columns(block, delimiter, cells_in_line)
                if columns is not None and not "".join(chain.from_iterable(columns[:margin] + columns[end:])).strip():
                    yield Chunk(np.arange(len(block)) + lines_read + 1, list(columns[margin:end]))
                    lines_read += len(block)
                else:
                    rows = split_rows(self.path, block, file, delimiter, lines_read)
                    yield from self._chunk_of(list(filter(_holds_anything, rows)))
                    lines_read = rows[-1].line

    def _chunk_of(self, rows: list[Row]) -> Iterator[Chunk]:
        """Yield the rows that are not comments as one chunk, if there are any."""
        end = self._layout.end
        rows = [row for row in rows if not (row.cells[0].lstrip().startswith(COMMENT_MARKS) and is_comment(row.cells))]
        if rows:
            body = [row.cells if len(row.cells) == end else self._fitted(row) for row in rows]
            columns: list[Column] = list(zip(*body, strict=True))
            yield Chunk([row.line for row in rows], columns[self._layout.margin :])

    def _fitted(self, row: Row) -> list[str]:
        """Pad or trim a row to the table's width, as long as nothing is lost or put in the wrong column."""
        end, anchor = self._layout.end, self._layout.anchor
        cells = row.cells + [""] * (end - len(row.cells))
        is_too_long = bool("".join(cells[end:]).strip())
        is_too_short = self.is_spaced and len(row.cells) < end
        if self._content == "timed" and (is_too_long or is_too_short):
            is_remark = kind_of(cells[anchor]) == "word" or is_prose(cells[anchor])
            lacks_its_one_value = is_too_short and end == 2 and kind_of(cells[0]) == "date"
            if is_remark or lacks_its_one_value:
                return cells[:end]
        if is_too_long or is_too_short:
            raise ModelError(f"{self.path}, line {row.line}: has {len(row.cells)} cells where other rows have {end}")
        return cells[:end]


def _holds_anything(row: Row) -> bool:
    return bool("".join(row.cells).strip())
