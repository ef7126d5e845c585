"""The Fourier-series method: the trapezoid rule for the Bromwich integral, summed with a smooth filter.

With F the Laplace transform of f, and s_k = a + (A + i pi k) / T, for 0 < t <= T

    f(t) = exp((a + A / T) t) / T  Re sum over k >= 0 of w_k F(s_k) exp(i pi k t / T),

but for the aliases exp(-2 (A + a T)) f(t + 2 T) + ... T is the `span`, A the DAMPING, and a the `tilt`.

The weight w_0 is 1/2, and the later ones fall smoothly from 1 to 0. The change under shorter filters is the error
estimate. At a kink the error falls only as 1 / terms, which that estimate shows.

J. Abate and W. Whitt (1995), Numerical inversion of Laplace transforms of probability distributions, ORSA Journal on
Computing 7, 36-43. J. P. Boyd (1996), The erfc-log filter and the asymptotics of the Euler and Vandeven sequence
accelerations, Proceedings of the Third International Conference on Spectral and High Order Methods, 267-276.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from fluidq._types import Array
from fluidq.analytic._values import Estimate, Values

DAMPING = 12.5  # aliasing costs exp(-2 x this), and rounding grows by exp(this)
ALIASING = math.exp(-2 * DAMPING)
ROUNDING = 2.0**-52
ULPS = 16  # the error of one value of a transform, unless more is stated

EULER_TERMS = 48  # so few serve a smooth function at t = T, where the series alternates
_FILTER_SLOPE = 11.5  # erfc(slope (k / count - 1/2)) / 2 is within 1e-15 of 1 and of 0 at its two ends
_SHORTER = (1, 7 / 8, 3 / 4, 5 / 8)  # the lengths of the filters

# At a kink the error falls as 1 / count, so the shortest filter differs by 0.6 of it. Within a rise that is too steep
# to resolve, the real parts agree on its midpoint; the imaginary ones differ by log(8/5) / pi = 0.15 of its height.
_SAFETY = 4.0

_TARGET = 1e-8  # the error at which `invert` no longer doubles its terms
_SEQUENCE_DAMPING = 30  # over a whole period; as so little of that is read, the aliases can be made exp(-this)
_TERMS_AT_A_TIME = 2**20  # over all the times of a batch
_OVERSAMPLING = 4  # of the grid on which an envelope is sought
_JUST_BEFORE = 0.95  # of a time: far enough back to take in a few waves of an error


@cache
def _filters(count: int) -> Array:
    """The weights w_k, of the shape (count, filters): the full filter, and then each shorter one.

    Euler's are best for a few terms of a smooth function. The wider slope of erfc shuts out distant kinks sooner.
    """
    lengths = count * np.array(_SHORTER)
    if count <= EULER_TERMS:
        weights = np.column_stack([_euler(int(length), count) for length in lengths])
    else:
        shares = np.arange(count)[:, None] / lengths
        weights = np.vectorize(math.erfc)(_FILTER_SLOPE * (shares - 0.5)) / 2
    weights[0] /= 2
    return np.asarray(weights)


def _euler(length: int, count: int) -> Array:
    """Euler summation: the binomial average of the partial sums in the later half of `length` terms."""
    order = length - length // 2
    averaged = np.zeros(count)
    averaged[length - order - 1 : length] = [math.comb(order, j) / 2**order for j in range(order + 1)]
    return np.asarray(np.cumsum(averaged[::-1])[::-1])


class FourierSeries:
    """The terms so far, for the times up to `span`. Its sums are compared with those of `rivals` shorter filters."""

    def __init__(self, span: float, tilt: float = 0.0, rivals: int = len(_SHORTER) - 1) -> None:
        self._rivals = rivals
        self.span = span
        self.tilt = tilt
        self._terms = np.zeros(0, dtype=complex)
        self._noise = np.zeros(0)

    @property
    def count(self) -> int:
        """The number of terms so far."""
        return len(self._terms)

    def rates_up_to(self, count: int) -> Array:
        """Return the s_k that are still needed for `count` terms."""
        return np.asarray(self.tilt + (DAMPING + 1j * np.pi * np.arange(self.count, count)) / self.span)

    def append(self, terms: Array, noise: Array | None = None) -> None:
        """Take F(s_k) / T at those rates, and its error if that is more than a few roundings."""
        self._terms = np.append(self._terms, terms)
        self._noise = np.append(self._noise, ULPS * ROUNDING * np.abs(terms) if noise is None else noise)

    def at(self, times: Array, count: int | None = None) -> Values:
        """Return f by the first `count` terms, and the error of leaving out the rest."""
        count = count or self.count
        filtered = self._filtered(count)
        angles = np.pi * times / self.span
        batch = 1 + _TERMS_AT_A_TIME // count
        sums = np.concatenate([_waves(angles[i : i + batch], count) @ filtered for i in range(0, len(times), batch)])
        growth = self._growth(times)
        return Values(growth * sums[:, 0].real, growth * _truncation(sums))

    def rounding(self, times: Array, count: int | None = None) -> Array:
        """Return the error that more terms do not lower."""
        count = count or self.count
        return np.asarray(self._growth(times) * np.hypot.reduce(self._noise[:count] * _filters(count)[:, 0]))

    def envelope(self, times: Array) -> Array:
        """Return the largest error from just before each time to the end of the span. One FFT gives it on a grid."""
        size = _OVERSAMPLING * self.count
        grid = np.linspace(0, self.span, size // 2 + 1)
        sums = size * np.fft.ifft(self._filtered(self.count), size, axis=0)[: len(grid)]
        errors = self._growth(grid) * _truncation(sums) + self.rounding(grid)
        from_here = np.maximum.accumulate(errors[::-1])[::-1]
        return np.asarray(from_here[np.searchsorted(grid, _JUST_BEFORE * times)])

    def _filtered(self, count: int) -> Array:
        return np.asarray(self._terms[:count, None] * _filters(count)[:, : 1 + self._rivals])

    def _growth(self, times: Array) -> Array:
        return np.asarray(np.exp(self.tilt * times) * np.exp(DAMPING * times / self.span))


def _waves(angles: Array, count: int) -> Array:
    """exp(i k angle), of the shape (angles, count). Products are several times as quick as exponentials."""
    factors = np.repeat(np.exp(1j * angles)[:, None], count, axis=1)
    factors[:, 0] = 1
    return np.cumprod(factors, axis=1)


def _truncation(sums: Array) -> Array:
    return np.asarray(_SAFETY * np.abs(sums[:, 1:] - sums[:, :1]).max(1))


def invert(transform: Callable[[Array], Array], x: float, most: int, target: float = _TARGET) -> Estimate:
    """Return f(x) for a function bounded by 1, doubling the terms up to `most` until the error is below `target`."""
    series, times = FourierSeries(x, rivals=2), np.array([x])
    while True:
        series.append(transform(series.rates_up_to(max(EULER_TERMS, 2 * series.count))) / x)
        (value,), (error,) = series.at(times)
        if not error > target or 2 * series.count > most:
            return Estimate(float(value), float(error + series.rounding(times).item() + ALIASING))


def invert_sequence(transform: Callable[[Array], Array], length: int) -> Array:
    """Return a(k) for k < `length`, from the sum of a(k) exp(-s k). The series is then finite, and one FFT sums it.

    Undamping magnifies rounding, so only the first quarter or sixth is of use.
    """
    damping = _SEQUENCE_DAMPING / length
    values = transform(damping + 2j * np.pi * np.arange(length // 2 + 1) / length)
    return np.asarray(np.fft.irfft(values, length) * np.exp(damping * np.arange(length)))
