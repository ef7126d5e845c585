"""Opening a user's text file in whatever encoding it was saved."""

import codecs
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from fluidq import _limits
from fluidq._errors import ModelError

_CHUNK_BYTES = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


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
def open_text(path: Path) -> Iterator[TextIO]:
    """Open a file as text, turning any failure to read or decode it into a ModelError."""
    try:
        encoding = _encoding(path)
        # Numbers read the same in every Windows code page, so a wrong guess can only spoil a label.
        with path.open(encoding=encoding, errors="replace" if encoding == "cp1252" else "strict") as file:
            yield file
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise ModelError(f"{path}: is not text, or is cut short; save it as UTF-8") from None


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        chunk = file.read(_CHUNK_BYTES)
        for mark, name in _MARKS:
            if chunk.startswith(mark):
                return name
        # In UTF-16 without a mark, every other byte of a digit or a Latin letter is 0. Other text has no such bytes.
        even = chunk[::2].count(0)
        odd = chunk[1::2].count(0)
        if max(even, odd) > len(chunk) / 4:
            return "utf-16-be" if even > odd else "utf-16-le"
        if even or odd:
            raise UnicodeError
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while chunk:
                decoder.decode(chunk)
                chunk = file.read(_CHUNK_BYTES)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            logging.getLogger("fluidq").warning("%s is not UTF-8, so its names are read as Windows-1252.", path)
            return "cp1252"
    return "utf-8"
