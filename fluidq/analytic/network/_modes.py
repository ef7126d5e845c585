"""Oscillating modes that last, which a short Fourier series would miss without a sign.

A pump that is switched on and off by a nearly steady flow keeps its phase for many cycles. The transform then has a
narrow peak far up the line, and the terms before it seem to have settled. So the peaks are sought once for a model. At
each of the spans T, 2 T, 4 T, ... Gaussian windows on the series of the visits to the nodes measure what still
oscillates at that time, and the windows that show something are looked at again, more closely, in the next span.
"""

import itertools
import math
from functools import cached_property

import numpy as np

from fluidq._chains import with_diagonal
from fluidq._types import Array
from fluidq.analytic.inversion import DAMPING, Oscillation
from fluidq.analytic.network.graph import Layout, Network, in_batches

_FIRST_SPAN = 16  # shortest periods; up to there the shortest series shows every cycle
_FRESH_CENTRES = np.arange(22, 43, 4)  # the octave of terms that the shortest series is about to lose sight of
_NEAR = np.array([-4, 0, 4])  # terms from where a mode is expected in the next span, to the windows that seek it
_WIDTH = 3.0  # of a window, in terms; what is smooth then leaks by exp(-44)
_OFFSETS = np.arange(-22, 23)  # the terms of a window, from its centre
_NOISE = 2e-14  # of a window's largest term: what rounding alone may show
_FAINTEST = 3e-8  # a mode of a smaller amplitude has died out
_MOST_FOLLOWED = 6  # of the strongest modes, into the next span; the fastest is followed too
_SPANS_REMEMBERED = 3  # a path may come to a cycle late, so what oscillated a little earlier counts too

# A driver of fewer states has no eigenvalue that turns often enough, before it decays, to outrun the shortest series.
_FEW_STATES = 12
_DECAYED = 20.0  # exp(-this) is out of sight
_SPURIOUS = 1e-10  # an eigenvalue that is so small beside the largest is rounding


class OscillatingModes:
    """The oscillations in a layout without stops."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._bands = [layout.buffer.bands[regime] for regime in sorted({edge.regime for edge in layout.edges})]
        self._stages: list[list[Oscillation]] = []
        self._centres = np.zeros(0, dtype=int)

    def __call__(self, span: float) -> list[Oscillation]:
        """Return those that may last for half a span."""
        lasting = [rate for rate in self._driver_rates if -rate.real * span / 2 < _DECAYED]
        modes = [Oscillation(rate.imag, math.exp(min(rate.real * span / 2, 0))) for rate in lasting]
        count = self._stages_up_to(span)
        while len(self._stages) < count:
            self._stages.append(self._probe(math.ldexp(self._first_span, len(self._stages))))
        recent = self._stages[:count][-_SPANS_REMEMBERED:]
        return [*modes, *itertools.chain.from_iterable(recent)]

    def terms_to_seek(self, span: float) -> int:
        """Return the least number of terms that the search up to a span has yet to compute."""
        stages_left = max(self._stages_up_to(span) - len(self._stages), 0)
        terms_of_a_stage = len(np.unique(_FRESH_CENTRES[:, None] + _OFFSETS))
        return stages_left * terms_of_a_stage

    def _stages_up_to(self, span: float) -> int:
        if span <= self._first_span:
            return 0
        return 1 + int(math.log2(span) - math.log2(self._first_span))

    @property
    def _first_span(self) -> float:
        return _FIRST_SPAN * self._shortest_period

    @cached_property
    def loops(self) -> list[tuple[float, float]]:
        """The lowest and highest level of each stretch in which the buffer can turn the level round at both ends."""
        buffer = self._layout.buffer
        settings = [band.setting for band in self._bands]
        loops = [(setting.until, setting.above) for setting in settings if setting.until is not None]
        turning = {
            upper.setting.above
            for lower, upper in itertools.pairwise(buffer.bands)
            if not np.array_equal(lower.off, upper.off)
        }
        for height, end in ((0.0, buffer.floor), (buffer.top, buffer.ceiling)):
            if height < math.inf and (end.off is not None or end.on_arrival is not None):
                turning.add(height)
        return [*loops, *itertools.pairwise(sorted(turning))]

    @cached_property
    def _shortest_period(self) -> float:
        rise = max((band.motion.rises.max() for band in self._bands), default=0.0)
        fall = max((band.motion.falls.max() for band in self._bands), default=0.0)
        if not (self.loops and rise > 0 and fall > 0):
            return math.inf
        gap = min(high - low for low, high in self.loops)
        return float(gap / rise + gap / fall)

    @cached_property
    def _driver_rates(self) -> list[complex]:
        """The eigenvalues of the generators that turn faster than they decay."""
        if len(self._layout.buffer.names) <= _FEW_STATES:
            return []
        distinct = {band.motion.off.tobytes(): band.motion.off for band in self._layout.buffer.bands}
        found = []
        for off in distinct.values():
            rates = np.linalg.eigvals(with_diagonal(off))
            turning = rates.imag > np.maximum(np.abs(rates.real), _SPURIOUS * np.abs(rates).max())
            found.extend(rates[turning].tolist())
        return found

    def _probe(self, span: float) -> list[Oscillation]:
        """Measure the fresh octave, and the neighbourhood of what oscillated at half the span."""
        centres = np.union1d(_FRESH_CENTRES, 2 * self._centres[:, None] + _NEAR)
        numbers, places = np.unique(centres[:, None] + _OFFSETS, return_inverse=True)
        s = (DAMPING + 1j * np.pi * numbers) / span
        terms = in_batches(self._visits, s, self._layout) / (s * span)[:, None]
        window = (-1.0) ** _OFFSETS * np.exp(-((_OFFSETS / _WIDTH) ** 2) / 2)
        amplitudes = np.zeros(len(centres))
        for index, rows in enumerate(places.reshape(len(centres), -1)):
            seen = np.abs(window @ terms[rows]) - _NOISE * np.abs(terms[rows]).max(0)
            amplitudes[index] = min(math.exp(DAMPING) * seen.max(), 1.0)

        alive = np.flatnonzero(amplitudes > _FAINTEST)
        strongest = alive[np.argsort(-amplitudes[alive], kind="stable")[:_MOST_FOLLOWED]]
        followed = np.union1d(strongest, alive[-1:])
        self._centres = centres[followed]
        return [Oscillation(math.pi * centres[index] / span, float(amplitudes[index])) for index in followed]

    def _visits(self, s: Array) -> Array:
        """The visits to each state of each node, from all of them. Uneven weights keep their phases from cancelling."""
        size = self._layout.buffer.size
        laws = {node: np.full(size, 1 / (size * math.sqrt(rank))) for rank, node in enumerate(self._layout.ports, 1)}
        visits = Network(self._layout, s).chain().visits_from(laws)
        return np.concatenate(list(visits.values()), axis=-1)
