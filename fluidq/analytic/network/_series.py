"""Moved to `fluidq.analytic.inversion`."""

from fluidq.analytic.inversion import DAMPING, Curves, Oscillation as Ripple, Steps, joined

__all__ = ["DAMPING", "Curves", "Ripple", "Steps", "joined"]
