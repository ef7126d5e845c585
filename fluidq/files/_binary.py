"""Arrays from .npy, .mat and Matrix Market files. Nothing in a file is ever run."""

import pickle
import subprocess
import sys
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from fluidq import _limits
from fluidq._errors import ModelError
from fluidq.files._text import format_of, read_bytes, reading

ENTRIES = _limits.TABLE_BYTES // 8
# SciPy's reader crashes the interpreter on some damaged files, so it runs in one of its own.
_LOAD_MAT = """
import io, pickle, sys, scipy.io
found = scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()), variable_names=sys.argv[1:] or None)
numeric = {name: each for name, each in found.items() if name[:2] != "__" and each.dtype.kind in "iufbc"}
pickle.dump({name: each for name, each in numeric.items() if all(each.shape)}, sys.stdout.buffer)
"""


def choose(path: Path, names: list[str], wanted: str | None, what: str) -> str:
    """Return the wanted one of a file's sheets or variables, or the only one."""
    matching = [name for name in names if wanted is None or name.lower() == str(wanted).lower()]
    if wanted in names or len(matching) == 1:
        return wanted if wanted in names else matching[0]
    if not names:
        raise ModelError(f"{path}: holds no matrix; save one as a variable of its own, and not in a struct or a cell")
    raise ModelError(f"{path}: choose a {what} from {', '.join(names)} with the option 'sheet' (--sheet)")


def read_array(path: Path, variable: str | None) -> Any:
    """Return the two-dimensional array of floats that a file holds: a `csr_array` if it is stored as sparse."""
    if format_of(path) == ".npy":
        with reading(path, "it must hold plain numbers, since pickled objects are never loaded"):
            array = np.load(BytesIO(read_bytes(path)), allow_pickle=False).view()
    elif format_of(path) == ".mtx":
        with reading(path, "it must be in Matrix Market format"):
            array = _matrix_market(path)
    else:
        with reading(path, "in MATLAB, save it with the option -v7"):
            array = _matlab(path, variable)
    if array.dtype.kind not in "iuf" or array.ndim > 2 or 0 in array.shape:
        raise ModelError(f"{path}: must hold real numbers in one or two dimensions")
    if hasattr(array, "toarray"):
        from scipy import sparse

        _limits.enforce(max(array.shape), _limits.SPARSE_STATES, f"rows or columns in {path}")
        return sparse.csr_array(array, dtype=float)
    with np.errstate(all="ignore"):
        return array.astype(float, copy=False).reshape(len(array) if array.ndim else 1, -1)


def _matrix_market(path: Path) -> Any:
    """SciPy's parser passes over what it cannot read, or crashes on it. So it gets only what NumPy has read."""
    from scipy import io

    banner, *rest = read_bytes(path).decode("utf-8-sig", "replace").splitlines()
    size, *lines = (line for line in map(str.strip, rest) if line and not line.startswith("%"))
    head = f"{banner.strip()}\n{size}\n"
    rows, columns, entries, layout, field, symmetry = io.mminfo(BytesIO(head.encode()))
    _limits.enforce(entries, ENTRIES, f"entries in {path}")
    if layout == "array" and symmetry != "general":
        entries = rows * (rows - 1) // 2 + rows * (symmetry != "skew-symmetric")
    indices = 2 if layout == "coordinate" else 0
    width = indices + {"pattern": 0, "complex": 2}.get(field, 1)
    numbers = np.loadtxt(lines, comments="%", ndmin=2) if lines else np.empty((0, width))
    if numbers.shape != (entries, width) or np.any(numbers[:, : width if field == "integer" else indices] % 1):
        raise ValueError(f"its {rows} by {columns} matrix must have {entries} entries of {width} numbers each")
    if indices and symmetry != "general" and {-1, 1} <= set(np.sign(numbers[:, 0] - numbers[:, 1])):
        raise ValueError(f"it is {symmetry}, so it must list only one triangle; or call it general")
    row = " ".join(["%d"] * indices + ["%d" if field == "integer" else "%r"] * (width - indices)) + "\n"
    return io.mmread(BytesIO((head + row * entries % tuple(numbers.ravel().tolist())).encode()))


def _matlab(path: Path, variable: str | None) -> Any:
    command = [sys.executable, "-P", "-c", _LOAD_MAT, *filter(None, [variable])]
    child = subprocess.run(command, input=read_bytes(path), capture_output=True, check=False)
    if child.returncode:
        raise ValueError(child.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it is damaged")
    found = pickle.loads(child.stdout)
    if variable and not found:
        _matlab(path, None)  # whose error lists the variables, if there are several
        raise ModelError(f"{path}: has no matrix '{variable}'; leave the option 'sheet' (--sheet) out")
    array = found[choose(path, list(found), variable, "variable")]
    if hasattr(array, "check_format"):
        array.check_format()
        if np.diff(array.indptr).min() < 0:
            raise ValueError("its sparse columns are out of order")
    return array
