"""What a method gives back: one attribute for each measure that it covers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fluidq._types import Array
from fluidq.analytic.distributions import Distribution, Estimate
from fluidq.analytic.drivers import Chain


class Answers:
    """Subclasses define measures as cached properties: an Estimate for a number, else a Distribution."""

    work = 0.0  # rough count of the updates that are still to come, where they may take long

    @property
    def states(self) -> Sequence[str]:
        """The names of the driver's states."""
        return ()

    def covers(self, measure: str) -> bool:
        """Whether the method gives the measure, for a model that has it."""
        return hasattr(type(self), measure)

    def why_not(self, measure: str) -> str | None:
        """Return a reason for not giving the measure, if the method has one that says more than `covers`."""
        return None

    def require_steady_state(self) -> None:
        """Raise UnstableError now, if the method would do so only when it is asked for a measure."""

    def seconds_for(self, measure: str) -> float:
        """Return the rough time to find a number, or to set a law up, if that may be long. See `Distribution.cost`."""
        return 0.0

    def get(self, measure: str) -> Estimate | Distribution:
        """Return a measure that the method covers."""
        result: Estimate | Distribution = getattr(self, measure)
        return result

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

    @property
    def drift(self) -> Estimate:
        return mean_rate(self.chain.shares, self.chain.rates)


def mean_rate(shares: Array, rates: Array, accuracy: float = 1e-13) -> Estimate:
    """Return the drift, with the error that cancellation leaves."""
    drift = float(shares @ rates)
    turnover = float(shares @ np.abs(rates))
    return Estimate(drift, accuracy * turnover)
