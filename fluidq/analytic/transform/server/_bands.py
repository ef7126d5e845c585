"""A function over a whole band of times from one filtered Fourier series of its transform (Abate and Whitt, 1995)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.analytic.distributions import smooth_filter

Function = Callable[[Array], Array]

BAND = 4.0  # the ratio of a band's ends

_DAMPING = 10.0  # aliasing adds exp(-2 x this) of a falling function itself, and rounding grows by exp(this)
_FEWEST_TERMS = 192  # enough to shut out the function's start, from the near end of a band
_SHORTER = 7 / 8  # the filter that the full one is compared with
_SAFETY = 3  # the error, in units of the change under that filter
_ROUNDING = 2e-16  # of the sum of a series' absolute terms
_OVERSAMPLING = 4
_JUST_BEFORE = 0.95  # of a time: far enough back to take in a few waves of an error


class _Series:
    """A Fourier series for the times up to `end`, of a function from which a decay at the rate `tilt` was taken out."""

    def __init__(self, terms: Array, end: float, tilt: float) -> None:
        self._terms = terms
        self._end = end
        self._tilt = tilt

    def __call__(self, times: Array) -> Array:
        turn = np.exp(1j * np.pi * times[..., None] / self._end)
        powers = np.cumprod(np.repeat(turn, len(self._terms) - 1, axis=-1), axis=-1)
        sums = (self._terms[0] / 2 + powers @ self._terms[1:]).real
        return np.asarray(self._undamping(times) * sums)

    def _undamping(self, times: Array) -> Array:
        return np.exp((_DAMPING / self._end - self._tilt) * times) / self._end

    def envelope(self, times: Array, rounding: float = 0.0) -> Array:
        """Return the largest absolute value from just before each time to the end, with `rounding` in each sum."""
        count = _OVERSAMPLING * len(self._terms)
        grid = np.linspace(0, self._end, count // 2 + 1)
        sums = (count * np.fft.ifft(self._terms, count)[: len(grid)] - self._terms[0] / 2).real
        sizes = self._undamping(grid) * (np.abs(sums) + rounding)
        from_here = np.maximum.accumulate(sizes[::-1])[::-1]
        return np.asarray(from_here[np.searchsorted(grid, _JUST_BEFORE * times)])


class Summed(NamedTuple):
    """A `function` of time, and the errors of its values and of its areas near each time."""

    function: Function
    value_error: Function
    area_error: Function


def sum_series(
    transform: Function,
    end: float,
    *,
    tilt: float,
    terms: tuple[float, int],
    target: float,
    conditioning: float,
) -> Summed:
    """Double the terms, between the fewest and the most in `terms`, until areas are right to `target`.

    `conditioning` is the factor by which the transform's rounding is larger than that of one operation.
    """
    fewest, most = terms
    values = np.zeros(0, dtype=complex)
    while True:
        count = max(_FEWEST_TERMS, 2 * len(values))
        s = (_DAMPING + 1j * np.pi * np.arange(count)) / end
        values = np.append(values, transform(s[len(values) :] - tilt))
        filtered = values * smooth_filter(count)
        shorter = smooth_filter(int(_SHORTER * count))
        change = filtered - values * np.pad(shorter, (0, count - len(shorter)))
        area_change = _Series(change / s, end, tilt=0.0).envelope(np.array([end / BAND]))[0]
        if (area_change < target and count >= fewest) or count >= most:
            break
    rounding = _ROUNDING * conditioning * np.abs(filtered).sum()
    return Summed(
        function=_Series(filtered, end, tilt),
        value_error=partial(_Series(_SAFETY * change, end, tilt).envelope, rounding=rounding),
        area_error=partial(_Series(_SAFETY * change / s, end, tilt).envelope, rounding=rounding * end / BAND),
    )
