"""From a claim and a simulation to a check. Each way of sampling has a file."""

from fluidq.compare.evidence._conclusion import bounds_of
from fluidq.compare.evidence._importance import MOST_RARE_CHECKS, Importance
from fluidq.compare.evidence._plain import Plain

__all__ = ["MOST_RARE_CHECKS", "Importance", "Plain", "bounds_of"]
