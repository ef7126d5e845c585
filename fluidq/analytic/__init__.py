"""The analytic side: from a model to its exact answers."""

from fluidq.analytic._anatomy import Anatomy, unit_rate_transient
from fluidq.analytic._choice import methods
from fluidq.analytic._methods import METHODS as METHODS
from fluidq.analytic._solution import Solution, solve
from fluidq.analytic.distributions import Distribution
from fluidq.analytic.drivers import NotCoveredError as NotCoveredError

__all__ = ["Anatomy", "Distribution", "Solution", "methods", "solve", "unit_rate_transient"]
