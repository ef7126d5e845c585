"""The method `doubling` for a model with a start, regimes, rules at the ends, jumps or noise.

The level is cut at every height that matters, and the slabs between the cuts are joined into one Markov chain on
(height, regime, state): see `graph`. Its stationary law is the steady state. Its visits under a complex discount are
the Laplace transforms of the measures in time, which are inverted.
"""

from collections.abc import Callable

import numpy as np

from fluidq._chains import stationary_law
from fluidq.analytic._answers import Answers
from fluidq.analytic._truncation import Truncated
from fluidq.analytic.drivers import Chain, Cuts, expand
from fluidq.analytic.network._answers import Combined, FromStart, InSteadyState, WithJumps
from fluidq.analytic.network.graph import Buffer, InitialLaw, Node, buffer_of, required_phases
from fluidq.analytic.slabs import Doubling
from fluidq.models import Feature, FluidModel, MarkovFluid, Model, ServedModel

__all__ = ["prepare"]


def prepare(model: Model) -> Callable[[float], Answers]:
    """Return what starts the method at a tolerance, or raise NotCoveredError."""
    assert isinstance(model, FluidModel)
    driver = _driver_of(model)

    def solved(method: Callable[[Buffer], Answers], tol: float) -> Answers:
        if isinstance(driver, Cuts):
            return Truncated(driver, lambda chain: method(buffer_of(model, chain, is_cut=True)), tol)
        return method(buffer_of(model, driver))

    def long_run(tol: float) -> Answers:
        if model.reacts or Feature.NOISE in model.features:
            return solved(InSteadyState, tol)
        if Feature.JUMPS in model.features:
            return solved(WithJumps, tol)
        plain = driver or expand(model)
        return Truncated(plain, Doubling, tol) if isinstance(plain, Cuts) else Doubling(plain)

    def from_start(buffer: Buffer) -> Answers:
        return FromStart(buffer, _source_of(model, buffer), model.horizon)

    def start(tol: float) -> Answers:
        paths = None if model.start is None else solved(from_start, tol)
        return Combined(lambda: long_run(tol), paths, reacts=model.reacts)

    return start


def _driver_of(model: FluidModel) -> Chain | Cuts | None:
    """The chain that drives a model. A `markov` model is its own, with its transient states too."""
    if isinstance(model, MarkovFluid):
        required_phases(model)
        return None
    if isinstance(model, ServedModel):  # even the first cut must be deep enough to rise in every regime
        largest = max(setting.capacity for setting in model.settings)
        return expand(model.model_copy(update={"capacity": largest}))
    return expand(model)


def _source_of(model: FluidModel, buffer: Buffer) -> InitialLaw:
    assert model.start is not None
    node = Node(model.start.level, model.first_regime(model.start.level))
    law = np.zeros(buffer.size)
    if model.start_state is None:
        law[: len(buffer.names)] = stationary_law(buffer.bands[node.regime].motion.off)
    else:
        law[model.start_state] = 1
    return InitialLaw(node, law)
