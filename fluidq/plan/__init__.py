"""The engineer's questions: what a trace looks like as a model, how a measure moves with a key, and what to buy."""

from fluidq.plan._fit import Fit, fit
from fluidq.plan._size import Sizing, size
from fluidq.plan._sweep import sweep

__all__ = ["Fit", "Sizing", "fit", "size", "sweep"]
