"""Arrays and sheets from .npy, .mat, Matrix Market and .xlsx files. Nothing in a file is ever run."""

import struct
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from fluidq import _limits
from fluidq._errors import FluidqError, ModelError
from fluidq._types import Array

ARRAY_SUFFIXES = (".npy", ".mat", ".mtx")
_CELLS = _limits.TABLE_BYTES // 8
_MATLAB_NUMBERS = ("double", "single", "sparse", "logical", *(f"{u}int{8 << n}" for u in ("", "u") for n in range(4)))


@contextmanager
def _reading(path: Path, advice: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except FluidqError:
        raise
    except Exception as error:  # the libraries raise all manner of things on a damaged file
        raise ModelError(f"{path}: cannot be read as a {path.suffix} file ({error!s:.100}); {advice}") from None


def read_array(path: Path, variable: str | None) -> Array:
    """Return the two-dimensional array of real numbers that a file holds."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        with _reading(path, "it must hold plain numbers, since pickled objects are never loaded"):
            array = np.lib.format.open_memmap(path, mode="r")
    elif suffix == ".mtx":
        with _reading(path, "it must be in Matrix Market format"):
            array = _matrix_market(path)
    else:
        with _reading(path, "in MATLAB, save it with the option -v7"):
            array = _matlab(path, variable)
    values = np.asarray(array.toarray() if hasattr(array, "toarray") else array)
    if values.dtype.kind not in "iuf" or values.ndim > 2 or values.size == 0:
        raise ModelError(f"{path}: must hold real numbers in one or two dimensions")
    with np.errstate(all="ignore"):
        return np.array(values, dtype=float).reshape(len(values) if values.ndim else 1, -1)


def _matrix_market(path: Path) -> Any:
    """SciPy skips the rest of a line that it cannot parse, as in "1,5", or crashes on it. So NumPy goes first."""
    from scipy import io

    rows, columns, entries, layout, field, _ = io.mminfo(path)
    _limits.enforce(max(rows * columns, entries), _CELLS, f"entries in {path}")
    lines = [line.strip() for line in path.read_bytes().splitlines()]
    body = [line for line in lines if line and not line.startswith(b"%")]
    width = 2 * (layout == "coordinate") + {"pattern": 0, "complex": 2}.get(field, 1)
    if entries and np.loadtxt(body[1:], int if field == "integer" else float, comments=None, ndmin=2).shape[1] != width:
        raise ValueError(f"each entry must have {width} numbers")
    return io.mmread(BytesIO(b"\n".join([lines[0], *body, b""])))


def _matlab(path: Path, variable: str | None) -> Any:
    from scipy import io

    shapes = {name: shape for name, shape, kind in io.whosmat(path) if kind in _MATLAB_NUMBERS}
    name = _choose(path, list(shapes), variable, "variable")
    _limits.enforce(np.prod(shapes[name], dtype=float), _CELLS, f"entries in {path}")
    if io.matlab.matfile_version(path)[0] == 1:
        data = memoryview(path.read_bytes())
        _check_tags(data[128:], "<" if bytes(data[126:128]) == b"IM" else ">", True)
    array = io.loadmat(path, variable_names=[name])[name]
    if hasattr(array, "check_format"):
        array.check_format()
        if np.diff(array.indptr).min() < 0:
            raise ValueError("its sparse columns are out of order")
    return array


def _check_tags(data: memoryview, order: str, outermost: bool) -> None:
    """SciPy crashes on an element of an unknown type. Compressed elements have a checksum of their own."""
    while len(data) >= 8:
        kind, size = struct.unpack(f"{order}II", data[:8])
        if kind >> 16:  # a small element, whose data are in its tag
            kind, size = kind & 0xFFFF, 0
        if (
            kind not in ((14, 15) if outermost else (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18))
            or size > len(data) - 8
        ):
            raise ValueError("it is damaged")
        if kind == 14 and 5 <= struct.unpack(f"{order}I", data[16:20])[0] & 0xFF <= 15:  # an array of numbers
            _check_tags(data[8 : 8 + size], order, False)
        data = data[8 + size + -size % 8 * (kind != 15) :]


def sheet_rows(path: Path, sheet: str | None) -> Iterator[tuple[int, list[str]]]:
    """Yield the numbered rows of a workbook's sheet as text. Formulas give the value that was last saved."""
    from openpyxl import load_workbook

    with _reading(path, "save it again as .xlsx or CSV"):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        _limits.enforce(unpacked, _limits.TABLE_BYTES, f"unpacked bytes in {path}")
        book = load_workbook(path, read_only=True, data_only=True)
        try:
            for each in book.worksheets:
                each.reset_dimensions()
            filled = [each.title for each in book.worksheets if any(map(_has_number, each.values))]
            for line, row in enumerate(book[_choose(path, filled, sheet, "sheet")].values, 1):
                yield line, ["" if cell is None else _text(cell) for cell in row]
        finally:
            book.close()


def _has_number(row: Any) -> bool:
    return any(not isinstance(cell, str | None) or (cell and cell.strip()[-1:].isdigit()) for cell in row)


def _text(cell: Any) -> str:
    # In exponent form a stored number cannot be mistaken for one with a thousands mark.
    return f"{cell:.17e}" if isinstance(cell, float) else str(cell)


def _choose(path: Path, names: list[str], wanted: str | None, what: str) -> str:
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0]
    if not names:
        raise ModelError(f"{path}: holds no numbers")
    raise ModelError(f"{path}: choose a {what} from {', '.join(names)} with the option 'sheet' (--sheet)")
