"""The time T to ruin in the Cramer-Lundberg model, for claims of any law, by inverting its double transform.

Premiums come at the rate 1, and claims Z at the rate lambda. Let K(x) = 1 - E exp(-x Z), psi(x) = x - lambda K(x), and
Phi the root of psi(Phi) = s of positive real part. Over the reserve u,

    the integral of exp(-x u) E_u exp(-s T) = lambda (K(Phi) / Phi - K(x) / x) / (psi(x) - s).

One inversion gives E exp(-s T) to about eight decimals, and a second the law of T to about five.

H. U. Gerber and E. S. W. Shiu (1998), On the time value of ruin, North American Actuarial Journal 2, 48-72.
"""

import math

import numpy as np

from fluidq._progress import tracked
from fluidq._types import Array
from fluidq.analytic.distributions import Estimate, Limit, Tails, Values
from fluidq.analytic.distributions.laws import Law
from fluidq.analytic.inversion import DAMPING, FourierSeries
from fluidq.analytic.transform._tail import ByTail
from fluidq.analytic.transform.server import killed_busy_period

_TERMS_IN_RESERVE = (192, 384)  # the difference of the two is the error of that inversion
_TERMS_IN_TIME = (48, 96, 192, 384)
_TARGET = 1e-5  # the error at which the terms in time are no longer doubled
_ROUNDING = 2e-15  # of one value of K
_EIGHT_DIGITS = 1e-8
_SECONDS = 0.05  # a point


class RuinTime(ByTail):
    """The time until the level first falls to 0 from `reserve`. `ever` holds the chance that it does.

    `root` is Phi at s = 0, if the drift is negative. Else the mean is infinite.
    """

    cost = _SECONDS

    def __init__(self, claim: Law, rate: float, reserve: float, ever: Limit, root: Estimate | None) -> None:
        super().__init__(scale=1 / rate, index=math.inf if root else 0.5)
        self._claim = claim
        self._rate = rate
        self._reserve = reserve
        self.at_infinity = ever
        self._mean = root and self._mean_from(root)

    def _mean_from(self, root: Estimate) -> Estimate:
        """Over the reserve, E T has the transform (1 / Phi - 1 / x) / psi(x). It grows no faster than the reserve."""
        series = FourierSeries(self._reserve, self._tilt_beside(root.value))
        x = series.rates_up_to(_TERMS_IN_RESERVE[-1])
        series.append((1 / root.value - 1 / x) / (x - self._rate * self._claim.killed(x)) / self._reserve)
        (value,), (error,) = series.at(np.array([self._reserve]))
        return Estimate(value, error + value * (_EIGHT_DIGITS + root.error / root.value))

    def _tilt_beside(self, root: float) -> float:
        """Both sides of the fraction vanish at x = Phi, so the line of inversion keeps away from it."""
        return (-0.5 if root * self._reserve > DAMPING else 0.5) / self._reserve

    def _discounted(self, s: Array, terms: int) -> tuple[Array, Array, Array]:
        """E exp(-s T) at complex s, with the errors of truncation and of rounding.

        It is a complex function of the reserve, so its real and its imaginary part are inverted apart.
        """
        killed = killed_busy_period(self._claim, self._rate, s, bound=1.0)
        roots = s + self._rate * killed
        tilt = self._tilt_beside(roots[0].real)
        x = FourierSeries(self._reserve, tilt).rates_up_to(terms)
        at_x = self._claim.killed(x)
        reserve = np.array([self._reserve])
        found = np.zeros((3, len(s)), complex)
        for index, (rate, ratio) in enumerate(zip(s, killed / roots, strict=True)):
            gaps = x - self._rate * at_x - np.array([[rate], [rate.conjugate()]])
            own, mirrored = self._rate * (np.array([[ratio], [ratio.conjugate()]]) - at_x / x) / gaps / self._reserve
            noise = _ROUNDING * self._rate * (abs(ratio) + np.abs(at_x / x)) / np.abs(gaps).min(0) / self._reserve
            for part in (1, 1j):
                series = FourierSeries(self._reserve, tilt)
                series.append((own / part + mirrored * part) / 2, noise)
                value, error = series.at(reserve)
                found[:, index] += part * value.item(), error.item(), series.rounding(reserve).item()
        return found[0], found[1].real, found[2].real

    def _laplace(self, s: Array) -> Values:
        found = [self._discounted(np.array([each + 0j]), _TERMS_IN_RESERVE[-1]) for each in s]
        value, truncation, rounding = np.hstack(found).real
        error = truncation + rounding + math.exp(1 - 2 * DAMPING)
        return Values(np.minimum(value, self.at_infinity.cdf), np.minimum(error, self.at_infinity.cdf))

    def _at(self, time: float, power: int) -> Estimate:
        """The function whose transform is E exp(-s T) / s^power."""
        times = np.array([time])
        coarse, fine = FourierSeries(time), FourierSeries(time)
        for count in _TERMS_IN_TIME:
            s = fine.rates_up_to(count)
            for series, terms in zip((coarse, fine), _TERMS_IN_RESERVE, strict=True):
                value, _, rounding = self._discounted(s, terms)
                series.append(value / s**power / time, rounding / np.abs(s) ** power / time)
            (value,), (truncation,) = fine.at(times)
            rounding = fine.rounding(times)
            if truncation < max(_TARGET * time ** (power - 1), rounding.item()):
                break
        in_reserve = 2 * abs(coarse.at(times).value.item() - value)
        return Estimate(float(value), float(truncation + rounding.item() + in_reserve))

    def _tails(self, x: Array) -> Tails:
        ever = self.at_infinity
        value, error = np.array([self._at(time, power=1) if time else (0.0, 0.0) for time in tracked(x)]).T
        cdf = value.clip(0, ever.cdf)
        return Tails(cdf=cdf, sf=1 - cdf, error=np.minimum(error, ever.cdf + ever.error))

    def density_inside(self, x: Array) -> Array:
        """At time 0, only a claim as large as the reserve ruins."""
        at_once = self._rate * self._claim.sf(np.array([self._reserve])).item()
        return np.array([self._at(time, power=0).value if time else at_once for time in x])
