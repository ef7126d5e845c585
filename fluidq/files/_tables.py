"""The one reader of tables in text and workbooks: matrices, traces and claimed values, as people really save them."""

import re
from collections.abc import Iterable, Iterator
from io import BytesIO
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fluidq._errors import ModelError
from fluidq.files._cells import COMMENT_MARKS, Row, filled, is_comment, is_prose, kind_of
from fluidq.files._delimited import SPACES, find_delimiter, split_columns, split_rows
from fluidq.files._layout import Content, find_layout
from fluidq.files._numbers import NumberReader
from fluidq.files._text import COLUMNAR, UNREAD, WORKBOOKS, format_of, read_text
from fluidq.files._workbooks import sheet_rows

if TYPE_CHECKING:
    import pandas as pd

_SAMPLE_ROWS = 400  # in which the layout is looked for: well over twice the longest preamble of a data service
_SAMPLE_CHARACTERS = 300_000  # or fewer rows, if they are wide
_FEWEST_SAMPLE_ROWS = 20
_BLOCK_CELLS = 500_000
_HAND_OVER = "in Python, read it with {} and give the table to fluidq (see 'Other formats' in the page on traces)"
_NO_TABLES = {  # how each begins
    r"%PDF|(?=[^\x01-\x08]*(?:[\x01-\x08][^\x01-\x08]*){8})": "is not text; export it as CSV, or let its name end in "
    "what it is, such as .csv.gz, .xlsx, .xlsx.zip, .parquet or .pcap",
    r"\s*<(?s:.*)(</|/>)": "is XML or HTML; " + _HAND_OVER.format("pandas.read_xml, or a reader of Green Button,"),
    r'\s*(\[\s*[\[{]|\{\s*"(?!.*\n\s*[^\s"{}\[\]]))': "is JSON; " + _HAND_OVER.format("pandas.read_json"),
    r"100,NEM1[23],": "is NEM12; " + _HAND_OVER.format("nemreader"),
}


