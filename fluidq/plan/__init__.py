"""The engineer's questions: what a trace looks like as a model, how a measure moves with a key, and what to buy."""

from fluidq.plan._size import Sizing, size
from fluidq.plan._sweep import ERROR as ERROR, SIMULATED as SIMULATED, sweep
from fluidq.traces import Fit, fit

__all__ = ["Fit", "Sizing", "fit", "size", "sweep"]
