"""Solution and Run -> verdict. Also the fuzzer, and the Hypothesis strategies in `fluidq.compare.strategies`."""

from importlib import import_module
from typing import Any

from fluidq.compare._check import Check, MethodCheck, label as label, quantity_of as quantity_of
from fluidq.compare._headline import percent as percent
from fluidq.compare._judge import SIMULATED_ONLY as SIMULATED_ONLY
from fluidq.compare._result import Result, read_result
from fluidq.compare._validate import validate
from fluidq.compare.fuzzing import Campaign, Failure, fuzz

__all__ = ["Campaign", "Check", "Failure", "MethodCheck", "Result", "fuzz", "read_result", "strategies", "validate"]


def __getattr__(name: str) -> Any:
    if name == "strategies":  # Hypothesis is slow to import
        return import_module("fluidq.compare.strategies")
    raise AttributeError(f"module 'fluidq.compare' has no attribute {name!r}")
