"""Functions of time from their Laplace transforms, to six digits however small they are.

Each series is lengthened until shorter filters agree. Four things keep its digits:

- Time is counted from the `onset`, before which f is 0, so that the first kink does no harm.
- The jumps of f are known, and are taken out exactly.
- Where f(t) is small beside its values at other times, the tilt a is moved to the saddle point of exp(a t) F(a), as
  Choudhury and Whitt (1997) scale a function. A tail that decays in time takes a negative tilt.
- The spans T are powers of two, so that all the times within an octave share their terms.

G. L. Choudhury and W. Whitt (1997), Probabilistic scaling for the numerical inversion of nonprobability transforms,
INFORMS Journal on Computing 9, 175-184.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fluidq._progress import tracked
from fluidq._types import Array
from fluidq.analytic._values import Values
from fluidq.analytic.inversion._curves import Curves, CurveSeries, Oscillation, Sums
from fluidq.analytic.inversion._series import DAMPING

_SHORTEST_SPAN = 1 / 16  # of the time itself; on a shorter one, exp(-s onset) would underflow
_SAME_TIME = 1e-14  # times that differ by a smaller share are one
_FEWEST_TERMS = 96
_NOISY = 3  # filters that differ by less than so many floors differ by noise, which more terms would add to
_USELESS = 5e-4  # an error of this share of the scale is near to being refused; the last resort aims at the next
_USABLE = 1e-6
_RATES_AT_A_TIME = 3072
_KEPT_LINES = 2048

# Tilts are in units of 1 / T. They are even, so that the rate at which a tilt is probed, one unit further, is never 0.
_FIRST_TILTS = 2 ** np.arange(1, 11)
_TILTS_AT_A_TIME = 9
_FLAT = 3.0  # the search ends when the logarithm of the scale is within this at the neighbours of the best tilt
_SMALLEST_LOG = math.log(1e-290)  # of a transform that keeps its digits


class Effort(NamedTuple):
    """A series grows until its error is at most `absolute`, or `relative` to the value, or to `most` terms.

    One that is still of no use then goes on to `last_resort` terms.
    """

    relative: float
    absolute: float
    most: int
    last_resort: int = 0


class Inverse:
    """The functions `curves`, at any times. `unit` is the time of which the spans are binary multiples."""

    def __init__(self, curves: Curves, unit: float, oscillations: Callable[[float], list[Oscillation]]) -> None:
        self._curves = curves
        self._unit = unit
        self._oscillations = oscillations
        self._lines: dict[tuple[float, int, float], CurveSeries] = {}

    def at(self, times: Array, points: Array, effort: Effort) -> Values:
        """Return the function of each point at the time that goes with it."""
        if len(self._lines) > _KEPT_LINES:
            self._lines.clear()
        elapsed = times - self._curves.onsets(points)
        found = Values(np.zeros(len(times)), np.zeros(len(times)))
        begun = elapsed > _SAME_TIME * times
        for index in np.flatnonzero(~begun & (elapsed >= -_SAME_TIME * times)):
            [steps] = self._curves.steps(points[index : index + 1], 2 * times[index])
            found.value[index] = steps.sizes[steps.counted_from <= times[index]].sum()
        least = np.maximum(elapsed, _SHORTEST_SPAN * times)
        spans = self._unit * np.exp2(
            np.ceil(np.log2(np.where(begun, least, self._unit)) - math.log2(self._unit) - 1e-9)
        )
        for span in tracked(np.unique(spans[begun])):
            chosen = begun & (spans == span)
            found.value[chosen], found.error[chosen] = self._in_span(span, times[chosen], points[chosen], effort)
        return Values(found.value, found.error + self._curves.missed(times, points))

    def _in_span(self, span: float, times: Array, points: Array, effort: Effort) -> Values:
        plain = self._summed(span, 0, times, points, effort)
        useless = plain.truncation > _USELESS * plain.scale
        if useless.any() and effort.last_resort > effort.most:
            longer = Effort(relative=0.0, absolute=_USABLE * plain.scale[useless].min(), most=effort.last_resort)
            plain.put(useless, self._summed(span, 0, times[useless], points[useless], longer))
        found = Values(plain.value, plain.truncation + plain.floor)
        small = np.flatnonzero(plain.floor > np.maximum(effort.relative * np.abs(plain.value), effort.absolute))
        if len(small):
            tilts = self._best_tilts(span, times[small], points[small])
            for tilt in np.unique(tilts[tilts != 0]):
                chosen = small[tilts == tilt]
                tilted = self._summed(span, int(tilt), times[chosen], points[chosen], effort)
                error = tilted.truncation + tilted.floor
                better = error < found.error[chosen]
                found.value[chosen[better]] = tilted.value[better]
                found.error[chosen[better]] = error[better]
        return found

    def _summed(self, span: float, tilt: int, times: Array, points: Array, effort: Effort) -> Sums:
        """Sum each series, with twice the terms until it settles."""
        lines = self._lines_of(span, tilt, points)
        count, unresolved = self._first_count(span, points, effort)
        result = Sums(*np.zeros((len(Sums._fields), len(times))))
        unsettled = np.ones(len(times), dtype=bool)
        while unsettled.any():
            wanted = np.unique(points[unsettled])
            self._lengthen([lines[point] for point in wanted], count)
            for point in wanted:
                chosen = unsettled & (points == point)
                result.put(chosen, lines[point].sums(times[chosen], count))
            tolerance = np.maximum(effort.relative * np.abs(result.value), effort.absolute)
            unsettled &= result.truncation > np.maximum(tolerance, _NOISY * result.floor)
            if count >= effort.most:
                break
            count *= 2
        return result._replace(truncation=result.truncation + unresolved * result.scale)

    def _first_count(self, span: float, points: Array, effort: Effort) -> tuple[int, Array]:
        """The terms that show every mode within reach, and the share of each function that faster ones may be."""
        count = _FEWEST_TERMS
        unresolved = np.zeros(len(points))
        for mode in self._oscillations(span):
            needed = mode.terms_over(span)
            if needed > effort.most:
                gain = np.minimum(self._curves.exposure(points) / mode.frequency, 1)
                unresolved = np.maximum(unresolved, mode.amplitude * gain)
            while count < needed <= effort.most:
                count *= 2
        return count, unresolved

    def _lines_of(self, span: float, tilt: int, points: Array) -> dict[float, CurveSeries]:
        distinct = np.unique(points)
        fresh = np.array([point for point in distinct if (span, tilt, point) not in self._lines])
        if len(fresh):
            onsets = self._curves.onsets(fresh)
            steps = self._curves.steps(fresh, float(onsets.max()) + 2 * span)
            for point, onset, its_steps in zip(fresh, onsets, steps, strict=True):
                line = CurveSeries(span, tilt, point, onset, its_steps, impulses=self._curves.is_derivative)
                self._lines[span, tilt, point] = line
        return {point: self._lines[span, tilt, point] for point in distinct}

    def _lengthen(self, lines: list[CurveSeries], count: int) -> None:
        for known in sorted({line.count for line in lines if line.count < count}):
            short = [line for line in lines if line.count == known]
            points = np.array([line.point for line in short])
            for first in range(known, count, _RATES_AT_A_TIME):
                s = short[0].rates_up_to(min(first + _RATES_AT_A_TIME, count))
                for line, values in zip(short, self._curves.transform(s, points).T, strict=True):
                    line.extend(s, values)

    def _best_tilts(self, span: float, times: Array, points: Array) -> Array:
        """The tilt at which each function's scale, exp(a t) F(a + 1 / T) / T, is least. Its logarithm is convex."""
        first = np.union1d([0], _FIRST_TILTS)
        if self._curves.may_decay:
            first = np.union1d(first, -first)
        searches = [(first, np.arange(len(times)))]
        tilts = np.zeros(len(times), dtype=int)
        least = np.full(len(times), np.inf)
        while searches:
            candidates, jobs = searches.pop()
            scales = self._log_scales(span, candidates, times[jobs], points[jobs])
            # Beside a rate that nearly diverges, the others of a stack may overflow. Then the earlier best stands.
            improved = scales.min(axis=0) < least[jobs]
            tilts[jobs[improved]] = candidates[scales.argmin(axis=0)[improved]]
            least[jobs[improved]] = scales.min(axis=0)[improved]
            searches.extend((finer, jobs[chosen]) for finer, chosen in _finer_searches(candidates, scales))
        return tilts

    def _log_scales(self, span: float, tilts: Array, times: Array, points: Array) -> Array:
        """A row for each tilt, and a column for each time; inf where the transform diverges, or would underflow."""
        distinct, columns = np.unique(points, return_inverse=True)
        logs = np.log(self._curves.transform((tilts + 1) / span, distinct)[:, columns] / span)
        log_on_line = logs - DAMPING * times / span
        log_tilting = np.outer(tilts + 1, times / span)
        usable = np.isfinite(logs) & (np.minimum(log_on_line, log_tilting) > _SMALLEST_LOG)
        return np.where(usable, logs + log_tilting, np.inf)


def _finer_searches(tilts: Array, scales: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the tilts between the neighbours of a best one, and a mask of the columns that need them."""
    best = scales.argmin(axis=0)
    for index in np.unique(best):
        before = max(index - 1, 0)
        after = min(index + 1, len(tilts) - 1)
        steep = np.maximum(scales[before], scales[after]) > scales[index] + _FLAT
        chosen = (best == index) & steep
        halves = np.linspace(tilts[before], tilts[after], _TILTS_AT_A_TIME) / 2
        finer = np.union1d(2 * np.round(halves).astype(int), tilts[index])
        if chosen.any() and len(np.setdiff1d(finer, tilts)):
            yield finer, chosen
