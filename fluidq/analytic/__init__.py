"""The analytic side: from a model to its exact answers."""

from fluidq.analytic._anatomy import Anatomy, unit_rate_transient
from fluidq.analytic._distribution import Distribution
from fluidq.analytic._solution import Solution, methods, solve

__all__ = ["Anatomy", "Distribution", "Solution", "methods", "solve", "unit_rate_transient"]
