"""The engineer's questions: what a trace looks like as a model, how a measure moves with a key, and what to buy."""

from fluidq._quantities import Quantity as Quantity
from fluidq.plan._point import (
    CLAIMED as CLAIMED,
    DIFFERENCE as DIFFERENCE,
    ERROR as ERROR,
    HIGH as HIGH,
    LOW as LOW,
    SIMULATED as SIMULATED,
)
from fluidq.plan._size import fit_for_sizing as fit_for_sizing, is_trace as is_trace, size
from fluidq.plan._sizing import Evidence as Evidence, Sizing, StoreEvidence as StoreEvidence
from fluidq.plan._sweep import sweep
from fluidq.plan.line import Allocation, allocate
from fluidq.traces import Fit, fit

__all__ = ["Allocation", "Fit", "Sizing", "allocate", "fit", "size", "sweep"]
