"""The method `decomposition`: a production line as one two-machine line for each buffer.

The idea is Gershwin's (Operations Research 35, 1987). His pseudo-machines, and those of Dallery, David and Xie (IEEE
Transactions on Automatic Control 34, 1989), are only up or down. Ours remember more: read `_labels` first, then
`_block`, `_iteration` and `_errors`. A line with one buffer is one block, and so is solved exactly.
"""

from collections.abc import Callable

from fluidq.analytic._answers import Answers
from fluidq.analytic.drivers import NotCoveredError
from fluidq.analytic.line._answers import Decomposition
from fluidq.models import Line, Model
from fluidq.models.durations import Exponential

__all__ = ["prepare"]


def prepare(model: Model) -> Callable[[float], Answers]:
    """Return what starts the method at a tolerance, or raise NotCoveredError."""
    assert isinstance(model, Line)
    if model.failures != "operation":
        raise NotCoveredError("it needs failures by operation, and these are by time")
    for index, machine in enumerate(model.machines):
        for key, law in (("up", machine.uptime), ("down", machine.downtime)):
            if not isinstance(law, Exponential):
                raise NotCoveredError(f"it needs exponential durations, and machines.{index}.{key} is {law.dist}")
    return lambda tol: Decomposition(model, tol)
