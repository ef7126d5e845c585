"""Functions of time with a known onset and known atoms, and the Fourier series of what is left of each."""

import math
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.analytic.inversion._series import ALIASING, ROUNDING, ULPS, FourierSeries

_LATER = math.exp(3)  # a monotone function at 3 T, which is its first alias, is at most this times its scale
_ULPS_OF_A_PHASE = 6  # the error of the exponent of a delay, exp(-s t), which doubling builds up
_PASSED = 0.4  # the share of the terms in which the filter lets an oscillation through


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


class Oscillation(NamedTuple):
    """An oscillating mode that a function may have: its angular frequency, and its size in a count of cycles."""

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


class CurveSeries:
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
        self._series = FourierSeries(span, self._tilt)
        self._scale = 0.0

    @property
    def count(self) -> int:
        """The number of terms so far."""
        return self._series.count

    def rates_up_to(self, count: int) -> Array:
        """Return the rates at which the transform is needed for `count` terms. The very first gives the scale."""
        rates = self._series.rates_up_to(count)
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
        noise = ROUNDING * (ULPS * magnitudes + _ULPS_OF_A_PHASE * np.abs(s) * delays)
        if not self.count:
            self._scale = float(magnitudes[0])
            terms, noise = terms[1:], noise[1:]
        self._series.append(terms, noise)

    def sums(self, times: Array, count: int) -> Sums:
        """Return the function at some times, from its first `count` terms."""
        elapsed = times - self._onset
        value, truncation = self._series.at(elapsed, count)
        if not self._impulses:
            value += self._jumped(times)
        scale = np.exp(self._tilt * elapsed) * self._scale
        floor = self._series.rounding(elapsed, count) + ALIASING * _LATER * scale
        return Sums(value, truncation, floor, scale)

    def _jumped(self, times: Array) -> Array:
        steps = self._steps
        since = times[:, None] - steps.times
        grown = np.exp(np.log(np.abs(steps.sizes)) + self._tilt * since)
        return np.asarray(np.where(times[:, None] >= steps.counted_from, grown, 0) @ np.sign(steps.sizes))
