"""Which method solves a model, and what is said when none does."""

from typing import NamedTuple

import numpy as np

from fluidq._errors import FluidqError, LimitError, SolverError, UnstableError, UsageError, suggest
from fluidq.analytic._answers import Answers
from fluidq.analytic._fallback import WithFallback
from fluidq.analytic._methods import METHODS
from fluidq.analytic.drivers import NotCoveredError, has_few_moves, is_large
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
    """Return the names of the methods that apply to a model, the default first.

    `projection` is left out for a generator with few zeros, on which it gains nothing. It still runs if it is named.
    """
    model = load(model)
    with np.errstate(all="ignore"):
        names = [name for name in METHODS if _covers(name, model)]
        if "projection" in names and not has_few_moves(model):
            names.remove("projection")
        if _is_for_projection(model):
            names.sort(key=lambda name: name != "projection")
    return tuple(names)


def started(request: Request) -> Started:
    """Start the method that was asked for, or else the first that covers the model."""
    _check(request)
    with np.errstate(all="ignore"):
        if request.method is None and _is_for_projection(request.model):
            return _projection_first(request)
        return _first_that_covers(request)


def _first_that_covers(request: Request) -> Started:
    reasons = {}
    for name in [request.method] if request.method else _candidates(request.model):
        try:
            return Started(name, _answers(name, request))
        except NotCoveredError as error:
            if request.method or not METHODS[name].special:
                reasons[name] = f"'{name}' does not apply, because {error}"
    if request.method and (others := methods(request.model)):
        raise NotCoveredError(f"the method {reasons[request.method]}; use {' or '.join(map(repr, others))}")
    raise NotCoveredError(f"no method covers this model: {'; '.join(reasons.values())}. {_OTHER_ROUTES}")


def _candidates(model: Model) -> list[str]:
    """The methods of the model's own kind, if it has any; else the general ones."""
    features = model.features
    own = [name for name, method in METHODS.items() if features and method.only_for in features]
    return own or [name for name, method in METHODS.items() if method.only_for is None]


def _is_for_projection(model: Model) -> bool:
    """Whether `doubling` would be slow or refused, on a model of the sort that `projection` takes."""
    try:
        if model.features or not (is_large(model) and has_few_moves(model)):
            return False
        METHODS["projection"].prepare(model)
    except NotCoveredError:
        return False
    except LimitError:
        pass  # it is still the method whose limit the user should hear of
    return True


def _projection_first(request: Request) -> Started:
    """`doubling` stands behind: for the measures that only it gives, and for all if `projection` fails."""
    from fluidq.analytic.projection import Projection

    try:
        projection = _answers("projection", request)
    except (SolverError, LimitError, UnstableError) as refusal:
        return _in_place_of_projection(request, refusal)
    assert isinstance(projection, Projection)
    if not projection.fits_dense_methods:
        return Started("projection", projection)
    both = WithFallback(projection, start_fallback=lambda: _answers("doubling", request))
    projection.take_joint_law_from(lambda: both.fallback.get("level"))
    return Started("projection", both)


def _in_place_of_projection(request: Request, refusal: FluidqError) -> Started:
    if isinstance(refusal, UnstableError) and not request.model.start:
        raise refusal
    try:
        return Started("doubling", _answers("doubling", request))
    except LimitError:
        raise refusal from None


def _check(request: Request) -> None:
    if request.method is not None and request.method not in METHODS:
        raise UsageError(f"unknown method '{request.method}'; {suggest(request.method, METHODS)}")
    if request.tol is not None and not _FINEST_TOL <= request.tol < 1:
        raise UsageError(f"tol must be at least {_FINEST_TOL:g} and less than 1, not {request.tol}")


def _answers(name: str, request: Request) -> Answers:
    method = METHODS[name]
    start = method.prepare(request.model)
    return start(request.tol or method.tol)


def _covers(name: str, model: Model) -> bool:
    try:
        METHODS[name].prepare(model)
    except (NotCoveredError, LimitError):
        return False
    return True
