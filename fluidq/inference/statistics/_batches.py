"""What the batches of a series say about each other."""

import numpy as np

from fluidq._types import Array
from fluidq.simulate import Series

RESOLUTION = 1e-12  # relative differences below this are rounding

# The correlation of neighbouring short batches up to which long ones count as independent, by the number of paths from
# which it holds. Each path has an initial bias of its own, which averaging does not lessen (Glynn and Heidelberger,
# "Analysis of initial transient deletion for replicated steady-state simulations", Oper. Res. Letters 10, 1991).
MOST_CORRELATION = {1: 0.65, 32: 0.5, 64: 0.28}


def most_correlation(units: int) -> float:
    """Return the `correlation` up to which the batches of a run of so many paths are trusted."""
    return min(limit for paths, limit in MOST_CORRELATION.items() if units >= paths)


def unit_residuals(series: Series) -> Array | None:
    """Return the residuals, scaled to a sum of squares of one; None if they are only rounding."""
    residuals = series.residuals
    largest = np.abs(residuals).max()
    rounding = RESOLUTION * np.abs(series.totals).max() / (series.weights.sum() or 1)
    if not largest > rounding:
        return None
    scaled = residuals / largest  # the squares of the residuals themselves may underflow
    return np.asarray(scaled / np.linalg.norm(scaled))


def correlation(series: Series, units: int) -> float:
    """Return the correlation of neighbouring short batches of the same path."""
    residuals = unit_residuals(series)
    if residuals is None:
        return 0.0
    paths = residuals.reshape(units, -1)
    batches = paths.shape[1]
    products = paths[:, 1:] * paths[:, :-1]
    return float(products.sum() * batches / (batches - 1))


def cluster_share(series: Series) -> float:
    """Return the share of all the weight that comes in one cluster, as the spread of the batches' weights shows it.

    If the weight comes in a Poisson stream of clusters of size s, the variance of the sum is s times its mean.
    """
    shares = series.weights / (series.weights.sum() or 1)
    return float(shares.var() * len(shares))
