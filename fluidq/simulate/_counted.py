"""What a long run counts, and the observations from which it does."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fluidq._jit import kernel
from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.simulate._sojourns import BEYOND, TOTAL, WEIGHT

FUNCTIONALS = ("moment", "laplace", "joint_sf", "joint_cdf")  # those that take a row of their own in a table of sums
_MOMENT, _LAPLACE, _JOINT_SF = range(3)

# Each quantity costs about as much an event as all the rest of a run. So those that nobody asked for are observed on an
# eighth of each batch, within bounds on its events. Those asked for share the cost of a few, in all but short batches.
_THINNED_PARTS, _FEWEST_THINNED, _MOST_THINNED = 8, 256, 1024
_AFFORDED, _WHOLE_BATCH = 3, 2**14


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

    `points` has a row for each measure, padded with inf. Quantities that nobody asked for are `thinned`.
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

    def observed(self, events: int) -> int:
        """Return on how many of a batch's first events the compiled engine need observe the quantities."""
        if self.thinned:
            return min(max(events // _THINNED_PARTS, _FEWEST_THINNED), _MOST_THINNED)
        return max(events * _AFFORDED // max(len(self.quantities), 1), _WHOLE_BATCH)

    def zeros(self, batches: int) -> Array:
        """Return zeros for each batch and row: a WEIGHT, a TOTAL, and from BEYOND on the weight above each point.

        An estimate is any column over the weight.
        """
        return np.zeros((batches, len(self.rows) + len(self.quantities), BEYOND + self.points.shape[1]))

    def add_quantities(self, sums: Array, name: str, reading: Reading) -> None:
        """Add observations of a measure to the rows of its quantities in one batch's sums, for the compiled engine."""
        spreads = [np.ascontiguousarray(each, float) for each in (reading.weight, reading.low, reading.high)]
        states = np.ascontiguousarray(() if reading.state is None else reading.state, np.int64)
        for row, quantity in enumerate(self.quantities, start=len(self.rows)):
            if quantity.measure == name:
                functional, state = FUNCTIONALS.index(quantity.functional), (*quantity.entry, -1)[0]
                _add_totals(sums[row], functional, float(quantity.point), state, states, *spreads)


@kernel
def _add_totals(
    row: Array, functional: int, at: float, state: int, states: Array, weights: Array, lows: Array, highs: Array
) -> None:
    """The compiled counterpart of `Reading.totals`."""
    weight = total = 0.0
    for i in range(len(weights)):
        if weights[i] == 0:
            continue
        low, high = lows[i], highs[i]
        if functional == _MOMENT:
            mean = power = 1.0
            for _ in range(int(at)):
                power *= low
                mean = mean * high + power
            mean /= at + 1
        elif functional == _LAPLACE:
            exponent = at * (low - high)
            mean = math.exp(-at * low) * (math.expm1(exponent) / exponent if exponent < 0 else 1.0)
        else:
            above = 0.0 if high <= at else 1.0 if low >= at else (high - at) / (high - low)
            mean = (above if functional == _JOINT_SF else 1 - above) * (states[i] == state)
        weight += weights[i]
        total += weights[i] * mean
    row[WEIGHT] += weight
    row[TOTAL] += total
