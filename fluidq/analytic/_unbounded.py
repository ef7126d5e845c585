"""What `doubling` tells of the infinite buffer from the model's driver alone: `decay_rate`, Psi, K and U."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fluidq import _limits
from fluidq._chains import block
from fluidq.analytic._answers import Answers
from fluidq.analytic._decay import JumpTerm, decay_of_chain, decay_of_levels
from fluidq.analytic._riccati import Riccati
from fluidq.analytic.distributions import Distribution, Estimate, Joint, PhaseType, Values
from fluidq.analytic.drivers import levels_of
from fluidq.measures import MATRICES
from fluidq.models import Feature, FluidModel, MarkovFluid, ServedModel, durations

_WITH_MATRICES = frozenset({Feature.EMPTY_GENERATOR, Feature.END_RULES})  # these act only at the ends
_QUICK_STATES = 200  # bisection takes under a second for so many


class WithUnbounded(Answers):
    """The `others`, and those four measures."""

    def __init__(self, model: FluidModel, others: Answers) -> None:
        self._model = model
        self._others = others

    @property
    def states(self) -> Sequence[str]:
        return self._others.states

    def details(self) -> dict[str, Any]:
        return self._others.details()

    def seconds_for(self, measure: str) -> float:
        return 0.0 if measure in MATRICES else self._others.seconds_for(_found_with(measure))

    def covers(self, measure: str) -> bool:
        return measure in MATRICES or self._others.covers(_found_with(measure))

    def why_not(self, measure: str) -> str | None:
        if measure not in MATRICES:
            return self._others.why_not(_found_with(measure))
        if refusal := self._model.refusal(_WITH_MATRICES):
            return f"the Riccati equation is that of one constant rate in each state; {refusal}"
        if levels_of(self._model).most == math.inf:
            return "the driver has infinitely many states"
        return None

    def defers(self, measure: str) -> bool:
        if measure != "decay_rate":
            return self._others.defers(measure)
        levels = levels_of(self._model)
        return levels.states > _QUICK_STATES and bool(levels.most or self._model.features)

    def get(self, measure: str) -> Estimate | Distribution:
        return self._decay_rate if measure == "decay_rate" else self._others.get(measure)

    def matrix(self, measure: str) -> Values:
        found: Values = getattr(self._riccati, measure)
        return found

    @cached_property
    def _riccati(self) -> Riccati:
        levels = levels_of(self._model)
        _limits.enforce(levels.states, _limits.STATES, "states for Psi, K and U")
        return Riccati(levels.listing(int(levels.most)))

    @cached_property
    def _decay_rate(self) -> Estimate:
        """Only the highest regime matters, if it is reached, and in it the states that occur there."""
        model = self._model
        if isinstance(model, ServedModel) and model.is_bounded:
            return Estimate(math.inf, 0.0)
        highest = model.settings[-1]
        shift = model.capacity - highest.capacity if isinstance(model, ServedModel) else 0.0
        levels = levels_of(model)
        if levels.states > _QUICK_STATES and levels.most:
            return decay_of_levels(levels, shift)
        level = self._others.get("level")
        if isinstance(level, PhaseType):
            return level.decay_rate
        if not isinstance(model, MarkovFluid):
            driver = levels.listing(int(levels.most))
            return decay_of_chain(driver.dense(), driver.rates + shift)
        assert isinstance(level, Joint)
        occurring = np.flatnonzero(level.joint_sf(max(model.thresholds, default=0.0)))
        if not len(occurring) and level.top == math.inf:  # the chance of being so high has underflowed
            occurring = model.recurrent
        jumps = [
            JumpTerm(block(stream.rates, occurring, occurring), _growth_of(stream.size, stream.sign))
            for stream in model.jump_streams
            if stream.rates[model.recurrent].any()
        ]
        off = block(highest.generator, occurring, occurring)
        return decay_of_chain(off, highest.net[occurring], highest.variances[occurring], jumps)


def _growth_of(size: durations.Law, sign: int) -> Callable[[float], float]:
    from fluidq.analytic.distributions.laws import growth_of

    return lambda theta: growth_of(size, sign * theta)


def _found_with(measure: str) -> str:
    return "level" if measure == "decay_rate" else measure
