"""The exact test of a probability, from a count of independent trials, with Clopper and Pearson's interval (1934)."""

import math
from typing import NamedTuple

from scipy import special

from fluidq.inference.statistics._terms import NINE_IN_TEN, TOO_FEW, Hypothesis, Outcome

# The test holds for any count. These two only limit what "agree" is said of.
_FEWEST = 10  # hits, and misses
_MOST_UNDECIDED = 0.1  # as a share of the rarer of the two


class Count(NamedTuple):
    """Of so many `trials`, `hits` succeeded, and `undecided` more were cut off before they could."""

    trials: float
    hits: float
    undecided: int = 0

    @property
    def estimate(self) -> float:
        return self.hits / self.trials

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.estimate * (1 - self.estimate) / self.trials)


def binomial_test(count: Count, hypothesis: Hypothesis, level: float) -> Outcome:
    """Test a hypothesis on the chance of a hit. Undecided trials count on whichever side favours it."""
    trials = count.trials
    misses = trials - count.hits - count.undecided
    highest = min(max(hypothesis.value + hypothesis.slack, 0.0), 1.0)
    lowest = min(max(hypothesis.value - hypothesis.slack, 0.0), 1.0)
    too_many_hits = _at_least(count.hits, trials, highest)
    too_many_misses = _at_least(misses, trials, 1 - lowest)
    p_value = min(2 * too_many_hits, 2 * too_many_misses, 1.0)

    rarer = min(count.hits, misses)
    if count.undecided > _MOST_UNDECIDED * rarer:
        return Outcome(p_value, weak="too many paths were cut off before they decided it")
    if rarer < _FEWEST and not (rarer == 0 and hypothesis.value == count.estimate):
        return Outcome(p_value, weak=TOO_FEW)
    low = max(_least_chance(count.hits, trials, level / 2) - hypothesis.bias, 0.0)
    high = min(1 - _least_chance(misses, trials, level / 2) + hypothesis.bias, 1.0)
    reach = max(count.estimate - low, high - count.estimate) + NINE_IN_TEN * count.standard_error
    return Outcome(p_value, low=low, high=high, reach=reach + hypothesis.slack - hypothesis.bias)


def _at_least(hits: float, trials: float, chance: float) -> float:
    """Return P(Binomial(trials, chance) >= hits)."""
    return float(special.betainc(hits, trials - hits + 1, chance)) if hits else 1.0


def _least_chance(hits: float, trials: float, level: float) -> float:
    """Return the chance at which `_at_least` is `level`."""
    return float(special.betaincinv(hits, trials - hits + 1, level)) if hits else 0.0
