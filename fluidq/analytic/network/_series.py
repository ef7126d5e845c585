"""The Fourier series of one function along one vertical line, and its filtered sums with their errors."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from fluidq._types import Array

DAMPING = 12.5  # aliasing costs exp(-2 x this), and rounding grows by exp(this)
_ALIASING = math.exp(3 - 2 * DAMPING)  # of the scale: a monotone function at 3 T is at most exp(3) times that
_ROUNDING = 2.0**-52
_ULPS = 16  # the error of one value of a transform
_ULPS_OF_A_PHASE = 6  # and that of the exponent of a delay, exp(-s t), which doubling builds up

# The filter is erfc(slope (k / count - 1/2)) / 2, which is within 1e-15 of 1 and of 0 at its two ends.
_FILTER_SLOPE = 11.5
_PASSED = 0.4  # the share of the terms in which an oscillation is sure to be seen
_SHORTER = (1, 7 / 8, 3 / 4, 5 / 8)

# At a kink the error falls as 1 / count, so the shortest filter differs by 0.6 of it. Within a rise that is too steep
# to resolve, the real parts agree on its midpoint; the imaginary ones differ by log(8/5) / pi = 0.15 of its height.
_SAFETY = 4.0
_TERMS_AT_A_TIME = 2**20  # over all the times of a batch


class Steps(NamedTuple):
    """The jumps of a function: their `times` and `sizes`. Each is in the function's values from `counted_from` on."""

    times: Array
    sizes: Array
    counted_from: Array

    @property
    def negated(self) -> "Steps":
        """The jumps of the complement."""
        return self._replace(sizes=-self.sizes)

    def only(self, chosen: Array) -> "Steps":
        """Return some of the jumps."""
        return Steps(self.times[chosen], self.sizes[chosen], self.counted_from[chosen])


NO_STEPS = Steps(np.zeros(0), np.zeros(0), np.zeros(0))


def joined(parts: list[Steps]) -> Steps:
    """Return the jumps of a sum of functions."""
    return Steps(*map(np.concatenate, zip(NO_STEPS, *parts, strict=True)))


class Ripple(NamedTuple):
    """An oscillation that a function may have: its angular frequency, and its size in a count of cycles."""

    frequency: float
    amplitude: float

    def terms_over(self, span: float) -> float:
        """Return the length that a series needs to show it. A shorter one may seem to have settled."""
        return self.frequency * span / math.pi / _PASSED


class Curves:
    """A non-negative function of time for each of some points, such as levels."""

    may_decay = False  # whether `transform` takes rates of negative real part, and gives NaN where it diverges
    is_derivative = False  # if so, the `steps` are those of the integral: impulses, which the values leave out

    def transform(self, s: Array, points: Array) -> Array:
        """Return the Laplace transforms, with a row for each rate and a column for each point."""
        raise NotImplementedError

    def onsets(self, points: Array) -> Array:
        """Return a time before which each function is 0."""
        return np.zeros(len(points))

    def steps(self, points: Array, until: float) -> list[Steps]:
        """Return each function's jumps up to a time."""
        return [NO_STEPS] * len(points)

    def missed(self, times: Array, points: Array) -> Array:
        """Return a bound on the jumps that `steps` leaves out."""
        return np.zeros(len(times))

    def exposure(self, points: Array) -> Array:
        """Return the fastest rate at which the phase of a cycle can change each function, relative to its scale."""
        raise NotImplementedError


class Sums(NamedTuple):
    """Values, their errors by `truncation`, the `floor` that more terms do not lower, and the function's `scale`."""

    value: Array
    truncation: Array
    floor: Array
    scale: Array

    def put(self, chosen: Array, other: "Sums") -> None:
        """Overwrite some of the entries."""
        for whole, part in zip(self, other, strict=True):
            whole[chosen] = part


@cache
def filters(count: int) -> Array:
    """Return the weights of `count` terms, with a column for the full filter and for each shorter one."""
    lengths = count * np.array(_SHORTER)
    shares = np.arange(count)[:, None] / lengths
    weights = np.vectorize(math.erfc)(_FILTER_SLOPE * (shares - 0.5)) / 2
    weights[0] /= 2
    return np.asarray(weights)


