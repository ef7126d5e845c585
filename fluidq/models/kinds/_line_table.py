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
_SYNONYMS = {
    "mttf": "mtbf",
    **dict.fromkeys(("machine", "station", "machine name"), "name"),
    **dict.fromkeys(("buffers", "buffer size", "buffer capacity"), "buffer"),
}
_COLUMNS = ("name", *_NUMBERS, "buffer")
_WANTED = "speed, mtbf, mttr and, if wanted, name and buffer"
_UNIT = re.compile(r"[(\[](.*)[)\]]", re.DOTALL)
_SUMMARY = re.compile(r"(\w+ )?((sub)?totals?|sum|average|avg|mean)[.:]?", re.IGNORECASE)
_TIME_UNITS = {
    "seconds": r"s|secs?|seconds?|sek",
    "minutes": r"mins?|minutes?|[a-z]pm",  # bottles or parts a minute
    "hours": r"h|hrs?|hours?|std|[a-z]ph",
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
            values = cells[at] if key in ("name", "first") else table.numbers.convert(cells[at], lines).tolist()
            for line, value in zip(lines, values, strict=True):
                is_blank = isinstance(value, float) and math.isnan(value)
                rows.setdefault(f"{path}, line {line}", {})[key] = None if is_blank else value
    return rows


def _headings(table: "files.Table") -> list[str]:
    """Units may have a row of their own, under the names."""
    if len(table.above) > 1 and "mtbf" in map(_key_of, table.above[-2]):
        if any(files.kind_of(cell) == "empty" for cell in table.above[-1] if cell.strip(" -")):
            raise ModelError(f"{table.path}: the row '{table.above[-1][0]:.40}' has no numbers; each must be a machine")
        return [f"{name} ({unit.strip('()[] ')})" for name, unit in zip_longest(*table.above[-2:], fillvalue="")]
    return table.header or []


def _columns(headings: Sequence[str], origin: str) -> dict[str, int]:
    """Return the position of each known column. A heading may end in a unit, as "MTTR (min)" does."""
    columns = {"first": 0}  # whatever it is headed, it may say that a row is a total
    units = {}
    for position, heading in enumerate(headings):
        if (key := _key_of(heading)) in _COLUMNS:
            if key in columns:
                raise ModelError(f"{origin}: two columns give '{key}'; keep one")
            columns[key] = position
            units[key] = "".join(_UNIT.findall(heading.lower())[:1]).strip(" .")
    if missing := [key for key in _NUMBERS if key not in columns]:
        raise ModelError(f"{origin}: has no column '{missing[0]}'; its header must name {_WANTED}")
    _require_one_unit_of_time(units, origin)
    return columns


def _key_of(heading: str) -> str:
    word = " ".join(re.split(r"[(\[]", heading.lower())[0].replace("_", " ").split())
    return _SYNONYMS.get(word, word)


def _require_one_unit_of_time(units: Mapping[str, str], origin: str) -> None:
    """Two units count as one only if they are known to be, or are written alike."""
    amount, per = (*re.split(r"/|\b(?:per|pro|an?)\b", units["speed"]), "")[:2]
    is_a_rate = re.fullmatch(r"[a-z]p[mh]|.*(-1|\u207b\u00b9)", amount)
    if _time_unit(units.get("buffer", "")) or (_time_unit(amount) and not is_a_rate):
        raise ModelError(f"{origin}: a speed is an amount per time, and a buffer an amount; convert a column of times")
    times = {"speed": amount if is_a_rate else per, "mtbf": units["mtbf"], "mttr": units["mttr"]}
    named = {key: _time_unit(unit) or unit.strip().removesuffix("s") for key, unit in times.items() if unit.strip(" -")}
    if len(set(named.values())) > 1:
        mixed = ", ".join(f"{key} in {unit}" for key, unit in named.items())
        raise ModelError(f"{origin}: counts time in different units ({mixed}); convert the columns to one")


def _time_unit(unit: str) -> str | None:
    words = re.findall(r"[a-z]+", unit)
    return next((name for name, typed in _TIME_UNITS.items() for word in words if re.fullmatch(typed, word)), None)


def _keys_of_rows(rows: dict[str, dict[str, Any]]) -> dict[str, Any]:
    for place, row in rows.items():
        if _SUMMARY.fullmatch(name := str(row.get("name", row["first"])).strip()):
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
