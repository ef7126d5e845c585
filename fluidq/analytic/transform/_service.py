"""The busy period B of an M/G/1 queue, which is the on period of the source that its one server makes.

With one service time, the number served has Borel's law. Otherwise the tail of B is a filtered Fourier series of its
transform (Abate and Whitt, 1995), and one series serves a whole band of times. What is sharp in the tail is known, and
is taken out before: the atoms, or the corners that the service time's own tail puts in it. Far out, a light tail is
summed with its exponential decay taken out, so that it keeps its digits; and a heavy one goes on as its asymptote.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.analytic.distributions import smooth_filter
from fluidq.analytic.distributions.laws import Atoms, Law
from fluidq.analytic.transform._kendall import NO_DECAY, Decay, decay_of, killed_busy_period
from fluidq.analytic.transform._service_atoms import borel, few_atoms, first_services, heavy_sums
from fluidq.analytic.transform.walk import FLOOR, Jump, Piecewise, jump_of, mixed_jump, tabulate

_BAND = 4.0  # the ratio of a band's ends
_FIRST = 1e-4  # of the service time's scale: up to here, the part that is not known is a straight line
_LAST = 1e14  # of the mean: the walk does not look further
_RAREST = 1e-6 * FLOOR
_DAMPING = 10.0  # aliasing adds exp(-2 x this) of the tail itself, and rounding grows by exp(this)
_FEWEST_TERMS = 192  # enough to shut out the tail's start, from the near end of a band
_MOST_TERMS, _MOST_TERMS_FOR_ATOMS = 1536, 768
_SHORTER = 7 / 8  # the filter that the full one is compared with
_SAFETY = 3  # the error, in units of the change under that filter
_TARGET = 1e-10  # of the mean: the error in the area of a band at which terms are no longer doubled
_ROUNDING = 2e-16  # of the sum of a series' absolute terms
_CLEAR = 300  # the series is used while the tail is this many times its error
_NEAR_ASYMPTOTE = 0.25  # a tail that ends this near its asymptote, relatively, is taken to go on as that
_LARGEST_BLUR = 1e-6  # an error in an area that is a larger share of it is counted as lost, and not as blur


@lru_cache(maxsize=4)
def busy_period_of(service: Law, rate: float) -> Jump:
    """Return the law of the busy period, for arrivals at `rate`."""
    if isinstance(service, Atoms) and (exact := borel(service, rate)):
        return jump_of(exact)
    return _ByBands(service, rate).jump()


class _Series(NamedTuple):
    """A Fourier series for the times up to `end`, of a function from which the decay `tilt` was taken out."""

    terms: Array
    end: float
    tilt: float

    def __call__(self, times: Array) -> Array:
        turns = np.exp(1j * np.pi * times[..., None] / self.end * np.arange(len(self.terms)))
        sums = (turns @ self.terms - self.terms[0] / 2).real
        return np.asarray(np.exp((_DAMPING / self.end - self.tilt) * times) / self.end * sums)

    def largest(self) -> float:
        """Return the largest absolute value in the band, from one FFT, and with the decay left out."""
        count = 4 * len(self.terms)
        shares = np.arange(count // 2 + 1) * 2 / count
        sums = (count * np.fft.ifft(self.terms, count)[: len(shares)] - self.terms[0] / 2).real
        return float(np.abs(np.exp(_DAMPING * shares) / self.end * sums)[shares >= 1 / _BAND].max())


class _Band(NamedTuple):
    """The `table` of one band, and the errors of its values and of its areas, which fall at the rate `tilt`."""

    table: Piecewise
    value_error: float
    area_error: float
    tilt: float

    @property
    def last_value(self) -> float:
        return float(self.table.at_ends[-1])

    @property
    def last_error(self) -> float:
        return self.value_error * math.exp(-self.tilt * self.table.end)

    def errors(self, at_zero: float) -> Array:
        """Return one of the two errors at the start of each cell."""
        return np.asarray(at_zero * np.exp(-self.tilt * self.table.edges[:-1]))


class _ByBands:
    def __init__(self, service: Law, rate: float) -> None:
        self._service = service
        self._rate = rate
        self._idle = 1 - rate * service.mean
        self._mean = service.mean / self._idle
        self._first = _FIRST * min(service.scale, service.mean)
        self._transformed = service
        self._taken_out: Atoms | None = None
        self._put_back: Atoms | None = None
        if isinstance(service, Atoms):
            # The transform is that of fewer atoms with the same local moments. The true ones are put back.
            self._transformed = few = few_atoms(service)
            sums = heavy_sums(few, rate)
            self._taken_out = first_services(few, rate, sums)
            self._put_back = first_services(service, rate, sums)
            self._first = max(self._first, float(service.values[0]))
        self._decay = decay_of(self._transformed, rate)

    def jump(self) -> Jump:
        """Return the table of the whole tail."""
        bands = [self._band(self._first)]
        while self._goes_on(bands[-1]):
            bands.append(self._band(bands[-1].table.end))
        smooth = Piecewise.joined([self._start(bands[0]), *(band.table for band in bands)])
        area = smooth.integral_from(np.zeros(1))[0] + (self._put_back.mean if self._put_back else 0.0)
        far, beyond = self._far_tail(bands[-1], missing=self._mean - area)
        if far:
            smooth = Piecewise.joined([smooth, far])
        jump = replace(mixed_jump(smooth, self._put_back, self._mean, like=self._service), beyond=beyond)

        # The error of an area counts in proportion to the area, as long as it is a small share of it.
        edges = Piecewise.joined([band.table for band in bands]).edges
        errors = np.concatenate([band.errors(band.area_error) for band in bands])
        shares = errors / np.maximum(jump.excess(edges[:-1]), errors)
        lost = errors[shares >= _LARGEST_BLUR].max(initial=0)
        past_bands = bands[-1].last_error * edges[-1] + (0.0 if far else abs(bands[-1].last_value) * edges[-1])
        doubts = np.concatenate([band.errors(band.value_error) for band in bands])
        return replace(
            jump,
            bias=abs(jump.excess(np.zeros(1))[0] / self._mean - 1),
            blur=jump.blur + shares[errors > lost].max(initial=0),
            lost=lost + past_bands,
            doubt=Piecewise(edges, doubts[:, None]),
        )

    def _goes_on(self, band: _Band) -> bool:
        end = band.table.end
        if end < self._mean or (self._put_back and end < self._put_back.values[-1]):
            return True
        if self._decay.rate:
            return self._decay.bound * math.exp(-self._decay.rate * end) > _RAREST
        if band.last_value <= _CLEAR * band.last_error or end > _LAST * self._mean:
            return False
        area_beyond = self._service.excess(np.array([self._idle * end]))[0] / self._idle**2
        gap = self._gap_to_asymptote(band)
        return not (gap < _NEAR_ASYMPTOTE and gap * area_beyond < _TARGET * self._mean)

    def _gap_to_asymptote(self, band: _Band) -> float:
        """A heavy tail's long busy period has one long service (de Meyer and Teugels, 1980)."""
        asymptote = self._service.sf(np.array([self._idle * band.table.end]))[0] / self._idle
        return float(abs(asymptote - band.last_value) / max(band.last_value, band.last_error / _NEAR_ASYMPTOTE))

    def _far_tail(self, last: _Band, missing: float) -> tuple[Piecewise | None, float]:
        """The asymptote past the last band, if the tail has met it, and the area beyond its table."""
        end = last.table.end
        asymptote = jump_of(self._service).scaled(1 / self._idle, positive=1 / self._idle)
        further = asymptote.table.edges[asymptote.table.edges > end]
        if self._decay.rate or self._gap_to_asymptote(last) >= _NEAR_ASYMPTOTE or not len(further):
            return None, 0.0
        far = asymptote.table.on(np.append(end, further))
        # If the area is still large so far out, it is known better from the mean than from the asymptote.
        area = asymptote.excess(np.array([end]))[0]
        factor = missing / area if area > _LARGEST_BLUR * self._mean else 1.0
        return Piecewise(far.edges, factor * far.coefficients), factor * asymptote.beyond

    def _known(self, times: Array) -> Array:
        """The smooth part that was taken out: exp(-rate t) P(service > t)."""
        if self._taken_out:
            return np.zeros(times.shape)
        return np.exp(-self._rate * times) * self._service.sf(times)

    def _unknown_transform(self, s: Array, decay: Decay) -> Array:
        """The transform of the tail, without what is known of it."""
        whole = killed_busy_period(self._transformed, self._rate, s, decay.bound) / s
        if self._taken_out:
            return np.asarray(whole - self._taken_out.killed(s) / s)
        return np.asarray(whole - self._service.killed(s + self._rate) / (s + self._rate))

    def _start(self, first_band: _Band) -> Piecewise:
        at_zero = 1 - self._put_back.masses.sum() if self._put_back else 0.0
        at_first = first_band.table.at_starts[0] - self._known(np.array([self._first]))[0]

        def tail(times: Array) -> Array:
            return np.asarray(self._known(times) + at_zero + (at_first - at_zero) * times / self._first)

        return tabulate(tail, np.array([0.0, self._first]), self._mean)

    def _band(self, start: float) -> _Band:
        end = _BAND * start
        pays = self._decay.rate * start > math.log(self._decay.bound)  # taking out the decay enlarges the transform
        decay = self._decay if pays else NO_DECAY
        most = _MOST_TERMS_FOR_ATOMS if self._taken_out else _MOST_TERMS
        values = np.zeros(0, dtype=complex)
        while True:
            s = (_DAMPING + 1j * np.pi * np.arange(max(_FEWEST_TERMS, 2 * len(values)))) / end
            values = np.append(values, self._unknown_transform(s[len(values) :] - decay.rate, decay))
            series = _Series(values * smooth_filter(len(s)), end, decay.rate)
            shorter = smooth_filter(int(_SHORTER * len(s)))
            change = series.terms - values * np.pad(shorter, (0, len(s) - len(shorter)))
            area_change = _Series(change / s, end, decay.rate).largest()
            if area_change < _TARGET * self._mean * decay.bound or len(s) >= most:
                break
        rounding = _ROUNDING / self._idle * math.exp(_DAMPING) / end * np.abs(series.terms).sum()
        value_error = _SAFETY * _Series(change, end, decay.rate).largest() + rounding
        area_error = _SAFETY * area_change + rounding * start

        corners = [corner for corner in self._service.corners if start < corner < end and not self._taken_out]
        last = end
        if decay.rate:
            last = float(np.clip(math.log(decay.bound / _RAREST) / decay.rate * 1.01, 2.5 * start, end))
        table = tabulate(
            lambda times: self._known(times) + series(times),
            np.union1d([start, 2 * start, last], [corner for corner in corners if corner < last]),
            self._mean,
            noise=lambda times: value_error * np.exp(-decay.rate * times),
        )
        return _Band(table, value_error, area_error, decay.rate)
