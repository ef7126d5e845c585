"""From the options of `size FILE --supply ... --demand ...` to the keys of a `recorded` model."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from fluidq._errors import UsageError

_TERM = re.compile(r"(?:(?P<scale>[\d.][^*]*)\*)?(?P<source>.+)")


def store_keys(
    file: Path, sides: dict[str, list[str] | None], reading: dict[str, Any], **keys: str | None
) -> dict[str, Any]:
    """Return a model whose supply and demand are columns of the `file`, each read with the options in `reading`."""
    for name in {"states", "value_column"} & set(reading):
        raise UsageError(f"--{name.replace('_', '-')} does not go with --supply and --demand, which name the columns")
    model: dict[str, Any] = {"kind": "recorded", "name": file.name}
    are_numbered = all(text.isdecimal() for texts in sides.values() for text in texts or ())
    for side, texts in sides.items():
        if texts and are_numbered:  # constants alone would make no use of the file
            model[side] = [{"file": file, "column": int(text), **reading} for text in texts]
        elif texts:
            model[side] = [_term(side, text.strip(), file, reading) for text in texts]
    if (efficiency := keys.pop("efficiency")) is not None:
        model["efficiency"] = efficiency.split(",")
    if (start := keys.pop("start")) is not None:
        level, _, at = start.partition("@")
        model["start"] = {"level": level, "at": at or None}
    return model | keys


def _term(side: str, text: str, file: Path, reading: dict[str, Any]) -> Any:
    """Read [SCALE*][FILE:]COLUMN, a constant, or a table as in a model file."""
    from fluidq._units import split
    from fluidq.files import parse_number

    if text.startswith("{"):
        try:
            table = tomllib.loads(f"term = {text}")["term"]
        except ValueError as error:
            raise UsageError(f'--{side}: write a table as in {{column="load", unit="kW"}}; {error}') from None
        return {"file": file, **reading, **table} if "column" in table or "file" in table else table
    found = _TERM.fullmatch(text)
    if found is None:
        raise UsageError(f"--{side} takes a column's name, or a constant such as 30kW")
    source = found["source"].strip()
    if not found["scale"] and (parse_number(text) is not None or (split(text) and not os.path.isfile(text))):
        return text
    other, _, column = source.rpartition(":")
    if os.path.isfile(source):
        return {"file": source, "scale": found["scale"], **reading}
    if not os.path.isfile(other):
        other, column = str(file), source
    return {"file": other, "column": int(column) if column.isdecimal() else column, "scale": found["scale"], **reading}
