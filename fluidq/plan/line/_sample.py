"""What independent replications say of their mean."""

import math

from fluidq._types import Array
from fluidq.inference import CONFIDENCE


def margin_of(values: Array) -> float:
    """Return half the width of Student's interval for the mean of independent values."""
    from scipy.special import stdtrit

    quantile = stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2)
    return float(quantile * values.std(ddof=1) / math.sqrt(len(values)))
