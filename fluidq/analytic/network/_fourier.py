"""Moved to `fluidq.analytic.inversion`."""

from fluidq.analytic.inversion import Effort, Inverse

__all__ = ["Effort", "Inverse"]
