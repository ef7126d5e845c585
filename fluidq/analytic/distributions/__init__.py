"""The distributions that solvers return.

The modules `laws` and `poisson` are offered too. They import SciPy, which a small `solve` should not wait for.
"""

from fluidq.analytic._values import Estimate, Limit, Tails, Values, as_points, require_numbers
from fluidq.analytic.distributions._distribution import Constant, Distribution
from fluidq.analytic.distributions._functionals import functional_of
from fluidq.analytic.distributions._inverted import Inverted, InvertedCount
from fluidq.analytic.distributions._levels import Joint, StillLevel, outside_too, shift_of
from fluidq.analytic.distributions._phase_type import DiscretePhaseType, PhaseType

__all__ = [
    "Constant",
    "DiscretePhaseType",
    "Distribution",
    "Estimate",
    "Inverted",
    "InvertedCount",
    "Joint",
    "Limit",
    "PhaseType",
    "StillLevel",
    "Tails",
    "Values",
    "as_points",
    "functional_of",
    "outside_too",
    "require_numbers",
    "shift_of",
]
