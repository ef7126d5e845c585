"""The list of methods: what each needs of a model, and how to start it."""

import math
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import NamedTuple

from fluidq import _limits
from fluidq.analytic._answers import Answers
from fluidq.analytic._qbd import CyclicReduction
from fluidq.analytic._truncation import Truncated
from fluidq.analytic._unbounded import WithUnbounded
from fluidq.analytic.drivers import Chain, Cuts, NotCoveredError, expand, first_cut, levels_of, require_dense
from fluidq.analytic.slabs import Doubling
from fluidq.models import STRAIGHT_PATHS, Feature, FiniteQBD, FluidModel, Model

Start = Callable[[float], Answers]

_SERIES_CUT_TOL = 1e-9  # the cuts of `series` settle at least as far as those of the default method
_UNIFORMIZATION_CUT = 1e-3  # its one cut leaves out this share of the tolerance


class Method(NamedTuple):
    """`covering` raises NotCoveredError, or returns what starts the method at a tolerance, by default `tol`.

    A model with a feature that the method `accepts` not is refused by name. A method that is `only_for` a feature takes
    the models that have it, and no others. A `special` method takes no kind of driver that `doubling` does not, so why
    it fails is told only to one who asks.
    """

    covering: Callable[[Model], Start]
    tol: float
    accepts: frozenset[Feature] = frozenset()
    only_for: Feature | None = None
    special: bool = False
    from_start: bool = False  # whether it has anything to give where there is no steady state
    own_states: Callable[[Model], int] = lambda _: 0  # that it solves, if it cuts an infinite driver in its own way

    def prepare(self, model: Model) -> Start:
        """Return what starts the method on the model, or raise NotCoveredError."""
        if self.only_for:
            _require(self.only_for in model.features, f"it is for {self.only_for.value}")
        if model.features and (refusal := model.refusal(self.accepts | ({self.only_for} if self.only_for else set()))):
            raise NotCoveredError(refusal)
        if not self.from_start:
            _require(model.has_steady_state, "it gives only stationary measures, and the model has no steady state")
        return self.covering(model)


def _in_package(name: str) -> Callable[[Model], Start]:
    """The `prepare` of a package, which is imported when it is first needed."""

    def covering(model: Model) -> Start:
        start: Start = import_module(f"fluidq.analytic.{name}").prepare(model)
        return start

    return covering


def _doubling(model: Model) -> Start:
    if isinstance(model, FiniteQBD):
        return lambda _: CyclicReduction(model)
    assert isinstance(model, FluidModel)
    needs_network = model.start or model.features - {Feature.EMPTY_GENERATOR}
    start = _in_package("network")(model) if needs_network else _slabs(model)
    return lambda tol: WithUnbounded(model, start(tol))


def _slabs(model: Model) -> Start:
    require_dense(levels_of(model))

    def start(tol: float) -> Answers:
        driver = expand(model)
        return Truncated(driver, Doubling, tol) if isinstance(driver, Cuts) else Doubling(driver)

    return start


def _projection(model: Model) -> Start:
    levels = levels_of(model)
    levels.require_listable(int(min(levels.least, levels.most)))

    def start(tol: float) -> Answers:
        from fluidq.analytic.projection import Projection

        return Projection(levels, model.top, tol)

    return start


def _states_of_projection(model: Model) -> int:
    from fluidq.analytic.projection import sparse_driver

    return len(sparse_driver(levels_of(model)).rates)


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
    """The driver, for the papers' methods, which do not know a level that stands still."""
    driver = expand(model)
    if needs_infinite_buffer:
        _require(model.top == math.inf, "it needs an infinite buffer")
    _require(_shallowest(driver).moves, "it needs a level that rises and falls")
    return driver


def _shallowest(driver: Chain | Cuts) -> Chain:
    return first_cut(driver, math.inf)


def _require(condition: bool, reason: str) -> None:
    if not condition:
        raise NotCoveredError(reason)


# The default for a model is the first that covers it, but that `projection` goes first on a large sparse driver.
METHODS: Mapping[str, Method] = {
    "doubling": Method(_doubling, tol=1e-9, accepts=STRAIGHT_PATHS | {Feature.JUMPS, Feature.NOISE}, from_start=True),
    "transform": Method(_in_package("transform"), tol=1e-8, accepts=frozenset({Feature.JUMPS}), from_start=True),
    "projection": Method(_projection, tol=1e-7, special=True, own_states=_states_of_projection),
    "nullspace": Method(_nullspace, tol=1e-9, special=True),
    "series": Method(_series, tol=1e-10, special=True),
    "uniformization": Method(_uniformization, tol=1e-6, special=True),
    "decomposition": Method(_in_package("line"), tol=3e-3, only_for=Feature.MACHINES),
    "priority": Method(_in_package("priority"), tol=1e-9, only_for=Feature.CLASSES),
    "replay": Method(
        _in_package("replay"), tol=1e-12, accepts=frozenset({Feature.REGIMES}), only_for=Feature.RECORD, from_start=True
    ),
}
