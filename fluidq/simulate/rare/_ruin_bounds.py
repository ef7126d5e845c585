"""Bounds on the chance that the free process X ever falls by x, which come from the model's keys alone.

With theta > 0 and h such that K(-theta) h <= 0 (`_exponent`), the chance is at most

    exp(-theta x) max h / min h                              (Lundberg's inequality).

Jumps with no closed E exp(theta Y) get a weaker bound. If g solves Poisson's equation Q g = drift - drifts, then
M = drift t - X - g(J) is a martingale. Clip the jumps down, so that no jump of M is over b, and let its variance then
grow no faster than c. The chance that it ever passes the line a + m t is at most

    exp(-a z / b), where (exp(z) - 1 - z) / z = m b / c      (Freedman's inequality).

That is applied to spans of time that double, each with its own b, and the chance of a larger jump by the end of the
span is added. So the jumps down need no variance.

References
----------
Asmussen, S. and Albrecher, H. (2010). Ruin Probabilities, 2nd ed. World Scientific. Section VII.3.
Freedman, D. A. (1975). On tail probabilities for martingales. Annals of Probability 3, 100-118.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.simulate._size_moments import moment
from fluidq.simulate.chains import recurrent_classes, row_sums
from fluidq.simulate.rare._exponent import Additive
from fluidq.simulate.rare._sizes import clipped, mgf
from fluidq.simulate.rare._tilt import times_of

_LOOSEST = 1e-3  # that Lundberg's bound is left, however short the run
_FEWEST_STEPS = 1  # noise alone has no sojourns
_SHARE_OF_ROOT = 0.95  # at the root itself, h may be huge in a transient state
_EVENTS_A_SOJOURN = 2  # about: a piece, and a jump or a reading of noise
_HEIGHTS = np.geomspace(1, 1e7, 60)  # that are tried, in units of c / drift at the lowest clip
_CLIPS = 2.0 ** np.arange(0, 170, 0.5)  # that are tried, in mean sizes; they reach past the highest span
_EXPONENTS = np.linspace(0, 120, 481)[1:]  # z; it is concave in m b / c, so that interpolation errs on the safe side
_SPANS = 128
_LATER_SPANS = 100  # times the last span's chance, for all after it; they fall by 1% each if the bound is of any use
_USELESS = 0.25  # a bound that would hide all but the grossest errors


def safe_height(free: Additive, events: int) -> tuple[float, float]:
    """Return a height, and a bound on the chance of ever falling so far from any state, for a run of `events`."""
    rates = free.all_rates
    recurrent, *others = recurrent_classes(rates)
    if others:
        raise NotApplicableError("the highest regime's generator has several closed classes")
    home = int(recurrent[0])
    times = times_of(rates, home)
    shares = times / times.sum()
    drift = float(shares @ free.drifts)
    if drift <= 0:
        raise NotApplicableError("the drift is not positive")
    pace = float(shares @ row_sums(rates))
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
    without_jumps = float(np.ptp(g) + free.variances.max() / drift)  # any b holds then; this is a typical fall
    clips = _CLIPS * max((each.size.expectation for each in free.streams), default=without_jumps)
    variances = _fastest_variances(free, g, clips)
    if variances[0] == math.inf:
        raise NotApplicableError("a jump up has no variance, so nothing bounds the chance of a late ruin")
    # A higher ceiling leaves fewer paths. The best makes the least of the bound and four standard errors together.
    heights = _HEIGHTS * variances[0] / drift
    bounds = _bounds_by_spans(free, heights, drift, clips, variances, spread=float(np.ptp(g)))
    paths = events * drift / (_EVENTS_A_SOJOURN * pace * heights)
    best = int(np.argmin(bounds + 2 / np.sqrt(paths)))
    if bounds[best] > _USELESS:
        raise NotApplicableError("the drift is so slight, or the jumps so heavy, that no path bounds a late ruin")
    return float(heights[best] + np.ptp(g)), float(bounds[best])


def _bounds_by_spans(
    free: Additive, heights: Array, drift: float, clips: Array, variances: Array, spread: float
) -> Array:
    """Bound the chance that M passes x + drift t, for each height x. `spread` is max g - min g.

    In span k that line runs from 2^k x to twice that. After the first span it lies above one of half the slope. Each
    span takes the best of the `clips`, under which M has the `variances`.
    """
    doubled = 2.0 ** np.arange(_SPANS)[:, None]
    starts = (1 + doubled) / 2
    slopes = np.where(doubled == 1, drift, drift / 2)
    ends = (2 * doubled - 1) / drift
    largest = clips + spread
    exponents = np.interp(slopes * largest / variances, np.expm1(_EXPONENTS) / _EXPONENTS - 1, _EXPONENTS, left=0)
    falls = [each for each in free.streams if each.sign < 0]
    rate_of_larger = sum(row_sums(each.rates).max() * clipped(each.size, clips).chance for each in falls)
    bounds = []
    for x in heights:
        by_span = (np.exp(-x * starts * exponents / largest) + x * ends * rate_of_larger).min(1)
        bounds.append(by_span.sum() + _LATER_SPANS * by_span[-1])
    return np.array(bounds)


def _poisson_solution(rates: Any, surplus: Array, home: int) -> Array:
    """Return g with Q g = -surplus, and g = 0 at home."""
    g = np.zeros(len(surplus))
    others = np.arange(len(g)) != home
    if others.any():
        minus_generator = sparse.csr_matrix(sparse.diags(row_sums(rates)) - rates)
        g[others] = spsolve(minus_generator[others][:, others], surplus[others])
    return g


def _fastest_variances(free: Additive, g: Array, clips: Array) -> Array:
    """Bound the rate of the predictable variation of M in any state, for each clip of the jumps down."""
    steps = g - g[:, None]
    variances = (free.variances + row_sums(free.rates.multiply(steps**2)))[:, None]
    for each in free.streams:
        mean = each.size.expectation
        squares = clipped(each.size, clips).square if each.sign < 0 else moment(each.size, 2) * mean**2
        if not np.isfinite(squares).all():
            return np.full(len(clips), math.inf)
        of_steps = row_sums(each.rates.multiply(2 * mean * np.abs(steps) + steps**2))
        variances = variances + of_steps[:, None] + np.outer(row_sums(each.rates), squares)
    return np.asarray(variances.max(0) * np.ones(len(clips)))
