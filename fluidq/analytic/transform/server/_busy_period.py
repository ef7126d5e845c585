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
from fluidq.analytic.distributions.laws import Atoms, Law
from fluidq.analytic.inversion import FourierSeries
from fluidq.analytic.transform.server._atoms import borel, few_atoms, first_services, heavy_sums
from fluidq.analytic.transform.server._kendall import NO_DECAY, Decay, decay_of, killed_busy_period
from fluidq.analytic.transform.walk import FLOOR, Increment, Piecewise, increment_of, mixed_increment, tabulate

_BAND = 4.0  # the ratio of a band's ends
_FEWEST_TERMS = 192  # enough to shut out the tail's start, from the near end of a band
_FIRST = 1e-4  # of the service time's scale: up to here, the part that is not known is a straight line
_LAST = 1e14  # of the mean: the walk does not look further
_RAREST = 1e-6 * FLOOR
_MOST_TERMS, _MOST_TERMS_FOR_ATOMS = 1536, 768
_NEARLY_FIXED = 0.3  # a service time whose coefficient of variation is below this
_TERMS_PER_STEP = 4  # with which a step of its staircase shows in the error estimate
_TARGET = 1e-10  # of the mean: the error in the area of a band at which terms are no longer doubled
_CAUTION = 3  # a series' error estimate is about this many times the change of its sums
_ROUNDING = 1e-15  # of one value of the transform, at a light load
_RELIEF = 2.5  # over the span: a falling tail has small aliases, so it is tilted up, which spares its end some rounding
_PROBES = 64  # times in a band at which the error is looked at
_NOISE = 3  # errors of the series show in a table's roughness up to this many times their size
_MOSTLY_SMOOTH = 0.01  # of the mean: a smaller part beside the atoms is not stretched to make up the mean
_CLEAR = 300  # a tail near its asymptote is summed while it is this many times its error
_NEAR_ASYMPTOTE = 0.25  # relatively
# An error in an area that is a larger share of it is counted as lost, and not as blur. A light tail is allowed more,
# as only then does all of it keep its digits.
_LARGEST_BLUR, _LARGEST_LIGHT_BLUR = 1e-6, 5e-5


@lru_cache(maxsize=4)
def busy_period_of(service: Law, rate: float) -> Increment:
    """Return the law of the busy period, for arrivals at `rate`."""
    if isinstance(service, Atoms) and (exact := borel(service, rate)):
        return increment_of(exact)
    return _ByBands(service, rate).jump()


class _Band(NamedTuple):
    """The `table` of one band, and the errors of its values and of its areas in each cell, and at its end."""

    table: Piecewise
    value_errors: Array
    area_errors: Array
    last_error: float
    sees_steps: bool

    @property
    def last_value(self) -> float:
        return float(self.table.at_ends[-1])


