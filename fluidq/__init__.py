"""Fluid queues, answered twice: by mathematics and by simulation, with a verdict on whether the two agree."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fluidq._errors import FluidqError, LimitError, ModelError, NotApplicableError, SolverError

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


def __getattr__(name: str) -> Any:
    # NumPy, SciPy and Numba take most of a second to import, which `fluidq --help` should not pay.
    for home, names in _HOMES.items():
        if name in names:
            found = globals()[name] = getattr(import_module(f"fluidq.{home}"), name)
            return found
    if name in __all__:
        return import_module(f"fluidq.{name}")
    raise AttributeError(f"module 'fluidq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
