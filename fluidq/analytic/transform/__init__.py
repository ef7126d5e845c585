"""The method `transform`: mountains with general durations, after Boxma, Perry and van der Duyn Schouten (1999)."""

import math
from collections.abc import Callable

from fluidq.analytic._answers import Answers
from fluidq.analytic.drivers import NotCoveredError
from fluidq.analytic.transform._answers import Transform
from fluidq.models import Model, Mountain

__all__ = ["prepare"]


def prepare(model: Model) -> Callable[[float], Answers]:
    """Return what starts the method at a tolerance, or raise NotCoveredError."""
    if not isinstance(model, Mountain):
        raise NotCoveredError("it is for the kind 'mountain'")
    if model.top < math.inf:
        raise NotCoveredError("it needs an infinite buffer")
    return lambda _: Transform(model)
