"""The moments of the size Y of a jump."""

import math

import numpy as np

from fluidq.models import durations as laws


def moment(law: laws.Law, order: int) -> float:
    """Return E (Y / E Y)^order, which may be inf."""
    match law:
        case laws.Exponential():
            return math.factorial(order)
        case laws.Erlang() | laws.Gamma():
            return math.prod(1 + k / law.shape for k in range(order))
        case laws.Hyperexponential():
            return float(math.factorial(order) * law.probs @ (law.means / law.expectation) ** order)
        case laws.PhaseType():
            powers = np.linalg.matrix_power(np.linalg.inv(-law.subgenerator * law.expectation), order)
            return float(math.factorial(order) * (law.alpha @ powers).sum())
        case laws.Deterministic():
            return 1.0
        case laws.Uniform():
            low, high = law.low / law.expectation, law.high / law.expectation
            return sum(low**k * high ** (order - k) for k in range(order + 1)) / (order + 1)
        case laws.Weibull():
            return math.gamma(1 + order / law.shape) / math.gamma(1 + 1 / law.shape) ** order
        case laws.Lognormal():
            return float((1 + law.cv**2) ** math.comb(order, 2))
        case laws.Pareto():
            return (1 - 1 / law.shape) ** order * law.shape / (law.shape - order) if law.shape > order else math.inf
        case laws.Empirical():
            return float(((law.samples / law.expectation) ** order).mean())
    raise NotImplementedError(law.dist)
