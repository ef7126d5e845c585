"""What a method gives back: one attribute for each measure that it covers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fluidq._types import Array
from fluidq.analytic.distributions import Distribution, Estimate, Values
from fluidq.analytic.drivers import Chain


class Answers:
    """Subclasses define measures as cached properties: an Estimate for a number, else a Distribution."""

    work = 0.0  # rough count of the updates that are still to come, where they may take long
    approximate = False  # if so, each error is the one that the method states, and not that of its arithmetic

    @property
    def states(self) -> Sequence[str]:
        """The names of the driver's states."""
        return ()

    def covers(self, measure: str) -> bool:
        """Whether the method gives the measure, for a model that has it."""
        return hasattr(type(self), measure)

    def is_unstable(self, measure: str) -> bool:
        """Whether the part that a measure is of has no steady state, though other parts have."""
        return False

    def why_not(self, measure: str) -> str | None:
        """Return a reason for not giving the measure, if the method has one that says more than `covers`."""
        return None

    def require_steady_state(self) -> None:
        """Raise UnstableError now, if the method would do so only when it is asked for a measure."""

    def seconds_for(self, measure: str) -> float:
        """Return the rough time to find a number, or to set a law up, if that may be long. See `Distribution.cost`."""
        return 0.0

    def defers(self, measure: str) -> bool:
        """Whether the measure is so much slower than the rest that a summary leaves it out, until it is asked for."""
        return False

    def get(self, measure: str) -> Estimate | Distribution:
        """Return a measure that the method covers."""
        result: Estimate | Distribution = getattr(self, measure)
        return result

    def matrix(self, measure: str) -> Values:
        """Return one of the MATRICES that the method covers, with the error of each entry."""
        raise NotImplementedError

    def details(self) -> dict[str, Any]:
        """Facts about the computation so far, such as its size."""
        return {}


class ChainAnswers(Answers):
    """What the methods for a finite Markov chain share."""

    def __init__(self, chain: Chain) -> None:
        chain.require_stable()
        self.chain = chain

    @property
    def states(self) -> Sequence[str]:
        return self.chain.names

    def details(self) -> dict[str, Any]:
        return {"states": len(self.chain.rates)}

    def covers(self, measure: str) -> bool:
        return super().covers(measure.replace("_fraction", "_rate"))

    @property
    def shares(self) -> Array:
        """The share of time in each state."""
        return self.chain.shares

    @property
    def drift(self) -> Estimate:
        return mean_rate(self.chain.shares, self.chain.rates)

    @property
    def loss_fraction(self) -> Estimate:
        return self._fraction("loss_rate", flow=0)

    @property
    def shortfall_fraction(self) -> Estimate:
        return self._fraction("shortfall_rate", flow=1)

    def _fraction(self, measure: str, flow: int) -> Estimate:
        assert self.chain.flows is not None
        return fraction(getattr(self, measure), mean_rate(self.shares, self.chain.flows[flow]))


def fraction(part: Estimate, whole: Estimate) -> Estimate:
    """Return the share that is spilt of what is offered, or unmet of what is demanded. Of nothing, it is 0."""
    if whole.value == 0:
        return Estimate(0.0, 0.0)
    share = min(part.value / whole.value, 1.0)
    return Estimate(share, (part.error + share * whole.error) / whole.value)


def minus(number: Estimate) -> Estimate:
    """Return the number with the other sign. Minus the drift is the shortfall of an infinite buffer."""
    return Estimate(-number.value, number.error)


def mean_rate(shares: Array, rates: Array, accuracy: float = 1e-13) -> Estimate:
    """Return the drift, with the error that cancellation leaves."""
    drift = float(shares @ rates)
    turnover = float(shares @ np.abs(rates))
    return Estimate(drift, accuracy * turnover)
