"""The rows of a sheet in an .xlsx workbook. Formulas are never run, and give the value that was last saved."""

import zipfile
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any

from fluidq import _limits
from fluidq.files._binary import choose, reading
from fluidq.files._cells import Row

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")


def sheet_rows(path: Path, sheet: str | None) -> Iterator[Row]:
    """Yield the rows of the named sheet, or of the only one that holds numbers, as text."""
    from openpyxl import load_workbook

    with reading(path, "save it again as .xlsx or CSV"):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        _limits.enforce(unpacked, _limits.TABLE_BYTES, f"unpacked bytes in {path}")
        book = load_workbook(path, read_only=True, data_only=True)
        try:
            for each in book.worksheets:
                each.reset_dimensions()  # the size that a sheet states is often wrong
            with_numbers = [each.title for each in book.worksheets if any(map(_has_number, each.values))]
            chosen = book[choose(path, with_numbers, sheet, "sheet")]
            for line, cells in enumerate(chosen.values, 1):
                yield Row(line, [_text(cell) for cell in cells])
        finally:
            book.close()


def _has_number(cells: Any) -> bool:
    return any(_text(cell).strip()[-1:].isdigit() for cell in cells)


def _text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float):
        return f"{cell:.17e}"  # in this form a stored number cannot be mistaken for one with a thousands mark
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        hours, minutes = divmod(int(minutes), 60)
        return f"{hours}:{minutes:02}:{seconds:09.6f}"
    return str(cell)
