"""The method of batch means for a ratio estimator (Asmussen and Glynn, Stochastic Simulation, 2007, IV.5).

With the total Y_k and the weight W_k of each of n long batches,

    estimate r = sum(Y_k) / sum(W_k),    variance = n / (n - 1) sum((Y_k - r W_k)^2) / sum(W_k)^2.
"""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fluidq._quantities import Quantity
from fluidq._types import Array

if TYPE_CHECKING:
    import pandas as pd

MERGED = 8  # short batches in a long one


def quantity_in_table(measure: str, statistic: str, point: float, entry: tuple[int, ...] = ()) -> Quantity:
    """Return the quantity that a table gives by these columns."""
    functional = "mean" if statistic == "value" else statistic
    return Quantity(measure, functional, None if math.isnan(point) else point, entry)


class Series(NamedTuple):
    """One statistic's `totals` and `weights` in successive short batches. `point` is NaN if it has no argument.

    `floor` is a further standard error, for what the spread of the batches cannot show.
    """

    measure: str
    statistic: str
    point: float
    totals: Array
    weights: Array
    floor: float = 0.0
    sampling: str = "plain"
    entry: tuple[int, ...] = ()

    @classmethod
    def of(cls, quantity: Quantity, totals: Array, weights: Array) -> "Series":
        """The plain series of a quantity."""
        return cls(quantity.measure, quantity.statistic, quantity.point, totals, weights, entry=quantity.entry)

    @property
    def quantity(self) -> Quantity:
        """What the series estimates."""
        return quantity_in_table(self.measure, self.statistic, self.point, self.entry)

    @property
    def estimate(self) -> float:
        """The ratio of the sums, or NaN if nothing was observed."""
        if not self.weights.any():
            return math.nan
        return float(self.totals.sum() / self.weights.sum())

    @property
    def residuals(self) -> Array:
        """What each batch adds to the error of the estimate."""
        surplus = self.totals - self.estimate * self.weights
        return np.asarray(surplus / (self.weights.sum() or math.nan))

    @property
    def batch_error(self) -> float:
        """The standard error that the spread of the long batches shows."""
        count, left_over = divmod(len(self.totals), MERGED)
        if left_over or count < 2:
            return math.nan
        long_residuals = self.residuals.reshape(count, MERGED).sum(1)
        return math.hypot(*long_residuals) * math.sqrt(count / (count - 1))

    @property
    def standard_error(self) -> float:
        """The `batch_error` and the `floor` together."""
        return math.hypot(self.batch_error, self.floor)


class Row(NamedTuple):
    """What a table shows of a statistic."""

    measure: str
    statistic: str
    point: float
    estimate: float
    standard_error: float
    sampling: str


def row_of(series: Series) -> Row:
    """Return a series' row in a table."""
    return Row(**{field: getattr(series, field) for field in Row._fields})


def table_of(rows: Iterable[Row]) -> "pd.DataFrame":
    """Return the rows as a table."""
    import pandas as pd

    return pd.DataFrame(list(rows), columns=list(Row._fields))


def frame_of(series: Iterable[Series]) -> "pd.DataFrame":
    """Return a row for each of some series that were all sampled alike."""
    return table_of(map(row_of, series)).drop(columns="sampling")
