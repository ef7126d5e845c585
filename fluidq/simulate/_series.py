"""A statistic's sums in successive batches, from which come its estimate and its standard error."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fluidq._errors import UsageError
from fluidq._types import Array

if TYPE_CHECKING:
    import pandas as pd

MERGED = 8  # short batches in a long one


class Series(NamedTuple):
    """One statistic's `totals` and `weights` in successive short batches. `point` is NaN unless it is a tail.

    `floor` is a further standard error, for what the spread of the batches cannot show.
    """

    measure: str
    statistic: str
    point: float
    totals: Array
    weights: Array
    floor: float = 0.0
    sampling: str = "plain"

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


class Counted:
    """A simulated distribution: its mean, and its tails at the `points` where they were counted."""

    def __init__(self, rows: Sequence[Row]) -> None:
        mean, *tails = rows
        self._mean = mean.estimate
        self._tails = {tail.point: tail.estimate for tail in tails}
        self.points = np.array(list(self._tails))

    def mean(self) -> float:
        """Return the estimate of E X."""
        return self._mean

    def sf(self, x: ArrayLike) -> Any:
        """Return the estimate of P(X > x)."""
        try:
            return np.vectorize(self._tails.__getitem__, otypes=[float])(x)[()]
        except KeyError as error:
            raise UsageError(f"the tail was not counted at {error.args[0]}; give `run` the `points`") from None

    def cdf(self, x: ArrayLike) -> Any:
        """Return the estimate of P(X <= x)."""
        return 1 - self.sf(x)
