"""A model's keys as the rows of a table."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fluidq.files import json_text
from fluidq.models import Model
from fluidq.report import words
from fluidq.report._images import data_address

_AFTER_THE_DRIVER = ("regimes", "start", "horizon")
_IN_THE_UNIT_OF = {"buffer": "level", "max_charge": "drift", "max_discharge": "drift", "horizon": "time_to_empty"}
_MOST_KEYS = 60
_MOST_CELLS = 12  # along each side of a matrix
_MOST_ATTACHED = 10_000  # numbers in a model that the page offers as a file


class Row(NamedTuple):
    """A key's path, the first of its cells as a `grid` of text, and how many cells it has."""

    key: str
    grid: list[list[str]]
    size: int


def facts(model: Model) -> dict[str, Any]:
    """Return what the template `model.html` shows."""
    keys: dict[str, Any] = {"kind": model.kind} | model.to_keys()
    keys.pop("name", None)
    for key in _AFTER_THE_DRIVER:
        if key in keys:
            keys[key] = keys.pop(key)
    for key, measure in _IN_THE_UNIT_OF.items():
        if isinstance(keys.get(key), float) and (shown := model.show(measure, keys[key])):
            keys[key] = f"{keys[key]:.10g} ({shown})"
    rows = [row for key, value in keys.items() for row in _rows(key, value)]
    is_small = sum(row.size for row in rows) < _MOST_ATTACHED
    return {
        "keys": rows[:_MOST_KEYS],
        "more_keys": len(rows) - _MOST_KEYS,
        "file": data_address(json_text(model.to_dict()), "application/json") if is_small else None,
    }


def _rows(key: str, value: Any) -> Iterator[Row]:
    if isinstance(value, dict) and all(np.isscalar(each) for each in value.values()):
        text = ", ".join(f"{name} = {words.number(each, 10)}" for name, each in value.items())
        yield Row(key, [[text[: words.LONGEST]]], len(value))
    elif isinstance(value, dict):
        for name, each in value.items():
            yield from _rows(f"{key}.{name}", each)
    elif isinstance(value, list) and any(isinstance(each, dict) for each in value):
        for index, each in enumerate(value):
            yield from _rows(f"{key}.{index}", each)
    elif hasattr(value, "nnz"):
        yield Row(key, [[f"sparse, {value.shape[0]:,} states and {value.nnz:,} entries"]], value.nnz)
    else:
        grid = np.atleast_2d(value if isinstance(value, np.ndarray) else np.array(value, dtype=object))
        yield Row(key, _corner_of(grid), grid.size)


def _corner_of(grid: Any) -> list[list[str]]:
    digits = 10 if grid.size == 1 else 6
    cells = []
    for row in grid[:_MOST_CELLS]:
        cells.append([words.number(each, digits)[: words.LONGEST] for each in row[:_MOST_CELLS].tolist()])
        if len(row) > _MOST_CELLS:
            cells[-1].append("\u2026")
    if len(grid) > _MOST_CELLS:
        cells.append(["\u22ee"])
    return cells