class Table:
    """A table in a file: its `header`, if it has one, the rows `above` its body, and the body.

    Titles, comments and empty rows are passed over. `hint` tells the user how to give the decimal mark. The
    rows of a `labelled` table hold a word and may leave cells empty. Those of a `timed` one hold a time, and its
    numbers may have units.
    """

    def __init__(
        self, path: Path, decimal: str | None, sheet: str | None, hint: str, labelled: bool = False, timed: bool = False
    ) -> None:
        self.path = path
        self._content: Content = "timed" if timed else "labelled" if labelled else "numbers"
        self._delimiter: str | None = None
        if format_of(path) in UNREAD:
            raise ModelError(f"{path}: {format_of(path)} files are not read; save it as .xlsx, .npy or CSV")
        if format_of(path) in COLUMNAR:
            raise ModelError(f"{path}: {format_of(path)} files are read only as traces; save it as .xlsx or CSV")
        if format_of(path) in WORKBOOKS:
            rows, count = sheet_rows(path, sheet), _SAMPLE_ROWS
        else:
            rows, count = self._open_text(decimal)
        self._rows = (row for row in rows if any(map(str.strip, row.cells)))
        sample = list(islice(self._rows, count))
        layout = find_layout(sample, self._content, self.is_spaced)
        if layout is None:
            raise ModelError(f"{path}: holds no table of numbers")
        self._layout = layout
        self._sample = sample[layout.start :]
        self.header = layout.header
        self.above = [row.cells[layout.margin :] or row.cells for row in sample[: layout.start]]
        self.width = layout.end - layout.margin
        self.numbers = NumberReader(str(path), decimal, hint, point_in_doubt=self._delimiter == ";")
        if not timed:  # a trace has other things with points in them, such as times and addresses
            self.numbers.learn([cell for row in self._sample for cell in row.cells])

    @property
    def is_spaced(self) -> bool:
        """Whether only spaces separate the cells, so that a heading of two words looks like two."""
        return self._delimiter == SPACES

    def chunks(self) -> Iterator[tuple[list[int], list[tuple[str, ...]]]]:
        """Yield the body once, in blocks: the numbers of their lines, and their columns."""
        block = self._sample
        while block:
            if rows := self._fitted(block):
                yield [row.line for row in rows], list(zip(*(row.cells for row in rows), strict=True))
            block = list(islice(self._rows, _BLOCK_CELLS // self.width + 1))

    def frame(self) -> "pd.DataFrame":
        """Return the body once, as stripped text with the lines' numbers for an index. PyArrow cuts a long one."""
        import pandas as pd

        odd, parts = [*self._sample, *(self._rows if self._delimiter is None else ())], []
        if self._delimiter is not None and next(self._rows, None):
            _, margin, end, _, _ = self._layout
            usual = next((row.cells for row in reversed(odd) if filled(row.cells) == end), ["0"] * end)
            later, ragged = split_columns(self.path, self._data, self._delimiter, usual, odd[-1].line)
            del self._data, self._rows  # a long text is worth its memory
            is_filled = np.array([cells != "" for _, cells in later.items()], bool)
            is_marked = later[0].str.startswith(COMMENT_MARKS).to_numpy(bool)
            is_odd = ~is_filled.any(axis=0) | is_filled[end:].any(axis=0) | is_marked
            odd += [*ragged, *(Row(line, cells) for line, *cells in later[is_odd].itertuples())]
            later = later[~is_odd] if is_odd.any() else later
            parts = [later.iloc[:, margin:end].set_axis(range(self.width), axis=1)]
        rows = self._fitted(odd)
        cells = [[cell.strip() for cell in row.cells] for row in rows]
        first = pd.DataFrame(cells, [row.line for row in rows], dtype="string[pyarrow]")
        return pd.concat([first, *parts]).sort_index()

    def _open_text(self, decimal: str | None) -> tuple[Iterator[Row], int]:
        """Find the delimiter. Return the rows, and how many of them make the sample."""
        self._data = read_text(self.path).encode()
        start = self._data[:_SAMPLE_CHARACTERS].decode(errors="ignore")
        for pattern, message in _NO_TABLES.items():
            if re.match(pattern, start):
                raise ModelError(f"{self.path}: {message}")
        lines = map(bytes.decode, BytesIO(self._data))
        head: list[str] = []
        rows = characters = 0
        for line in lines:
            head.append(line)
            characters += len(line)
            rows += bool(line.strip()) and not line.startswith(COMMENT_MARKS)
            if rows >= _SAMPLE_ROWS or (rows >= _FEWEST_SAMPLE_ROWS and characters > _SAMPLE_CHARACTERS):
                break
        stated = re.match(r'"?sep=(.)"?[ \t]*\n', start)
        self._delimiter = stated[1] if stated else find_delimiter(head, decimal)
        return islice(split_rows(self.path, chain(head, lines), self._delimiter), bool(stated), None), len(head)

    def _fitted(self, rows: Iterable[Row]) -> list[Row]:
        """Drop comments. Pad or trim the rest to the table, as long as nothing is lost or put in the wrong column."""
        _, margin, end, anchor, _ = self._layout
        fitted = []
        for line, given in rows:
            if not any(map(str.strip, given)) or is_comment(given, labelled=self._content == "labelled"):
                continue
            cells = given + [""] * (end - len(given))
            is_too_short = self.is_spaced and len(given) < end
            if is_too_short or "".join(cells[end:]).strip():
                is_remark = kind_of(cells[anchor]) == "word" or is_prose(cells[anchor])
                lacks_its_one_value = is_too_short and end == 2 and kind_of(cells[0]) == "date"
                if self._content != "timed" or not (is_remark or lacks_its_one_value):
                    raise ModelError(f"{self.path}, line {line}: has {len(given)} cells where other rows have {end}")
            fitted.append(Row(line, cells[margin:end]))
        return fitted
