"""Sizing from a measured trace: the answer, the reasons to doubt it, and the curves that show it."""

from fluidq.plan.from_trace._curves import Curves, Pair, curves_of
from fluidq.plan.from_trace._size import size_from_trace

__all__ = ["Curves", "Pair", "curves_of", "size_from_trace"]
