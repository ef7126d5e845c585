"""The rows of a sheet in an .xlsx workbook. Formulas are never run, and give the value that was last saved."""

import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

from fluidq import _limits
from fluidq.files._binary import choose
from fluidq.files._cells import Row, is_prose, kind_of
from fluidq.files._text import read_bytes, reading

_UNSAVED = "formula without a value; open and save"  # stands in its cell, and so in any message about that


def sheet_rows(path: Path, sheet: str | None) -> Iterator[Row]:
    """Yield the rows of the named sheet, or of the only one that holds numbers, as text."""
    from openpyxl import load_workbook
    from openpyxl.cell.read_only import EMPTY_CELL
    from openpyxl.utils.datetime import to_excel

    def sheets(data_only: bool) -> dict[str, Any]:
        book = load_workbook(BytesIO(data), read_only=True, data_only=data_only)
        for each in book.worksheets:
            each.reset_dimensions()  # the size that a sheet states is often wrong
        return {each.title: each for each in book.worksheets}

    @cache
    def formulas(title: str) -> set[str]:
        return {cell.coordinate for row in sheets(False)[title].rows for cell in row if cell.data_type == "f"}

    def text(cell: Any) -> str:
        value = cell.value
        if value is None:
            may_be_one = cell is not EMPTY_CELL and cell.data_type == "n"
            return _UNSAVED if may_be_one and cell.coordinate in formulas(cell.parent.title) else ""
        if isinstance(value, datetime) and value.year <= 1904 and not re.search("(?i)[dy]", cell.number_format):
            value = timedelta(days=to_excel(value, cell.parent.parent.epoch))  # a clock past 24 hours
        if isinstance(value, timedelta):
            minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
        return f"{value:.17e}" if isinstance(value, float) else str(value)  # no thousands mark has this form

    def holds_numbers(each: Any) -> bool:
        cells = (text(cell) for row in each.rows for cell in row)
        return any(cell == _UNSAVED or (kind_of(cell) in ("number", "date") and not is_prose(cell)) for cell in cells)

    with reading(path, "save it again as .xlsx or CSV"):
        data = read_bytes(path)
        unpacked = sum(member.file_size for member in zipfile.ZipFile(BytesIO(data)).infolist())
        _limits.enforce(unpacked, _limits.TABLE_BYTES, f"unpacked bytes in {path}")
        saved = sheets(True)
        titles = [title for title in saved if sheet or holds_numbers(saved[title])]
        chosen = saved[choose(path, titles or list(saved), sheet, "sheet")]
        rows = [Row(line, [text(cell) for cell in cells]) for line, cells in enumerate(chosen.rows, 1)]
    return iter(rows)
