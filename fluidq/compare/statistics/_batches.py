"""What the batches of a series say about each other."""

import numpy as np

from fluidq._types import Array
from fluidq.simulate import Series

RESOLUTION = 1e-12  # relative differences below this are rounding

# The correlation of neighbouring short batches up to which long ones count as independent.
# Needed in "load 0.99, short" and "slow walk".
MOST_CORRELATION = 0.65
# Each path has a warm-up of its own, and their biases add. So runs of more than so many paths are allowed less.
# Needed in "256 paths".
STRICTER_CORRELATIONS = {16: 0.5, 32: 0.28}


def most_correlation(units: int) -> float:
    """Return the `correlation` up to which the batches of a run of so many paths are trusted."""
    stricter = [limit for paths, limit in STRICTER_CORRELATIONS.items() if units > paths]
    return min([MOST_CORRELATION, *stricter])


def unit_residuals(series: Series) -> Array | None:
    """Return the residuals, scaled to a sum of squares of one; None if they are only rounding."""
    residuals = series.residuals
    largest = np.abs(residuals).max()
    rounding = RESOLUTION * np.abs(series.totals).max() / series.weights.sum()
    if not largest > rounding:
        return None
    scaled = residuals / largest  # the squares of the residuals themselves may underflow
    return np.asarray(scaled / np.linalg.norm(scaled))


def correlation(series: Series, units: int) -> float:
    """Return the correlation of neighbouring short batches of the same path."""
    residuals = unit_residuals(series)
    return 0.0 if residuals is None else correlation_of(residuals, units)


def correlation_of(residuals: Array, units: int) -> float:
    """Return the `correlation`, given the `unit_residuals`."""
    paths = residuals.reshape(units, -1)
    batches = paths.shape[1]
    products = paths[:, 1:] * paths[:, :-1]
    return float(products.sum() * batches / (batches - 1))


def lump_of(series: Series) -> float:
    """Return the share of all the weight that comes in one piece, as the spread of the batches' weights shows it.

    If the weight comes in a Poisson stream of pieces of size s, the variance of the sum is s times its mean.
    """
    shares = series.weights / (series.weights.sum() or 1)
    return float(shares.var() * len(shares))
