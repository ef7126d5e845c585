"""A measured record -> its replay through a buffer, and a fitted Markov-modulated model."""

from fluidq.traces._fit import Fit, fit
from fluidq.traces._scale import Scale

__all__ = ["Fit", "Scale", "fit"]
