"""From a claim and a simulation to a check. Each way of sampling has a file."""

from fluidq.compare.evidence._conclusion import Trial, bounds_of
from fluidq.compare.evidence._evidence import Evidence
from fluidq.compare.evidence._importance import MOST_RARE_CHECKS

__all__ = ["MOST_RARE_CHECKS", "Evidence", "Trial", "bounds_of"]
