"""A measured record -> rates, their replay through a buffer, and a fitted model."""

from fluidq.traces._fit import Fit, Record, fit

__all__ = ["Fit", "Record", "fit"]
