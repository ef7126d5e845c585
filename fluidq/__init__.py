"""Fluid queues, answered twice: by mathematics and by simulation, with a verdict on whether the two agree."""

from typing import TYPE_CHECKING

from fluidq._errors import FluidqError, LimitError, ModelError, NotApplicableError, SolverError
from fluidq._lazy import on_first_use

if TYPE_CHECKING:
    from fluidq import analytic, compare, examples, measures, models, plan, report, simulate
    from fluidq.analytic import solve
    from fluidq.compare import fuzz, validate
    from fluidq.models import (
        BlockChain,
        FiniteQBD,
        Line,
        MarkovFluid,
        Mountain,
        OnOff,
        Priority,
        QueueFed,
        Recorded,
        load,
    )
    from fluidq.plan import allocate, fit, size, sweep

__version__ = "0.3.0"

__all__ = [
    "BlockChain",
    "FiniteQBD",
    "FluidqError",
    "LimitError",
    "Line",
    "MarkovFluid",
    "ModelError",
    "Mountain",
    "NotApplicableError",
    "OnOff",
    "Priority",
    "QueueFed",
    "Recorded",
    "SolverError",
    "allocate",
    "analytic",
    "compare",
    "examples",
    "fit",
    "fuzz",
    "load",
    "measures",
    "models",
    "plan",
    "report",
    "simulate",
    "size",
    "solve",
    "sweep",
    "validate",
]

_HOMES = {
    "models": (
        "BlockChain",
        "FiniteQBD",
        "Line",
        "MarkovFluid",
        "Mountain",
        "OnOff",
        "Priority",
        "QueueFed",
        "Recorded",
        "load",
    ),
    "analytic": ("solve",),
    "compare": ("fuzz", "validate"),
    "plan": ("allocate", "fit", "size", "sweep"),
}
# NumPy, SciPy and Numba take most of a second to import, which `fluidq --help` should not pay.
__getattr__ = on_first_use(__name__, _HOMES, modules=(*_HOMES, "examples", "measures", "report", "simulate"))


def __dir__() -> list[str]:
    return __all__
