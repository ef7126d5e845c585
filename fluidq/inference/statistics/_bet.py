"""A test by betting, for events that were seen too seldom to have a variance.

Start with a capital of 1, and stake a share of it on each batch at odds that are fair if the hypothesis is true. By
Markov's inequality, 1 / capital is a p-value (Shafer, "Testing by betting", JRSS A 184, 2021). So a few sightings
refute a claim of 1e-12, though no number of them confirms anything.
"""

import math

import numpy as np
from scipy import special

from fluidq._types import Array
from fluidq.inference.statistics._terms import TOO_FEW, Hypothesis, Outcome
from fluidq.simulate import Series

# The capital is split between a bold bettor, who wins on a few sightings, and timid ones, who survive many blanks.
# Any stakes below 1 give a valid test.
STAKES = np.array([0.5, 0.125, 0.03])

_TINY = 1e-300  # keeps a claim of exactly 0 from dividing by 0


def bet(series: Series, hypothesis: Hypothesis) -> Outcome:
    """Bet that the hypothesis is too near one of its bounds."""
    totals = series.totals
    weights = series.weights
    excess = series.estimate - hypothesis.value
    log_capital = 0.0
    if excess > hypothesis.slack and hypothesis.least > -math.inf:
        room = hypothesis.value + hypothesis.slack - hypothesis.least
        log_capital = _log_capital(totals - hypothesis.least * weights, weights, room)
    elif -excess > hypothesis.slack and hypothesis.most < math.inf:
        room = hypothesis.most - hypothesis.value + hypothesis.slack
        log_capital = _log_capital(hypothesis.most * weights - totals, weights, room)
    return Outcome(p_value=math.exp(-max(log_capital, 0.0)), weak=TOO_FEW)


def _log_capital(seen: Array, weights: Array, room: float) -> float:
    """The hypothesis expects to see `room` for each unit of weight. Half of the capital is kept for the other bound."""
    heaviest = weights.max()
    with np.errstate(over="ignore"):
        payouts = np.maximum(seen, 0) / heaviest / max(room, _TINY)
    gains = np.minimum(payouts, 1 / _TINY) - weights / heaviest
    each_bettor = np.log1p(STAKES[:, None] * gains).sum(1)
    return float(special.logsumexp(each_bettor)) - math.log(2 * len(STAKES))
