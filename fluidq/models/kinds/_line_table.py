"""The machines of a line as a table, with a row for each: a CSV file, a workbook or a DataFrame."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from os import PathLike
from typing import Any

from fluidq import files
from fluidq._errors import ModelError, suggest
from fluidq.models._arrays import FOLDER
from fluidq.models._record import fold_keys

_OPTIONS = ("file", "decimal", "sheet")
_NUMBERS = ("speed", "mtbf", "mttr")
_SYNONYMS = {"machine": "name", "station": "name", "machine name": "name", "buffers": "buffer", "mttf": "mtbf"}
_COLUMNS = ("name", *_NUMBERS, "buffer")
_WANTED = "speed, mtbf, mttr and, if wanted, name and buffer"
_HEADING = re.compile(r"(?P<word>[^(\[]*)(?:[(\[](?P<unit>.*)[)\]])?.*", re.DOTALL)
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|average|mean):?", re.IGNORECASE)
_TIME_UNITS = {
    "seconds": r"s|secs?|seconds?",
    "minutes": r"mins?|minutes?|[a-z]pm",  # bottles or parts a minute
    "hours": r"h|hrs?|hours?|[a-z]ph",
    "days": r"d|days?",
}


def is_table(machines: Any) -> bool:
    """Whether the key `machines` names a file or holds a DataFrame, and does not list the machines."""
    if isinstance(machines, Mapping):
        return "file" in fold_keys(machines)
    return isinstance(machines, str | PathLike) or hasattr(machines, "columns")


def keys_of_table(table: Any) -> dict[str, Any]:
    """Return `machines`, and `buffers` if the table has a column for the room after each machine."""
    try:
        rows = _rows_of_frame(table) if hasattr(table, "columns") else _rows_of_file(table)
        return _keys_of_rows(rows)
    except ModelError as error:
        raise type(error)(f"machines: {error}") from None


def _rows_of_frame(frame: Any) -> dict[str, dict[str, Any]]:
    if frame.index.dtype.kind not in "iu":  # the index holds the names
        frame = frame.reset_index(names=frame.index.name or "name")
    columns = _columns([str(heading) for heading in frame.columns], "the table")
    cells = frame.astype(object).where(frame.notna(), None).to_numpy()
    return {f"row {index + 1}": {key: row[at] for key, at in columns.items()} for index, row in enumerate(cells)}


def _rows_of_file(source: Any) -> dict[str, dict[str, Any]]:
    """Map the place of each row to its cells by key, with None for a blank."""
    options = fold_keys(source) if isinstance(source, Mapping) else {"file": source}
    for key, option in options.items():
        if key not in _OPTIONS:
            raise ModelError(f"unknown key '{key}'; {suggest(key, _OPTIONS)}")
        if not isinstance(option, str | PathLike):
            raise ModelError(f"'{key}' must be text, in quotes")
    path = FOLDER.get() / options["file"]
    hint = 'give the mark, as in machines = { file = "machines.csv", decimal = "," }'
    table = files.Table(path, options.get("decimal"), options.get("sheet"), hint, labelled=True)
    columns = _columns(_headings(table), str(path))
    rows: dict[str, dict[str, Any]] = {}
    for lines, cells in table.chunks():
        for key, at in columns.items():
            values = cells[at] if key == "name" else table.numbers.convert(cells[at], lines).tolist()
            for line, value in zip(lines, values, strict=True):
                is_blank = isinstance(value, float) and math.isnan(value)
                rows.setdefault(f"{path}, line {line}", {})[key] = None if is_blank else value
    return rows


def _headings(table: "files.Table") -> list[str]:
    """Units may have a row of their own, under the names."""
    if len(table.above) > 1 and "mtbf" in (name.strip().lower() for name in table.above[-2]):
        return [f"{name} ({unit.strip('()[] ')})" for name, unit in zip_longest(*table.above[-2:], fillvalue="")]
    return table.header or []


def _columns(headings: Sequence[str], origin: str) -> dict[str, int]:
    """Return the position of each known column. A heading may end in a unit, as "MTTR (min)" does."""
    columns: dict[str, int] = {}
    time_units = {}
    for position, heading in enumerate(headings):
        found = _HEADING.fullmatch(heading.lower())
        assert found is not None
        word = " ".join(found["word"].replace("_", " ").split())
        key = _SYNONYMS.get(word, word)
        if key in columns:
            raise ModelError(f"{origin}: two columns give '{key}'; keep one")
        if key in _COLUMNS:
            columns[key] = position
        if key in _NUMBERS and (unit := _time_unit(found["unit"] or "")):
            time_units[key] = unit
    if missing := [key for key in _NUMBERS if key not in columns]:
        raise ModelError(f"{origin}: has no column '{missing[0]}'; its header must name {_WANTED}")
    if len(set(time_units.values())) > 1:
        mixed = ", ".join(f"{key} in {unit}" for key, unit in time_units.items())
        raise ModelError(f"{origin}: counts time in different units ({mixed}); convert the columns to one")
    return columns


def _time_unit(unit: str) -> str | None:
    last_word = re.split(r"[\s/]", unit.strip(" ."))[-1]
    return next((name for name, spellings in _TIME_UNITS.items() if re.fullmatch(spellings, last_word)), None)


def _keys_of_rows(rows: dict[str, dict[str, Any]]) -> dict[str, Any]:
    for place, row in rows.items():
        if _SUMMARY.fullmatch(name := str(row.get("name")).strip()):
            raise ModelError(f"{place}: '{name}' sums up the table, and is no machine; delete the row")
    machines, buffers = [], []
    for index, (place, row) in enumerate(rows.items()):
        if blank := [key for key in _NUMBERS if row[key] is None]:
            raise ModelError(f"{place}: has no {blank[0]}; each row must be a machine")
        name = "" if row.get("name") is None else str(row["name"]).strip()
        machines.append({"name": name or None} | {key: row[key] for key in _NUMBERS})
        if "buffer" not in row:
            continue
        if index < len(rows) - 1:
            if row["buffer"] is None:
                raise ModelError(f"{place}: has no buffer; give the room after the machine, or 0 if there is none")
            buffers.append(row["buffer"])
        elif row["buffer"]:
            raise ModelError(f"{place}: a buffer is the room after its machine, and the last has none; leave it blank")
    return {"machines": machines} | ({"buffers": buffers} if buffers else {})
