"""Writing files so that nothing is left half done and users' text stays text."""

import json
import math
import os
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fluidq._errors import FluidqError
from fluidq._types import FilePath

if TYPE_CHECKING:
    import pandas as pd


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
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(real)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise FluidqError(f"cannot write {target}: {error.strerror or error}") from error
    return target


def csv_text(frame: "pd.DataFrame") -> str:
    """Return a table as CSV in which no text can be taken for a spreadsheet formula."""
    safe = frame.rename(columns=_defuse)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(_defuse)
    return safe.to_csv(index=False, lineterminator="\r\n")


def _defuse(cell: Any) -> Any:
    risky = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")))
    return "'" + cell if risky else cell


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
