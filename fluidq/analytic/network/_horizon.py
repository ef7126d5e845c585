"""The level at the horizon, and the totals up to it."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fluidq._errors import SolverError
from fluidq._internal import internal
from fluidq._types import Array
from fluidq.analytic.distributions import Estimate, Tails, require_numbers
from fluidq.analytic.network._course import ByInversion, Course, CourseCurves, chances
from fluidq.analytic.network._fourier import Effort
from fluidq.analytic.network._heights import OfHeights
from fluidq.analytic.network._series import Steps
from fluidq.analytic.network._straight import Place, StraightPaths
from fluidq.analytic.network.graph import Occupancy

FOR_DRAWING = Effort(relative=0.0, absolute=1e-3, most=192)
_WORST = 1e-3  # the largest error of a mean that is handed to a user, over the most that it could be
_VISIBLE_ATOM = 1e-9
_ALL_STRAIGHT = 1e-11  # the chance of the other paths, if they can be left out of a moment
_SHARED_NETWORK = 3  # all levels share one network, so among a few each costs about so many times less


class UpToHorizon(ByInversion, OfHeights):
    """A level that the paths of a course reach by the horizon."""

    def __init__(self, course: Course, horizon: float) -> None:
        super().__init__(course)
        self._horizon = horizon
        self.top = course.buffer.top
        if not course.buffer.is_cut:
            fastest_rise = max(0.0, *(float(band.rates.max()) for band in course.buffer.bands))
            self.top = min(self.top, course.start + fastest_rise * horizon)
        self.marks = course.layout.heights
        self.scale = min(course.fine_height, course.top_speed * horizon) or 1.0

    @cached_property
    def breaks(self) -> Array:
        """A state that lasts from the start makes an atom; one that lasts from just after it, a kink."""
        course = self._course
        any_state = course.source._replace(law=np.ones(course.buffer.size))
        places = StraightPaths(course.layout, any_state).places_at(self._horizon)
        levels = [place.level for place in places if place.chance >= _VISIBLE_ATOM and self._shows(place)]
        heights = np.union1d(self.marks, levels)
        return np.asarray(heights[(heights >= 0) & (heights <= self.top)])

    def _shows(self, place: Place) -> bool:
        """Whether a straight path that ends there gives the law that level."""
        return True


class _Side(CourseCurves):
    """P(level > x) or, not `above`, P(level <= x), whose transforms are the discounted times spent there."""

    def __init__(self, course: Course, *, above: bool) -> None:
        super().__init__(course)
        self._above = above
        self.may_decay = not (above or course.buffer.drains)  # only if the level leaves for good

    def transform(self, s: Array, points: Array) -> Array:
        def time_there(paths: Occupancy) -> Array:
            split = paths.split(points)
            return (split.above if self._above else split.below)[..., 0]

        return self.course.transform(self.course.layout, s, time_there)

    def onsets(self, points: Array) -> Array:
        return self.course.earliest.past(points, upwards=self._above)

    def steps(self, points: Array, until: float) -> list[Steps]:
        crossings = self.course.straight.crossings(points, until)
        return crossings if self._above else [steps.negated for steps in crossings]

    def missed(self, times: Array, points: Array) -> Array:
        return self.course.straight.unfollowed(times, points)

    def exposure(self, points: Array) -> Array:
        crossed_by_cycles = np.zeros(len(points), dtype=bool)
        for low, high in self.course.ripples.loops:
            crossed_by_cycles |= (low <= points) & (points <= high)
        return np.where(crossed_by_cycles, math.inf, self.course.pace)


class _Mean(CourseCurves):
    """The mean of one quantity, of which `read` takes the transform from an occupancy."""

    def __init__(self, course: Course, read: Callable[[Occupancy], Array], exposure: float, onset: float = 0.0) -> None:
        super().__init__(course)
        self._read = read
        self._exposure = exposure
        self._onset = onset

    def transform(self, s: Array, points: Array) -> Array:
        return self.course.transform(self.course.layout, s, self._read)[:, None]

    def onsets(self, points: Array) -> Array:
        return np.full(len(points), self._onset)

    def exposure(self, points: Array) -> Array:
        return np.full(len(points), self._exposure)

    def at(self, horizon: float, most: float) -> Estimate:
        """Return the mean at the horizon, given about the `most` that it could be."""
        found = self.course.inverse(self, horizon).at(np.array([horizon]), np.zeros(1), self.course.effort)
        value = max(found.value.item(), 0.0)
        error = found.error.item()
        if error > _WORST * max(value, most):
            raise SolverError(
                "the level cycles too regularly, for too long, for its mean at the horizon to be found; shorten the "
                "horizon, or use `simulate`"
            )
        return Estimate(value, error)


class FinalLevel(UpToHorizon):
    """The level at the horizon."""

    _chunk = 256

    def __init__(self, course: Course, horizon: float) -> None:
        super().__init__(course, horizon)
        self.cost = course.seconds_at(horizon) / _SHARED_NETWORK
        self.mean_points = _SHARED_NETWORK
        self._above = course.inverse(_Side(course, above=True), horizon)
        self._below = course.inverse(_Side(course, above=False), horizon)

    def _tails(self, x: Array) -> Tails:
        return self._at(np.full(len(x), self._horizon), x, self.effort)

    def _at(self, times: Array, levels: Array, effort: Effort) -> Tails:
        """The chance that starts at 0 comes first: it is the one that may be exactly 0, or tiny."""
        tails = Tails(*np.zeros((3, len(levels))))
        over = levels >= self._course.start
        found = chances(self._above, self._below, times[over], levels[over], effort)
        tails.sf[over], tails.cdf[over], tails.error[over] = found.event, found.complement, found.error
        found = chances(self._below, self._above, times[~over], levels[~over], effort)
        tails.cdf[~over], tails.sf[~over], tails.error[~over] = found.event, found.complement, found.error
        return tails

    @internal
    def tails_over_time(self, times: Array, levels: Array) -> Tails:
        """Return the tails at other times than the horizon, well enough to draw: a row a time, and a column a level."""
        grid_times, grid_levels = np.meshgrid(np.asarray(times, float), np.asarray(levels, float), indexing="ij")
        sf = (grid_levels < 0).astype(float)
        error = np.zeros(sf.shape)
        inside = (grid_levels >= 0) & (grid_levels < self._course.buffer.top)
        with np.errstate(all="ignore"):
            found = self._at(grid_times[inside], grid_levels[inside], FOR_DRAWING)
        sf[inside] = np.clip(found.sf, 0, 1)
        error[inside] = found.error
        return Tails(cdf=1 - sf, sf=sf, error=error)

    def _moment(self, order: int, centre: float = 0.0) -> Estimate:
        course = self._course
        unit = np.float64(min(course.start + course.top_speed * self._horizon, course.buffer.top))
        if unit == 0:
            return Estimate(0.0, 0.0)
        places = course.straight.places_at(self._horizon)
        if math.fsum(place.chance for place in places) > 1 - _ALL_STRAIGHT:  # a sawtooth, which a series is slow to fit
            value = math.fsum(place.chance * np.float64(place.level - centre) ** order for place in places)
            return Estimate(value, _ALL_STRAIGHT * order * unit**order)
        cycling = min((high for _, high in course.ripples.loops), default=unit)
        mean = _Mean(course, lambda paths: paths.moment(order, unit, centre), order * course.top_speed / cycling)
        value, error = mean.at(self._horizon, most=(min(self.scale, unit) / unit) ** order)
        return Estimate(value * unit**order, error * unit**order)

    def var(self) -> float:
        """Return the variance, from the moment about the node nearest the mean: that about 0 could cancel."""
        centre = float(self.marks[np.abs(self.marks - self.mean()).argmin()])
        with np.errstate(all="ignore"):
            second = self._moment(2, centre)
        mean = self.moment_estimate(1)
        offset = abs(mean.value - centre)
        variance = max(float(require_numbers(second.value)) - offset**2, 0.0)
        if second.error + 2 * offset * mean.error > _WORST * max(variance, self._course.fine_height**2):
            raise SolverError("the level has drifted so far that its variance is lost beside the square of its mean")
        return variance


def total_loss(course: Course, horizon: float) -> Estimate:
    """Return the mean volume lost up to the horizon."""
    onset = course.earliest.at(course.buffer.top)
    mean = _Mean(course, lambda paths: paths.loss() / paths.network.s, 1 / horizon, onset)
    return mean.at(horizon, most=course.top_speed * horizon)


def total_empty_time(course: Course, horizon: float) -> Estimate:
    """Return the mean time at level 0 up to the horizon."""
    onset = course.earliest.at(0.0)
    mean = _Mean(course, lambda paths: paths.time_at(0.0) / paths.network.s, 1 / horizon, onset)
    value, error = mean.at(horizon, most=horizon)
    return Estimate(min(value, horizon), error)
