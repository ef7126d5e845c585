"""Results -> figures and HTML."""

from fluidq.report._pages import write
from fluidq.report._plot import plot

__all__ = ["plot", "write"]
