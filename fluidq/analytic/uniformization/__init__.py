"""The method of Guillemin and Sericola for an infinite buffer, and their formula for the level at a given time."""

from fluidq.analytic.uniformization._stationary import Uniformization
from fluidq.analytic.uniformization._transient import transient

__all__ = ["Uniformization", "transient"]