class _Far(NamedTuple):
    """The `table` past the last band, if there is one; the area `beyond` that; and the error of the two."""

    table: Piecewise | None
    beyond: float
    lost: float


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
        self._unlisted_atom = 0.0
        if isinstance(service, Atoms):
            # The transform is that of fewer atoms with the same local moments. The true ones are put back.
            self._transformed = few = few_atoms(service)
            sums, self._unlisted_atom = heavy_sums(few, rate)
            self._taken_out = first_services(few, rate, sums)
            self._put_back = first_services(service, rate, sums)
            self._first = max(self._first, float(service.values[0]))
        self._decay = decay_of(self._transformed, rate)

    def jump(self) -> Increment:
        """Return the table of the whole tail."""
        bands = [self._band(self._first)]
        while self._goes_on(bands[-1]):
            bands.append(self._band(bands[-1].table.end))
        smooth = Piecewise.joined([self._start(bands[0]), *(band.table for band in bands)])
        area = smooth.integral_from(np.zeros(1))[0] + (self._put_back.mean if self._put_back else 0.0)
        far = self._far_tail(bands[-1], missing=self._mean - area)
        if far.table:
            smooth = Piecewise.joined([smooth, far.table])
        # Near load 1 a false drift would be magnified, and a tail that is a little too high or low is not.
        smooth_mean = self._mean - (self._put_back.mean if self._put_back else 0.0)
        surplus = smooth.integral_from(np.zeros(1))[0] + far.beyond - smooth_mean
        factor = 1 - surplus / (smooth_mean + surplus) if smooth_mean > _MOSTLY_SMOOTH * self._mean else 1.0
        smooth = Piecewise(smooth.edges, factor * smooth.coefficients)
        jump = mixed_increment(smooth, self._put_back, self._mean, like=self._service)
        jump = replace(jump, beyond=factor * far.beyond, blur=jump.blur + abs(factor - 1))
        return self._with_errors(jump, bands, far)

    def _with_errors(self, jump: Increment, bands: list[_Band], far: _Far) -> Increment:
        edges = Piecewise.joined([band.table for band in bands]).edges
        starts = edges[:-1]

        # The error of an area counts in proportion to the area, as long as it is a small share of it.
        errors = np.concatenate([band.area_errors for band in bands])
        shares = errors / np.maximum(jump.excess(starts), errors)
        is_lost = shares >= (_LARGEST_LIGHT_BLUR if self._decay.rate else _LARGEST_BLUR)
        lost = errors[is_lost].max(initial=0)
        lost_moment = (errors * edges[1:])[is_lost].max(initial=0) + far.lost * _BAND * edges[-1]

        # Steps that no series shows are at most the tail's fall over one service time.
        falls = np.abs(jump.sf(starts) - jump.sf(starts + self._service.mean))
        blind = np.concatenate([np.full(len(band.table.widths), not band.sees_steps) for band in bands])
        unseen = blind * np.array([self._step_share(start) for start in starts]) * falls / 2
        unlisted = np.minimum(self._unlisted_atom, falls)
        doubts = np.concatenate([band.value_errors for band in bands]) + unseen + unlisted
        return replace(
            jump,
            bias=abs(jump.excess(np.zeros(1))[0] / self._mean - 1),
            blur=jump.blur + shares[errors > lost].max(initial=0) + unseen.max() * self._idle / 4,
            lost=lost + far.lost,
            lost_at=lost_moment / (lost + far.lost) if lost_moment else 0.0,
            doubt=Piecewise(edges, doubts[:, None]),
        )

    def _goes_on(self, band: _Band) -> bool:
        end = band.table.end
        if end < self._mean or (self._put_back and end < self._put_back.values[-1]):
            return True
        if self._decay.rate:
            return self._decay.bound * math.exp(-self._decay.rate * end) > _RAREST
        # Detail that this band could not resolve says nothing of the next, but rounding does.
        noise = min(band.last_error, _TARGET * self._mean / self._idle / end)
        if band.last_value <= noise or end > _LAST * self._mean:
            return False
        gap = self._gap_to_asymptote(band)
        if gap >= _NEAR_ASYMPTOTE:
            return True
        return band.last_value > _CLEAR * noise and gap * self._asymptote_area(end) > _TARGET * self._mean

    def _gap_to_asymptote(self, band: _Band) -> float:
        """A heavy tail's long busy period has one long service (de Meyer and Teugels, 1980)."""
        asymptote = self._service.sf(np.array([self._idle * band.table.end]))[0] / self._idle
        return float(abs(asymptote - band.last_value) / max(band.last_value, band.last_error))

    def _asymptote_area(self, time: float) -> float:
        return float(self._service.excess(np.array([self._idle * time]))[0] / self._idle**2)

    def _far_tail(self, last: _Band, missing: float) -> _Far:
        """What lies past the last band. `missing` is the area that the bands lack of the mean."""
        end = last.table.end
        gap = self._gap_to_asymptote(last)
        asymptote = increment_of(self._service).scaled(1 / self._idle, positive=1 / self._idle)
        further = asymptote.table.edges[asymptote.table.edges > end]
        has_met = gap < _NEAR_ASYMPTOTE or self._service.index < math.inf
        if self._decay.rate or not has_met or not len(further):
            return _Far(None, beyond=0.0, lost=(abs(last.last_value) + last.last_error) * end)
        table = asymptote.table.on(np.append(end, further))
        area = self._asymptote_area(end)
        if end <= _LAST * self._mean:
            return _Far(table, asymptote.beyond, lost=gap * area + last.last_error * end)
        # So far out only the area matters, and the mean tells that.
        factor = missing / area
        return _Far(Piecewise(table.edges, factor * table.coefficients), factor * asymptote.beyond, lost=0.0)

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
        pays = self._decay.rate * start > math.log(self._decay.bound)  # taking out the decay enlarges the transform
        decay = self._decay if pays else NO_DECAY
        end = _BAND * start
        most = _MOST_TERMS_FOR_ATOMS if self._taken_out else _MOST_TERMS
        for_steps = _TERMS_PER_STEP * end / self._service.mean if self._step_share(start) > _TARGET else 0
        values, areas = self._series(end, decay, fewest=for_steps, most=most)

        if decay.rate:  # no table is needed where the tail has ended
            end = float(np.clip(math.log(2 * decay.bound / _RAREST) / decay.rate, 2.5 * start, end))
        corners = [corner for corner in self._service.corners if start < corner < end and not self._taken_out]
        table = tabulate(
            lambda times: self._known(times) + values.at(times.ravel()).value.reshape(times.shape),
            np.union1d([start, 2 * start, end], corners),
            self._mean,
            noise=lambda times: _NOISE * values.envelope(times),
        )
        value_errors = values.envelope(table.edges)
        return _Band(
            table,
            value_errors=value_errors[:-1],
            area_errors=areas.envelope(table.edges[:-1]),
            last_error=float(value_errors[-1]),
            sees_steps=for_steps <= most,
        )

    def _series(self, end: float, decay: Decay, fewest: float, most: int) -> tuple[FourierSeries, FourierSeries]:
        """The series of the tail and of its area, whose terms are doubled until the areas in the band have settled."""
        tilt = -decay.rate - _RELIEF / end
        values, areas = FourierSeries(end, tilt, rivals=1), FourierSeries(end, tilt, rivals=1)
        while True:
            s = values.rates_up_to(max(_FEWEST_TERMS, 2 * values.count))
            terms = self._unknown_transform(s, decay) / end
            noise = _ROUNDING * np.abs(terms) / self._idle
            values.append(terms, noise)
            areas.append(terms / (s + decay.rate), noise * end / _BAND)
            times = np.linspace(end / _BAND, end, _PROBES)
            error = (areas.at(times).error * np.exp(decay.rate * times)).max()
            has_settled = error < _CAUTION * _TARGET * self._mean * decay.bound
            if values.count >= most or (has_settled and values.count >= fewest):
                return values, areas

    def _step_share(self, time: float) -> float:
        """A nearly fixed service time makes the tail a staircase. Return how much of its steps is left at a time.

        A series with too few terms shows no sign of them. They fade as a normal law's transform at their frequency.
        """
        service = self._service
        relative_variance = service.square / service.mean**2 - 1
        if self._taken_out or relative_variance > _NEARLY_FIXED**2 or time < service.mean:
            return 0.0
        return math.exp(-2 * math.pi**2 * relative_variance * time / service.mean)
