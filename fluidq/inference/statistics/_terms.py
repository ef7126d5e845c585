"""What goes into a test, and what comes out."""

import math
from typing import NamedTuple

TOO_FEW = "too few occurrences"
TOO_FEW_PERIODS = "too few periods"
NINE_IN_TEN = 1.2816  # the normal quantile at 90%


class Hypothesis(NamedTuple):
    """The true value lies within `slack` of `value`. Whatever it is, it lies between `least` and `most`.

    Of the slack, `bias` is the sample's own. Only that widens an interval.
    """

    value: float
    slack: float
    least: float = -math.inf
    most: float = math.inf
    bias: float = 0.0

    def gap(self, estimate: float) -> float:
        """Return how far an estimate lies beyond the slack."""
        return max(abs(self.value - estimate) - self.slack, 0.0)


class Outcome(NamedTuple):
    """A p-value, and an interval that misses the true value with the probability at which the test rejects.

    `reach` is the error that would have been caught nine times in ten. `weak` says why there is no interval: such a
    test may refute, and confirms nothing.
    """

    p_value: float
    low: float = math.nan
    high: float = math.nan
    reach: float = math.nan
    weak: str = ""
