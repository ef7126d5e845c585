"""Arrays from .npy, .mat and Matrix Market files. Nothing in a file is ever run."""

import struct
import warnings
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
_ENTRIES = _limits.TABLE_BYTES // 8

# From MathWorks' "MAT-File Format", for level 5.
_MATLAB_INTEGERS = tuple(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
_MATLAB_NUMBERS = ("double", "single", "sparse", "logical", *_MATLAB_INTEGERS)
_HEADER_BYTES = 128
_TAG_BYTES = 8
_MATRIX = 14
_COMPRESSED = 15
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_NUMERIC_CLASSES = range(5, 16)


@contextmanager
def reading(path: Path, advice: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a ModelError."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except FluidqError:
        raise
    except Exception as error:  # the libraries raise all manner of things
        raise ModelError(f"{path}: cannot be read as a {path.suffix} file ({error!s:.100}); {advice}") from None


def choose(path: Path, names: list[str], wanted: str | None, what: str) -> str:
    """Return the wanted one of a file's sheets or variables, or the only one."""
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0]
    if not names:
        raise ModelError(f"{path}: holds no numbers")
    raise ModelError(f"{path}: choose a {what} from {', '.join(names)} with the option 'sheet' (--sheet)")


def read_array(path: Path, variable: str | None) -> Any:
    """Return the two-dimensional array of floats that a file holds: a `csr_array` if it is stored as sparse."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        with reading(path, "it must hold plain numbers, since pickled objects are never loaded"):
            array = np.lib.format.open_memmap(path, mode="r")
    elif suffix == ".mtx":
        with reading(path, "it must be in Matrix Market format"):
            array = _matrix_market(path)
    else:
        with reading(path, "in MATLAB, save it with the option -v7"):
            array = _matlab(path, variable)
    if array.dtype.kind not in "iuf" or array.ndim > 2 or 0 in array.shape:
        raise ModelError(f"{path}: must hold real numbers in one or two dimensions")
    if hasattr(array, "toarray"):
        from scipy import sparse

        return sparse.csr_array(array, dtype=float)
    rows = len(array) if array.ndim else 1
    with np.errstate(all="ignore"):
        return np.array(array, dtype=float).reshape(rows, -1)


def dense(path: Path, array: Any) -> Array:
    """Return what `read_array` gave as a NumPy array."""
    rows, columns = array.shape
    _limits.enforce(rows * columns, _ENTRIES, f"entries in {path}")
    return np.asarray(array.toarray() if hasattr(array, "toarray") else array)


def _check_size(path: Path, shape: tuple[int, ...], is_sparse: bool) -> None:
    if is_sparse:
        _limits.enforce(max(shape), _limits.SPARSE_STATES, f"rows or columns in {path}")
    else:
        _limits.enforce(np.prod(shape, dtype=float), _ENTRIES, f"entries in {path}")


def _matrix_market(path: Path) -> Any:
    """SciPy skips the rest of a line that it cannot parse, as in "1,5", or crashes on it. So NumPy goes first."""
    from scipy import io

    rows, columns, entries, layout, field, _ = io.mminfo(path)
    is_sparse = layout == "coordinate"
    _check_size(path, (rows, columns), is_sparse)
    _limits.enforce(entries, _ENTRIES, f"entries in {path}")
    clean = BytesIO()
    with path.open("rb") as file:
        clean.write(next(file).strip() + b"\n")
        lines = map(bytes.strip, file)
        clean.writelines(line + b"\n" for line in lines if line and not line.startswith(b"%"))
    if entries:
        indices = 2 if is_sparse else 0
        width = indices + {"pattern": 0, "complex": 2}.get(field, 1)
        clean.seek(0)
        numbers = np.loadtxt(clean, int if field == "integer" else float, comments=None, skiprows=2, ndmin=2)
        if numbers.shape[1] != width or (is_sparse and len(numbers) != entries):
            raise ValueError(f"it must have {entries} entries of {width} numbers each")
    return io.mmread(BytesIO(clean.getvalue()))


def _matlab(path: Path, variable: str | None) -> Any:
    from scipy import io

    listed = {name: (shape, kind) for name, shape, kind in io.whosmat(path) if kind in _MATLAB_NUMBERS}
    name = choose(path, list(listed), variable, "variable")
    shape, kind = listed[name]
    _check_size(path, shape, is_sparse=kind == "sparse")
    major_version, _ = io.matlab.matfile_version(path)
    if major_version == 1:
        data = memoryview(path.read_bytes())
        is_little_endian = bytes(data[_HEADER_BYTES - 2 : _HEADER_BYTES]) == b"IM"
        _check_tags(data[_HEADER_BYTES:], "<" if is_little_endian else ">", allowed=(_MATRIX, _COMPRESSED))
    array = io.loadmat(path, variable_names=[name])[name]
    if hasattr(array, "check_format"):
        array.check_format()
        if np.diff(array.indptr).min() < 0:
            raise ValueError("its sparse columns are out of order")
    return array


def _check_tags(data: memoryview, order: str, allowed: tuple[int, ...]) -> None:
    """SciPy crashes on an element of an unknown type. Compressed elements have a checksum of their own."""
    while len(data) >= _TAG_BYTES:
        kind, size = struct.unpack(f"{order}II", data[:_TAG_BYTES])
        if kind >> 16:  # a small element, whose data are in its tag
            kind &= 0xFFFF
            size = 0
        data = data[_TAG_BYTES:]
        if kind not in allowed or size > len(data):
            raise ValueError("it is damaged")
        if kind == _MATRIX:
            (flags,) = struct.unpack(f"{order}I", data[_TAG_BYTES : _TAG_BYTES + 4])
            if flags & 0xFF in _NUMERIC_CLASSES:
                _check_tags(data[:size], order, allowed=_PLAIN_TYPES)
        padding = 0 if kind == _COMPRESSED else -size % _TAG_BYTES
        data = data[size + padding :]
