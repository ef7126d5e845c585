"""Which method solves a model, and what is said when none does."""

from typing import NamedTuple

import numpy as np

from fluidq._errors import LimitError, UsageError, suggest
from fluidq.analytic._answers import Answers
from fluidq.analytic._methods import METHODS
from fluidq.analytic.drivers import NotCoveredError
from fluidq.models import Model, Source, load

_FINEST_TOL = 1e-14  # rounding leaves no more
_OTHER_ROUTES = "`simulate` still works, and `size` and `sweep` answer by simulation"


class Request(NamedTuple):
    """The arguments of `solve`."""

    model: Model
    method: str | None
    tol: float | None


class Started(NamedTuple):
    """A method's name, and its answers."""

    method: str
    answers: Answers


def methods(model: Source) -> tuple[str, ...]:
    """Return the names of the methods that apply to a model, the default first."""
    model = load(model)
    return tuple(name for name in METHODS if _covers(name, model))


def started(request: Request) -> Started:
    """Start the method that was asked for, or else the first that covers the model."""
    _check(request)
    reasons = {}
    for name in [request.method] if request.method else METHODS:
        try:
            return Started(name, _answers(name, request))
        except NotCoveredError as error:
            if request.method or not METHODS[name].special:
                reasons[name] = f"'{name}' does not apply, because {error}"
    if request.method and (others := methods(request.model)):
        raise NotCoveredError(f"the method {reasons[request.method]}; use {' or '.join(map(repr, others))}")
    raise NotCoveredError(f"no method covers this model: {'; '.join(reasons.values())}. {_OTHER_ROUTES}")


def _check(request: Request) -> None:
    if request.method is not None and request.method not in METHODS:
        raise UsageError(f"unknown method '{request.method}'; {suggest(request.method, METHODS)}")
    if request.tol is not None and not _FINEST_TOL <= request.tol < 1:
        raise UsageError(f"tol must be at least {_FINEST_TOL:g} and less than 1, not {request.tol}")


def _answers(name: str, request: Request) -> Answers:
    method = METHODS[name]
    with np.errstate(all="ignore"):
        start = method.prepare(request.model)
        return start(request.tol or method.tol)


def _covers(name: str, model: Model) -> bool:
    try:
        with np.errstate(all="ignore"):
            METHODS[name].prepare(model)
    except (NotCoveredError, LimitError):
        return False
    return True
