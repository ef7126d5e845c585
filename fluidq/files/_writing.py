"""Writing files so that nothing is left half done and users' text stays text."""

import csv
import io
import json
import math
import os
import secrets
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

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
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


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