class Line:
    """The terms for the function of one point, with the half period `span` and a tilt of `tilt` / `span`.

    The function is shifted to start at its onset. From it are taken its jumps, each growing with the tilt.
    """

    def __init__(self, span: float, tilt: int, point: float, onset: float, steps: Steps, *, impulses: bool) -> None:
        self._impulses = impulses
        self.point = point
        self._span = span
        self._tilt = tilt / span
        self._onset = onset
        # The times served lie in the later half of the span, and earlier jumps are too far off to matter. Only a span
        # that is short beside the onset serves all its times.
        delays = steps.times - onset
        earliest = -math.inf if onset > 4 * span or impulses else span / 4
        self._steps = steps.only((earliest <= delays) & (delays <= 2 * span) & (steps.sizes != 0))
        self._terms = np.zeros(0, dtype=complex)
        self._noise = np.zeros(0)
        self._scale = 0.0

    @property
    def count(self) -> int:
        """The number of terms so far."""
        return len(self._terms)

    def rates_up_to(self, count: int) -> Array:
        """Return the rates at which the transform is needed for `count` terms. The very first gives the scale."""
        rates = self._tilt + (DAMPING + 1j * np.pi * np.arange(self.count, count)) / self._span
        return rates if self.count else np.append(self._tilt + 1 / self._span, rates)

    def extend(self, s: Array, transform: Array) -> None:
        """Take the transform at the rates of `rates_up_to`."""
        shifted = np.exp(np.log(transform / self._span) + s * self._onset) if self._onset else transform / self._span
        shifted = np.where(transform == 0, 0, shifted)
        sizes = self._steps.sizes
        delayed = np.exp(np.log(np.abs(sizes)) - np.outer(s, self._steps.times - self._onset))
        unit_step = 1 / self._span if self._impulses else 1 / ((s - self._tilt) * self._span)
        terms = shifted - (delayed @ np.sign(sizes)) * unit_step
        magnitudes = np.abs(shifted) + np.abs(delayed).sum(1) * np.abs(unit_step)
        delays = np.abs(shifted) * self._onset + (np.abs(delayed) @ self._steps.times) * np.abs(unit_step)
        noise = _ROUNDING * (_ULPS * magnitudes + _ULPS_OF_A_PHASE * np.abs(s) * delays)
        if not self.count:
            self._scale = float(magnitudes[0])
            terms, noise = terms[1:], noise[1:]
        self._terms = np.append(self._terms, terms)
        self._noise = np.append(self._noise, noise)

    def sums(self, times: Array, count: int) -> Sums:
        """Return the function at some times, from its first `count` terms."""
        elapsed = times - self._onset
        weights = filters(count)
        filtered = self._terms[:count, None] * weights
        angles = np.pi * elapsed / self._span
        batches = np.array_split(angles, 1 + len(angles) * count // _TERMS_AT_A_TIME)
        series = np.concatenate([np.exp(1j * np.outer(batch, np.arange(count))) @ filtered for batch in batches])

        tilting = np.exp(self._tilt * elapsed)
        growth = tilting * np.exp(DAMPING * elapsed / self._span)
        scale = tilting * self._scale
        truncation = _SAFETY * growth * np.abs(series[:, 1:] - series[:, :1]).max(1)
        rounding = growth * np.hypot.reduce(self._noise[:count] * weights[:, 0])
        value = growth * series[:, 0].real
        if not self._impulses:
            value += self._jumped(times)
        return Sums(value=value, truncation=truncation, floor=rounding + _ALIASING * scale, scale=scale)

    def _jumped(self, times: Array) -> Array:
        steps = self._steps
        since = times[:, None] - steps.times
        grown = np.exp(np.log(np.abs(steps.sizes)) + self._tilt * since)
        return np.asarray(np.where(times[:, None] >= steps.counted_from, grown, 0) @ np.sign(steps.sizes))
