"""The evidence on one quantity, and rule 5: a mean that has no variance is not tested."""

import math
from collections.abc import Callable
from typing import NamedTuple

from scipy import special

from fluidq._quantities import Quantity
from fluidq.inference._bias import is_share
from fluidq.inference._drivers import driver_of
from fluidq.inference._mixing import TooShort, rounded_up
from fluidq.inference.statistics import TOO_FEW, Hypothesis, Outcome
from fluidq.models import Model

TOO_SHORT = "the run is too short"
HEAVY_TAIL = "a heavy tail leaves this mean without a usable variance"

# A level, or a period, has one moment less than the durations that feed it (Kiefer and Wolfowitz, "On the
# characteristics of the general queueing process", Ann. Math. Statist. 27, 1956), and a variance takes twice the order.
MOMENTS_FOR_A_VARIANCE = 2

# These shape the advice on length, and no test.
_SEEN_AGAIN = 1.5  # standard errors from a bound: an estimate that is nearer may come from one lucky occurrence
_ERRORS_IN_ROOM = 10  # half-widths of an interval between the estimate and the nearer bound
_LEAST_LONGER = 10

_REPLAY_ROUNDING = 1e-9  # relative: what the sums over a long record may differ by

Test = Callable[[Hypothesis, float], Outcome]


class Sample(NamedTuple):
    """An `estimate` of a quantity that lies within `bounds`, and the `method` that tests a value against it.

    `bias` bounds what the run may have missed. Without a method nothing can be tested, and `note` says why. `too_short`
    is set if a longer run would help.
    """

    sampling: str
    bounds: tuple[float, float]
    estimate: float = math.nan
    standard_error: float = math.nan
    method: Test | None = None
    bias: float = 0.0
    note: str = ""
    too_short: TooShort | None = None

    def test(self, value: float, error: float, level: float) -> Outcome:
        """Test that the quantity lies within `error` of `value`. The interval owes nothing to either."""
        if self.method is None:
            return Outcome(p_value=1.0, weak=self.note)
        return self.method(Hypothesis(value, error + self.bias, *self.bounds, self.bias), level)

    def interval(self, confidence: float) -> Outcome:
        """Return the confidence interval, or why there is none. A simulation has none for what it never saw."""
        if self.standard_error == 0 and self.estimate in self.bounds and self.sampling not in ("replay", "keys"):
            return Outcome(p_value=1.0, weak=self.note or TOO_FEW)
        return self.test(self.estimate, 0.0, 1 - confidence)

    def shortage(self, level: float, events: int) -> TooShort | None:
        """Say why a run of so many events is too short for a test at this level, if more events are known to help."""
        if self.too_short or self.method is None:
            return self.too_short
        least, most = self.bounds
        room = min(self.estimate - least, most - self.estimate)
        if not 0 < _SEEN_AGAIN * self.standard_error < room:
            return TooShort("it saw too few occurrences, or none, to tell what length would be enough")
        by_error = (_ERRORS_IN_ROOM * special.ndtri(level / 2) * self.standard_error / room) ** 2
        longer = max(by_error, _ERRORS_IN_ROOM * self.bias / room, _LEAST_LONGER)
        return TooShort("it saw too few occurrences", rounded_up(longer * events))

    def refused(self, note: str, too_short: TooShort | None = None) -> "Sample":
        """Return the sample without a test."""
        return self._replace(method=None, note=note, too_short=too_short)


def bounds_of(quantity: Quantity, model: Model) -> tuple[float, float]:
    """Return the least and the greatest value that a quantity could have."""
    return (0.0, 1.0) if quantity.measure == "psi" else quantity.bounds(model)


def exact_sample(sampling: str, bounds: tuple[float, float], value: float, scale: float = 0.0) -> Sample:
    """Return a sample that has no error but rounding, which is relative to the value or to a `scale`."""

    def test(hypothesis: Hypothesis, level: float) -> Outcome:
        rounding = _REPLAY_ROUNDING * max(abs(value), scale)
        slack = hypothesis.slack + rounding
        fits = hypothesis.value == value or abs(hypothesis.value - value) <= slack
        return Outcome(p_value=float(fits), low=value - rounding, high=value + rounding, reach=slack)

    return Sample(sampling, bounds, value, 0.0, test)


def has_no_variance(quantity: Quantity, model: Model) -> bool:
    """Whether the quantity is a moment of something unbounded, which a heavy tail leaves without a variance."""
    declared = quantity.declared
    is_bounded = model.top_of(quantity.measure) < math.inf and (declared.below_top or declared.over == "drops")
    if is_share(quantity) or is_bounded or not declared.is_distribution:
        return False
    order = {"mean": 1, "moment": quantity.point}.get(quantity.functional, 2)
    return driver_of(model).tail_index <= MOMENTS_FOR_A_VARIANCE * (order + 1)
