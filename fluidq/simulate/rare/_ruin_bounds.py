"""Bounds on the chance that the free process X ever falls by x, which come from the model's keys alone.

With theta > 0 and h such that K(-theta) h <= 0 (`_exponent`), the chance is at most

    exp(-theta x) max h / min h                              (Lundberg's inequality).

Jumps with no closed E exp(theta Y) get a weaker bound. If g solves Poisson's equation Q g = drift - drifts, then
M = drift t - X - g(J) is a martingale. Let its variance grow no faster than c. The chance that M ever passes the line
a + c s t is at most

    1 / (1 + a s)                                            (Dubins and Savage's inequality),
    exp(-a z / b), where b s = (exp(z) - 1 - z) / z          (Freedman's, if no jump of M is over b).

The second is applied to spans of time that double, each with its own b. Markov's inequality bounds the chance of a
larger jump by the end of the span.

References
----------
Asmussen, S. and Albrecher, H. (2010). Ruin Probabilities, 2nd ed. World Scientific. Section VII.3.
Dubins, L. E. and Savage, L. J. (1965). A Tchebycheff-like inequality for stochastic processes. Proceedings of the
    National Academy of Sciences 53, 274-275.
Freedman, D. A. (1975). On tail probabilities for martingales. Annals of Probability 3, 100-118.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.simulate.rare._exponent import Additive
from fluidq.simulate.rare._sizes import mgf, moment
from fluidq.simulate.rare._tilt import times_of, totals_of

_LOOSEST = 1e-3  # that Lundberg's bound is left, however short the run
_FEWEST_STEPS = 1  # noise alone has no sojourns
_SHARE_OF_ROOT = 0.95  # at the root itself, h may be huge in a transient state
_EVENTS_A_SOJOURN = 2  # about: a piece, and a jump or a reading of noise
_HEIGHTS = np.geomspace(1, 1e6, 80)  # that are tried, in units of c / drift
_EXPONENTS = np.linspace(0.25, 60, 240)  # the z that are tried
_SPANS = 40  # Dubins and Savage's inequality leaves less than 1e-11 for all the time after them
_ORDERS = range(2, 9)  # of the moments that bound a jump's tail


def safe_height(free: Additive, events: int) -> tuple[float, float]:
    """Return a height, and a bound on the chance of ever falling so far from any state, for a run of `events`."""
    rates = free.all_rates
    home = _recurrent_state(rates)
    times = times_of(rates, home) if len(free.net) > 1 else np.ones(1)
    shares = times / times.sum()
    drift = float(shares @ free.drifts)
    if drift <= 0:
        raise NotApplicableError("the drift is not positive")
    pace = float(shares @ totals_of(rates))
    falls = free.mirrored()
    if not falls.can_rise:
        return drift / (pace or 1.0), 0.0
    if not any(math.isnan(mgf(each.size, 0.0)) for each in free.streams):
        try:
            theta = _SHARE_OF_ROOT * falls.root(int(shares.argmax()))[0]
        except NotApplicableError:
            raise NotApplicableError("the drift is too near 0") from None
        if (h := falls.superharmonic(theta, int(shares.argmax()))) is not None:
            steps = _EVENTS_A_SOJOURN * pace / (theta * drift) + _FEWEST_STEPS  # in which the bound falls by e
            bound = min(steps / events, _LOOSEST)  # about a tenth of one path
            return math.log(h.max() / h.min() / bound) / theta, bound

    g = _poisson_solution(rates, free.drifts - drift, home)
    scale = _fastest_variance(free, g) / drift
    if scale == math.inf:
        raise NotApplicableError("a jump's size has no variance, so nothing bounds the chance of a late ruin")
    # A higher ceiling leaves fewer paths. The best makes the least of the bound and four standard errors together.
    heights = scale * _HEIGHTS
    bounds = [min(1 / (1 + x / scale), _bound_by_spans(free, x, drift, scale, float(np.ptp(g)))) for x in heights]
    paths = events * drift / (_EVENTS_A_SOJOURN * pace * heights)
    best = int(np.argmin(bounds + 2 / np.sqrt(paths)))
    return float(heights[best] + np.ptp(g)), float(bounds[best])


def _bound_by_spans(free: Additive, x: float, drift: float, scale: float, spread: float) -> float:
    """Bound the chance that M passes x + drift t, where `scale` is c / drift and `spread` is max g - min g.

    In span k that line runs from 2^k x to twice that. After the first span it lies above one of half the slope.
    """
    doubled = 2.0 ** np.arange(_SPANS + 1)[:, None]
    starts = x * (1 + doubled) / 2
    slopes = np.where(doubled == 1, 1.0, 0.5) / scale
    ends = x * (2 * doubled - 1) / drift
    largest = (np.expm1(_EXPONENTS) - _EXPONENTS) / (_EXPONENTS * slopes)
    chances = np.where(largest > spread, np.exp(-starts * _EXPONENTS / largest), math.inf)
    for each in free.streams:
        if each.sign < 0:
            means = np.maximum((largest - spread) / each.size.expectation, 1)  # in the largest jump allowed
            orders = [order for order in _ORDERS if moment(each.size, order) < math.inf]
            tails = np.min([moment(each.size, order) * (1 / means) ** order for order in orders], axis=0)
            chances += totals_of(each.rates).max() * ends * tails
    return float(chances[:-1].min(1).sum() + 1 / (1 + starts[-1, 0] * slopes[-1, 0]))


def _recurrent_state(rates: Any) -> int:
    count, labels = connected_components(rates > 0, connection="strong")
    sources, targets = rates.nonzero()
    closed = np.setdiff1d(np.arange(count), labels[sources[labels[sources] != labels[targets]]])
    if len(closed) > 1:
        raise NotApplicableError("the highest regime's generator has several closed classes")
    return int(np.argmax(labels == closed[0]))


def _poisson_solution(rates: Any, surplus: Array, home: int) -> Array:
    """Return g with Q g = -surplus, and g = 0 at home."""
    g = np.zeros(len(surplus))
    others = np.arange(len(g)) != home
    if others.any():
        g[others] = spsolve(
            sparse.csr_matrix(sparse.diags(totals_of(rates)) - rates)[others][:, others], surplus[others]
        )
    return g


def _fastest_variance(free: Additive, g: Array) -> float:
    """Bound the rate of the predictable variation of M in any state, also if its jumps are truncated."""
    steps = g - g[:, None]
    variances = free.variances + totals_of(free.rates.multiply(steps**2))
    for each in free.streams:
        mean = each.size.expectation
        squares = moment(each.size, 2) * mean**2 + 2 * mean * np.abs(steps) + steps**2
        if not np.isfinite(squares).all():
            return math.inf
        variances = variances + totals_of(each.rates.multiply(squares))
    return float(variances.max())
