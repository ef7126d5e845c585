"""A user's file as bytes, unpacked if it is compressed, and as text."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fluidq import _limits
from fluidq._errors import FluidqError, ModelError

ARRAYS = (".npy", ".mat", ".mtx")
WORKBOOKS = (".xlsx", ".xlsm")
COLUMNAR = (".parquet", ".pq", ".feather", ".arrow")
CAPTURES = (".pcap", ".pcapng", ".cap")
UNREAD = (".xls", ".ods", ".npz", ".pkl", ".pickle")
_COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zip", ".tar", ".tgz")
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]


def format_of(path: Path) -> str:
    """Return the suffix that tells a file's format: ".csv" for "a.CSV.gz"."""
    return (path.with_suffix("") if path.suffix.lower() in _COMPRESSED else path).suffix.lower()


def is_table_file(path: Path) -> bool:
    """Whether a file's name says that it holds a table."""
    return path.suffix.lower() in (".csv", ".tsv", *ARRAYS, *WORKBOOKS, *COLUMNAR, *CAPTURES, *UNREAD, *_COMPRESSED)


def check_file(path: Path, limit: int) -> None:
    """Refuse what is missing, is not an ordinary file, or is larger than `limit` bytes."""
    try:
        size = path.stat().st_size
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if not path.is_file():
        raise ModelError(f"cannot read {path}: it is {'a folder' if path.is_dir() else 'not an ordinary file'}")
    _limits.enforce(size, limit, f"bytes in {path}")


@contextmanager
def reading(path: Path, advice: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a ModelError."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except FluidqError:
        raise
    except PermissionError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    except Exception as error:  # the libraries raise all manner of things
        raise ModelError(f"{path}: cannot be read as a {path.suffix} file ({error!s:.100}); {advice}") from None


def read_bytes(path: Path) -> bytes:
    """Return what a file holds, unpacked."""
    check_file(path, _limits.TABLE_BYTES)
    with reading(path, "give the one file that holds the table, unpacked, and with a name that says so"):
        if path.suffix.lower() not in _COMPRESSED:
            return path.read_bytes()
        with _unpacked(path) as file:
            data: bytes = file.read(_limits.TABLE_BYTES + 1)
    _limits.enforce(len(data), _limits.TABLE_BYTES, f"unpacked bytes in {path}")
    return data


@contextmanager
def _unpacked(path: Path) -> Iterator[Any]:
    import bz2
    import gzip
    import lzma
    import tarfile
    import zipfile

    import pyarrow

    suffix = path.suffix.lower()
    if suffix == ".zip":
        with zipfile.ZipFile(path) as zipped:
            yield zipped.open(_only([each.filename for each in zipped.infolist() if not each.is_dir()]))
    elif suffix in (".tar", ".tgz") or format_of(path) == ".tar":
        with tarfile.open(path) as archive:
            yield archive.extractfile(_only([each.name for each in archive if each.isfile()]))
    else:
        openers: Any = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open, ".zst": pyarrow.input_stream}
        with openers[suffix](path) as file:
            yield file


def _only(names: list[str]) -> str:
    names = [name for name in names if not Path(name).name.startswith(".")]  # macOS adds hidden files
    if len(names) != 1:
        raise ValueError(f"it holds {len(names)} files")
    return names[0]


def read_text(path: Path) -> str:
    """Return a file's text, with plain line ends and without the null characters that loggers pad with."""
    from charset_normalizer import from_bytes

    # Numbers do not look like prose, so nothing is scored: the first of the encodings that fits is taken.
    found = from_bytes(read_bytes(path), steps=1, chunk_size=1, threshold=math.inf, cp_isolation=_ENCODINGS)
    return io.IncrementalNewlineDecoder(None, translate=True).decode(str(found.best()).replace("\0", ""), final=True)
