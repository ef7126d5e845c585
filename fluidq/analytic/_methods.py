"""The list of methods: what each needs of a model, and how to start it."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from fluidq import _limits
from fluidq.analytic._answers import Answers
from fluidq.analytic._qbd import Halving
from fluidq.analytic._truncation import Truncated
from fluidq.analytic.drivers import Chain, Cuts, NotCoveredError, cuts_of, expand
from fluidq.analytic.slabs import Doubling
from fluidq.models import FiniteQBD, Model

Start = Callable[[float], Answers]


class Method(NamedTuple):
    """`prepare` raises NotCoveredError, or returns what starts the method at a given tolerance."""

    prepare: Callable[[Model], Start]
    tol: float


def _doubling(model: Model) -> Start:
    if isinstance(model, FiniteQBD):
        return lambda _: Halving(model)
    driver = expand(model)
    return lambda tol: Truncated(driver, Doubling, tol) if isinstance(driver, Cuts) else Doubling(driver)


def _nullspace(model: Model) -> Start:
    from fluidq.analytic._nullspace import FluidNullspace, QBDNullspace

    if isinstance(model, FiniteQBD):
        return lambda _: QBDNullspace(model)
    _require(model.top < math.inf, "it needs a finite buffer")
    driver = _plain(model)
    _require(isinstance(driver, Chain), "it needs a driver with finitely many states")
    assert isinstance(driver, Chain)
    _limits.enforce(len(driver.moving), _limits.NULLSPACE_STATES, "states for 'nullspace'", "use 'doubling'")
    return lambda _: FluidNullspace(driver)


def _series(model: Model) -> Start:
    from fluidq.analytic._series import Series

    driver = _plain(model, endless=True)
    falling = len(_shallow(driver).down)
    _require(falling == 1, "it needs exactly one state of negative rate, and the model has more")
    if isinstance(driver, Chain):
        return lambda tol: Series(driver, tol)
    return lambda tol: Truncated(driver, lambda chain: Series(chain, tol), min(tol / 2, 1e-9))


def _uniformization(model: Model) -> Start:
    from fluidq.analytic._uniformization import Uniformization

    driver = _plain(model, endless=True)
    return lambda tol: Uniformization(next(cuts_of(driver, tol / 1e3))[1] if isinstance(driver, Cuts) else driver, tol)


def _transform(model: Model) -> Start:
    from fluidq.analytic import transform

    return transform.prepare(model)


def _plain(model: Model, endless: bool = False) -> Chain | Cuts:
    """The driver, for the papers' methods, which know neither an `empty_generator` nor a level that stands still."""
    driver = expand(model)
    _require(not endless or model.top == math.inf, "it needs an infinite buffer")
    _require(_shallow(driver).plain, "it does not cover an 'empty_generator'")
    _require(_shallow(driver).moves, "it needs a level that rises and falls")
    return driver


def _shallow(driver: Chain | Cuts) -> Chain:
    return next(cuts_of(driver, math.inf))[1] if isinstance(driver, Cuts) else driver


def _require(condition: bool, reason: str) -> None:
    if not condition:
        raise NotCoveredError(reason)


# The default for a model is the first that covers it.
METHODS: Mapping[str, Method] = {
    "doubling": Method(_doubling, 1e-9),
    "transform": Method(_transform, 1e-8),
    "nullspace": Method(_nullspace, 1e-9),
    "series": Method(_series, 1e-10),
    "uniformization": Method(_uniformization, 1e-6),
}
