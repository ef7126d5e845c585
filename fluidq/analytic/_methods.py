"""The list of methods: what each needs of a model, and how to start it."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from fluidq import _limits
from fluidq.analytic._answers import Answers
from fluidq.analytic._qbd import Halving
from fluidq.analytic._truncation import Truncated
from fluidq.analytic.drivers import Chain, Cuts, NotCoveredError, expand, first_cut, levels_of, require_dense
from fluidq.analytic.slabs import Doubling
from fluidq.models import FiniteQBD, MarkovFluid, Model

Start = Callable[[float], Answers]

_SERIES_CUT_TOL = 1e-9  # the cuts of `series` settle at least as far as those of the default method
_UNIFORMIZATION_CUT = 1e-3  # its one cut leaves out this share of the tolerance


class Method(NamedTuple):
    """`covering` raises NotCoveredError, or returns what starts the method at a tolerance, by default `tol`.

    A `special` method takes no kind of driver that `doubling` does not, so why it fails is told only to one who asks.
    """

    covering: Callable[[Model], Start]
    tol: float
    special: bool = False
    follows_level: bool = False  # whether it knows regimes, rules at the ends, and measures from a start
    own_states: Callable[[Model], int] = lambda _: 0  # that it solves, if it cuts an infinite driver in its own way

    def prepare(self, model: Model) -> Start:
        """Return what starts the method on the model, or raise NotCoveredError."""
        if not self.follows_level:
            _require(not model.reacts, "it does not cover regimes, or rules at the ends")
            _require(model.has_steady_state, "it gives only stationary measures, and the model has no steady state")
        return self.covering(model)


def _doubling(model: Model) -> Start:
    if isinstance(model, FiniteQBD):
        return lambda _: Halving(model)
    if model.start or model.reacts:
        from fluidq.analytic import network

        return network.prepare(model)
    require_dense(levels_of(model))

    def start(tol: float) -> Answers:
        driver = expand(model)
        return Truncated(driver, Doubling, tol) if isinstance(driver, Cuts) else Doubling(driver)

    return start


def _projection(model: Model) -> Start:
    levels = levels_of(model)
    has_empty_generator = isinstance(model, MarkovFluid) and model.empty_generator is not None
    _require(not has_empty_generator, "it does not cover an 'empty_generator'")
    levels.require_listable(int(min(levels.least, levels.most)))

    def start(tol: float) -> Answers:
        from fluidq.analytic.projection import Projection

        return Projection(levels, model.top, tol)

    return start


def _states_of_projection(model: Model) -> int:
    from fluidq.analytic.projection import sparse_driver

    return len(sparse_driver(levels_of(model)).rates)


def _transform(model: Model) -> Start:
    from fluidq.analytic import transform

    return transform.prepare(model)


def _nullspace(model: Model) -> Start:
    from fluidq.analytic.nullspace import FluidNullspace, QBDNullspace

    if isinstance(model, FiniteQBD):
        return lambda _: QBDNullspace(model)
    _require(model.top < math.inf, "it needs a finite buffer")
    driver = _plain_driver(model)
    if isinstance(driver, Cuts):
        raise NotCoveredError("it needs a driver with finitely many states")
    _limits.enforce(len(driver.moving), _limits.NULLSPACE_STATES, "states for 'nullspace'", "use 'doubling'")
    return lambda _: FluidNullspace(driver)


def _series(model: Model) -> Start:
    from fluidq.analytic._series import Series

    driver = _plain_driver(model, needs_infinite_buffer=True)
    falling_states = len(_shallowest(driver).down)
    _require(falling_states == 1, "it needs exactly one state of negative rate, and the model has more")
    if isinstance(driver, Chain):
        return lambda tol: Series(driver, tol)
    return lambda tol: Truncated(driver, lambda chain: Series(chain, tol), min(tol / 2, _SERIES_CUT_TOL))


def _uniformization(model: Model) -> Start:
    from fluidq.analytic.uniformization import Uniformization

    driver = _plain_driver(model, needs_infinite_buffer=True)
    return lambda tol: Uniformization(first_cut(driver, tol * _UNIFORMIZATION_CUT), tol)


def _plain_driver(model: Model, *, needs_infinite_buffer: bool = False) -> Chain | Cuts:
    """The driver, for the papers' methods, which know neither an `empty_generator` nor a level that stands still."""
    driver = expand(model)
    if needs_infinite_buffer:
        _require(model.top == math.inf, "it needs an infinite buffer")
    chain = _shallowest(driver)
    _require(chain.plain, "it does not cover an 'empty_generator'")
    _require(chain.moves, "it needs a level that rises and falls")
    return driver


def _shallowest(driver: Chain | Cuts) -> Chain:
    return first_cut(driver, math.inf)


def _require(condition: bool, reason: str) -> None:
    if not condition:
        raise NotCoveredError(reason)


# The default for a model is the first that covers it, but that `projection` goes first on a large sparse driver.
METHODS: Mapping[str, Method] = {
    "doubling": Method(_doubling, tol=1e-9, follows_level=True),
    "transform": Method(_transform, tol=1e-8),
    "projection": Method(_projection, tol=1e-7, special=True, own_states=_states_of_projection),
    "nullspace": Method(_nullspace, tol=1e-9, special=True),
    "series": Method(_series, tol=1e-10, special=True),
    "uniformization": Method(_uniformization, tol=1e-6, special=True),
}
