"""A claim, and what every source of claims offers."""

import math
from typing import TYPE_CHECKING, NamedTuple

from fluidq._quantities import Quantity
from fluidq._types import Array

if TYPE_CHECKING:
    from fluidq.compare.claims._grid import Grid

ROUNDING = 1e-12  # the relative error of a number that is given as exact
UNDERFLOW = 1e-290  # smaller numbers, or the probabilities that they are multiples of, have lost digits
RELATIONS = {"equal": 0, "upper": 1, "lower": -1}  # each with the sign that claim - truth may have


class Claim(NamedTuple):
    """A claimed value with its absolute error. If `missing` says why there is none, they mean nothing.

    Either side of a point is claimed as the tail, so that one law gets one verdict. The `cdf` is kept where it is
    known, since 1 - tail loses a small one. `side` is 1 for an upper bound and -1 for a lower one. A difference
    up to `granted` is allowed on top of the error, and unlike that it is no reason to doubt an agreement.
    """

    quantity: Quantity
    value: float
    error: float
    missing: str = ""
    cdf: float = math.nan
    side: int = 0
    granted: float = 0.0
    as_cdf: bool = False

    def as_tail(self) -> "Claim":
        """Return the claim on the chance of one side of a point as one on the tail."""
        quantity = self.quantity
        if not quantity.is_chance:
            return self
        tail = self._replace(quantity=Quantity(quantity.measure, "sf", quantity.cut))
        return tail._replace(value=1 - self.value, cdf=self.value, as_cdf=True) if quantity.is_lower_side else tail

    def related(self, relation: str) -> "Claim":
        """Return the claim as a bound. One above the cdf lies below the tail."""
        return self._replace(side=self.side or RELATIONS[relation] * (-1 if self.as_cdf else 1))

    def for_a_run(self, relation: str) -> list["Claim"]:
        """Return the claim as a run can test it. The q-quantile is x just if P(X > x) <= 1 - q <= P(X >= x)."""
        measure, functional, *_ = self.quantity
        if functional != "ppf" or not 0 <= self.value < math.inf:
            return [self]
        tail = 1 - self.quantity.point
        above = Claim(Quantity(measure, "sf", self.value + self.error), tail, ROUNDING, side=1)
        below = Claim(Quantity(measure, "at_least", self.value - self.error), tail, ROUNDING, side=-1).as_tail()
        bounds = [above, below] if self.value > self.error else [above]
        return [each for each in bounds if each.side != -RELATIONS[relation]]

    def nearest_to(self, truth: float) -> float:
        """Return the value that the claim allows and that is nearest to the truth."""
        return truth if self.side and self.side * (self.value - truth) >= 0 else self.value


def no_claim(quantity: Quantity, reason: str) -> Claim:
    """Return the place of a claim that could not be made."""
    return Claim(quantity, value=math.nan, error=math.nan, missing=reason)


class Claims:
    """Claims on some `measures`, given by their paths.

    Those that are `ours` came from fluidq, so holding them against its solution would prove nothing. `unread` names
    what was handed over and is no claim on this model, each with the reason.
    """

    label: str
    measures: tuple[str, ...]
    unread: tuple[str, ...] = ()
    ours = False
    approximate = False

    def listed(self, grid: "Grid") -> list[Claim]:
        """Return the claims that can be made before a run, with functions taken at the arguments of the grid."""
        raise NotImplementedError

    def tails(self, measure: str, points: Array) -> list[Claim]:
        """Return the claims on a tail at those further points that it can serve."""
        return []
