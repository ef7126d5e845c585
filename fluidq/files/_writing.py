"""Writing files so that nothing is left half done and users' text stays text."""

import csv
import errno
import io
import json
import math
import os
import secrets
import stat
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from fluidq._errors import FluidqError
from fluidq._types import FilePath

if TYPE_CHECKING:
    import pandas as pd

_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0, 2.0)  # seconds between tries to rename; a scanner lets go well within their sum


def write_atomically(path: FilePath, content: str | bytes) -> Path:
    """Write under another name and rename, so that an interruption leaves the old file or the new one."""
    target = Path(path)
    data = content.encode(errors="replace") if isinstance(content, str) else content
    try:
        if target.exists() and not target.is_file():  # a pipe or a device must not be renamed over
            target.write_bytes(data)
            return target
        real = target.resolve()
        real.parent.mkdir(parents=True, exist_ok=True)
        draft = real.with_name(f".{secrets.token_hex(6)}.part")
        try:
            with draft.open("wb") as file:
                if real.exists():  # before the content, which the old mode may hide from others
                    with suppress(OSError):  # some file systems have no modes
                        draft.chmod(stat.S_IMODE(real.stat().st_mode))
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            _rename(draft, real)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise FluidqError(f"cannot write {target}: {error.strerror or error}") from error
    return target


def _rename(draft: Path, target: Path) -> None:
    """Windows refuses while a virus scanner or an indexer has either file open."""
    for pause in _PAUSES if sys.platform == "win32" else ():
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(pause)
    draft.replace(target)


def require_writable(path: FilePath, *, folder: bool | None = None) -> None:
    """Refuse, before the work, a file or a `folder` that could not be written after it. Nothing is left behind.

    If `folder` is not given, the path may be either, unless it exists.
    """
    target = Path(path)
    try:
        if target.exists() and not target.is_dir():
            if folder:
                raise OSError(errno.ENOTDIR, "it is a file, not a folder")
            if not target.is_file():  # a pipe or a device is written in place
                return
        if target.is_dir() and folder is False:
            raise OSError(errno.EISDIR, "it is a folder")
        real = target.resolve()
        start = real.parent if real.is_file() else real
        nearest = next(each for each in (start, *start.parents) if each.exists())
        with tempfile.TemporaryDirectory(dir=nearest, prefix=".") as trial:
            place = Path(trial, start.relative_to(nearest))
            place.mkdir(parents=True, exist_ok=True)
            (place / "trial").write_bytes(b"0")  # a full disk shows only now
    except (OSError, ValueError, RuntimeError) as error:  # the last two for a null byte, and for a loop of links
        raise FluidqError(f"cannot write {target}: {getattr(error, 'strerror', None) or error}") from error


def csv_text(table: "pd.DataFrame | Sequence[NamedTuple]") -> str:
    """Return a table as CSV in which no text can be taken for a spreadsheet formula."""
    rows: Iterable[tuple[Any, ...]]
    if isinstance(table, Sequence):
        rows = chain([table[0]._fields], table)
    else:
        rows = chain([tuple(table.columns)], table.itertuples(index=False, name=None))
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, int | float):
        return "" if value != value else str(value)
    text = "" if value is None else str(value)
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if is_formula else text


def json_text(value: Any) -> str:
    """Return strict JSON: NaN becomes null, and an infinity the string "inf" or "-inf"."""
    return json.dumps(_strict(value), indent=1, allow_nan=False)


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
