"""What a long run counts, and the observations from which it does."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.simulate._sojourns import BEYOND, TOTAL, WEIGHT

FUNCTIONALS = ("moment", "laplace", "joint_sf", "joint_cdf")  # those that take a row of their own in a table of sums
_AT_ONCE = 2**13  # observations, whose arrays stay in the processor's cache


def quantities_from(rows: Iterable[Sequence[Any]]) -> tuple[Quantity, ...]:
    """Return the quantities that JSON has turned into lists."""
    return tuple(Quantity(measure, functional, at, tuple(entry)) for measure, functional, at, entry in rows)


class Reading(NamedTuple):
    """Observations of a distribution: each has a `weight`, spread evenly over the values from `low` to `high`.

    `event` numbers the event in which each was made, and `state` is the driver's then, if a joint law may be asked for.
    """

    event: Array
    weight: Array
    low: Array
    high: Array
    state: Array | None = None

    @classmethod
    def of_values(cls, values: Array, event: Array | None = None) -> "Reading":
        """Observations of weight 1."""
        return cls(np.arange(len(values)) if event is None else event, np.ones(len(values)), values, values)

    def beyond(self, point: float) -> Array:
        """Return each observation's weight above a point."""
        with np.errstate(all="ignore"):
            share = np.clip((self.high - point) / (self.high - self.low), 0, 1)
        return np.asarray(self.weight * np.where(self.high > point, share, 0))

    def totals(self, quantity: Quantity) -> Array:
        """Return each observation's weight times the mean of one of the FUNCTIONALS over its values, from a to b.

        E X^k       = (b^k + b^(k-1) a + ... + a^k) / (k + 1)
        E exp(-s X) = exp(-s a) (1 - exp(-s (b - a))) / (s (b - a))
        """
        if quantity.functional == "moment":
            order = int(quantity.point)
            terms, power = self.high + self.low, self.low
            with np.errstate(over="ignore"):
                for _ in range(1, order):  # Horner's rule
                    power = power * self.low
                    terms = terms * self.high + power
            return np.asarray(self.weight * terms / (order + 1))
        if quantity.functional == "laplace":
            exponent = np.minimum(quantity.point * (self.low - self.high), -np.finfo(float).tiny)
            return np.asarray(self.weight * np.exp(-quantity.point * self.low) * (np.expm1(exponent) / exponent))
        above = self.beyond(quantity.point)
        on_side = above if quantity.functional == "joint_sf" else self.weight - above
        return np.asarray(on_side * (self.state == quantity.entry[0]))


class Counted(NamedTuple):
    """The layout of a table of sums: a row for each of the measures in `rows`, and then one for each of `quantities`.

    `points` has a row for each measure, padded with inf. Quantities that nobody asked for are `thinned`: they may be
    observed on the first part of each batch only, which keeps a long run fast.
    """

    rows: tuple[str, ...]
    points: Array
    quantities: tuple[Quantity, ...] = ()
    thinned: bool = False

    @classmethod
    def at(cls, rows: tuple[str, ...], points: Mapping[str, Array]) -> "Counted":
        """Count the tails of some of the measures at these points."""
        chosen = [points.get(name, np.zeros(0)) for name in rows]
        table = np.full((len(rows), max(1, *map(len, chosen))), np.inf)
        for row, at in zip(table, chosen, strict=True):
            row[: len(at)] = at
        return cls(rows, table)

    @property
    def row(self) -> dict[str, int]:
        """The row of each measure."""
        return {name: index for index, name in enumerate(self.rows)}

    def row_of(self, quantity: Quantity) -> int:
        """Return the row of one of the quantities."""
        return len(self.rows) + self.quantities.index(quantity)

    def points_of(self, name: str) -> Array:
        """Return the points of one distribution."""
        row = self.points[self.rows.index(name)]
        return np.asarray(row[row < math.inf])

    def zeros(self, batches: int) -> Array:
        """Return zeros for each batch and row: a WEIGHT, a TOTAL, and from BEYOND on the weight above each point.

        An estimate is any column over the weight.
        """
        return np.zeros((batches, len(self.rows) + len(self.quantities), BEYOND + self.points.shape[1]))

    def add_quantities(self, sums: Array, name: str, reading: Reading) -> None:
        """Add observations of a measure to the rows of its quantities, in the sums of one batch."""
        weight = reading.weight.sum()
        for row, quantity in enumerate(self.quantities, start=len(self.rows)):
            if quantity.measure == name:
                sums[row, WEIGHT] += weight
                sums[row, TOTAL] += reading.totals(quantity).sum()


class Backlog:
    """Observations that wait to be added to the quantities' rows, as NumPy is slow on a few hundred at a time."""

    def __init__(self, counted: Counted, sums: Array, name: str) -> None:
        self._sums = sums
        self._rows = {counted.row_of(each): each for each in counted.quantities if each.measure == name}
        self._waiting: list[tuple[int, Reading]] = []
        self._size = 0

    def add(self, batch: int, reading: Reading) -> None:
        """Take some observations of a batch."""
        if len(reading.weight):
            self._waiting.append((batch, reading))
            self._size += len(reading.weight)
        if self._size >= _AT_ONCE:
            self.clear()

    def clear(self) -> None:
        """Add all that wait."""
        if not self._waiting:
            return
        batches, readings = zip(*self._waiting, strict=True)
        joined = Reading(*(np.concatenate(field) for field in zip(*readings, strict=True) if field[0] is not None))
        firsts = np.cumsum([0, *(len(each.weight) for each in readings[:-1])])
        weights = np.add.reduceat(joined.weight, firsts)
        for row, quantity in self._rows.items():
            np.add.at(self._sums[:, row, WEIGHT], list(batches), weights)
            np.add.at(self._sums[:, row, TOTAL], list(batches), np.add.reduceat(joined.totals(quantity), firsts))
        self._waiting, self._size = [], 0
