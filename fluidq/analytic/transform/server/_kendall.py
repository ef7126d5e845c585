"""The transform of an M/G/1 busy period B: k(s) = 1 - E exp(-s B) solves k = K(s + rate k) (Kendall, 1951).

K is the same function of the service time. If that has a light tail, so has B, and k exists left of 0 too.

D. G. Kendall (1951), Some problems in the theory of queues, Journal of the Royal Statistical Society B 13, 151-185.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic.distributions.laws import Law

_ITERATIONS = 200
_SETTLED = 4e-15
_STALLED = 1e-12  # a miss below this that no longer shrinks is the rounding of K
_INSIDE = 0.999  # of the service time's own rate of decay, at which its transform has a pole
_LARGEST_GROWTH = 1e6  # of a transform left of 0: a larger one would cost more digits than it gains


class Decay(NamedTuple):
    """P(B > t) is at most `bound` exp(-`rate` t). The transform of B is at most `bound` wherever Re s >= -`rate`."""

    rate: float
    bound: float


NO_DECAY = Decay(rate=0.0, bound=1.0)


def decay_of(service: Law, rate: float) -> Decay:
    """Return the decay of the busy period's tail: the most of theta - rate (E exp(theta service) - 1)."""
    if service.decay == 0:
        return NO_DECAY

    def growth(theta: float) -> float:
        return 1 + service.growth(theta)

    highest = min(_INSIDE * service.decay, np.log(_LARGEST_GROWTH) / service.mean)
    while not growth(highest) < _LARGEST_GROWTH:
        highest *= 0.8
    best = minimize_scalar(
        lambda share: rate * (growth(share * highest) - 1) / highest - share, bounds=(0, 1), options={"xatol": 1e-10}
    )
    return Decay(rate=-best.fun * highest, bound=growth(best.x * highest)) if best.fun < 0 else NO_DECAY


def killed_busy_period(service: Law, rate: float, s: Array, bound: float) -> Array:
    """Return k(s), by secant steps; or by a plain one, to stay in the disc |1 - k| <= `bound`, which has one root."""
    before = np.ones(len(s), complex)  # in overload a busy period may never end, and k stays away from 0
    if rate * service.mean < 1:
        scaled = np.where(s.real > 0, s, 1j * s.imag) * service.mean / (1 - rate * service.mean)
        before = scaled / (1 + scaled)  # as if the busy period were exponential
    k = service.killed(s + rate * before)
    miss_before = k - before
    unsettled = np.arange(len(s))
    for _ in range(_ITERATIONS):
        now = k[unsettled]
        plain = service.killed(s[unsettled] + rate * now)
        miss = plain - now
        stalled = (np.abs(miss) >= np.abs(miss_before)) & (np.abs(miss) <= _STALLED * np.abs(now))
        settled = stalled | (np.abs(miss) <= _SETTLED * np.abs(now))
        secant = now - miss * (now - before) / (miss - miss_before)
        inside = np.abs(secant) ** 2 - 2 * secant.real <= bound**2 - 1
        k[unsettled] = np.where(inside & ~settled, secant, plain)
        unsettled = unsettled[~settled]
        before, miss_before = now[~settled], miss[~settled]
        if not len(unsettled):
            return k
    raise SolverError("the transform of the queue's busy period does not settle, as the queue's load is too near 1")
