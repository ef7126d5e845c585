"""Solution and Run -> verdict. Also the fuzzer, and the Hypothesis strategies in `fluidq.compare.strategies`."""

from fluidq._lazy import on_first_use
from fluidq.compare._check import Check, MethodCheck, label as label
from fluidq.compare._headline import measured_error as measured_error, percent as percent
from fluidq.compare._judge import SIMULATED_ONLY as SIMULATED_ONLY
from fluidq.compare._result import Result, read_result
from fluidq.compare._validate import validate
from fluidq.compare.fuzzing import Campaign, Failure, fuzz

__all__ = ["Campaign", "Check", "Failure", "MethodCheck", "Result", "fuzz", "read_result", "strategies", "validate"]

__getattr__ = on_first_use(__name__, modules=["strategies"])  # Hypothesis is slow to import
