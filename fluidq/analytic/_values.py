"""Numbers that carry an estimate of their error, and the checks on what goes in and comes out."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fluidq._errors import SolverError, UsageError
from fluidq._types import Array


class Estimate(NamedTuple):
    """A number and an estimate of its absolute error."""

    value: float
    error: float


class Values(NamedTuple):
    """Values of a function, and estimates of their absolute errors."""

    value: Array
    error: Array


class Tails(NamedTuple):
    """P(X <= x), P(X > x) and an estimate of the absolute error of the latter."""

    cdf: Array
    sf: Array
    error: Array

    def put(self, chosen: Array, other: "Tails") -> None:
        """Overwrite some of the entries."""
        for whole, part in zip(self, other, strict=True):
            whole[chosen] = part


class Limit(NamedTuple):
    """The tails at infinity: P(X < inf), P(X = inf) and their absolute error. Each keeps its digits when it is tiny."""

    cdf: float
    sf: float
    error: float


def require_numbers(values: Any) -> Any:
    """Return the values, unless one is NaN."""
    if np.count_nonzero(np.isnan(values)):
        raise SolverError("the result is beyond the range of floating-point numbers; change the units or the model")
    return values


def as_points(x: ArrayLike) -> Array:
    """Return a user's points as a new array of floats."""
    try:
        return np.array(x, dtype=float)
    except (TypeError, ValueError):
        raise UsageError(f"points must be real numbers, not {x!r:.40}") from None
