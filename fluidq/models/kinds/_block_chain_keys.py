"""The keys of a `block_chain` as they were handed in, put into one order of phases for each level."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from fluidq.models._labels import Along, Key, in_order, order_of, read_key
from fluidq.models._numbers import to_float
from fluidq.models._record import fold_keys


class _Move(NamedTuple):
    """A move's `table` of keys and its `matrix`, from the phases of one listed level to those of another."""

    table: dict[str, Any]
    matrix: Key
    source: int
    target: int

    def axes(self) -> tuple[Along, ...]:
        if self.source == self.target and not self.matrix.is_vector:
            return self.matrix.axes()
        return self.matrix.rows, self.matrix.columns


def with_phases_aligned(keys: dict[str, Any]) -> dict[str, Any]:
    """Return the keys with each level's rates, and the rows and columns of the moves from and to it, in one order."""
    levels = _tables(keys.get("levels"))
    if not levels or any(level.get("rates") is None for level in levels):
        return keys
    rates = [read_key(f"levels[{index}].rates", level["rates"]) for index, level in enumerate(levels)]
    moves = [move for index in range(len(levels)) for move in _moves_of(levels, index)]
    axes = [list(key.axes()) for key in rates]
    for move in moves:
        rows, columns = move.axes()
        axes[move.source].append(rows)
        axes[move.target].append(columns)
    orders = [order_of(each) for each in axes]
    for level, key, order in zip(levels, rates, orders, strict=True):
        level["rates"] = in_order(key, order)
    for move in moves:
        move.table["matrix"] = move.matrix.arranged(move.axes(), (orders[move.source], orders[move.target]))
    return keys | {"levels": levels}


def _tables(value: Any) -> list[dict[str, Any]]:
    """Copies of a list's tables. Anything else is left for the keys' own checks."""
    if isinstance(value, list | tuple) and all(isinstance(each, Mapping) for each in value):
        return [fold_keys(each) for each in value]
    return []


def _moves_of(levels: list[dict[str, Any]], source: int) -> list[_Move]:
    tables = _tables(levels[source].get("moves"))
    if tables:
        levels[source]["moves"] = tables
    moves = []
    for number, table in enumerate(tables):
        step = to_float(table.get("step"))
        target = to_float(table.get("to")) if step is None else source + step
        if target is not None and target >= 0 and table.get("matrix") is not None:
            matrix = read_key(f"levels[{source}].moves[{number}].matrix", table["matrix"])
            moves.append(_Move(table, matrix, source, target=int(min(target, len(levels) - 1))))
    return moves
