"""The level at the horizon, and the totals up to it."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fluidq._errors import SolverError
from fluidq._internal import internal
from fluidq._types import Array
from fluidq.analytic.distributions import Estimate, Tails, as_points, require_numbers
from fluidq.analytic.inversion import Effort
from fluidq.analytic.network._atoms import Place, SingularPart
from fluidq.analytic.network._heights import OfHeights
from fluidq.analytic.network._sides import TransientTails
from fluidq.analytic.network._transient import ByInversion, TransientCurves, TransientProblem, shared_cost
from fluidq.analytic.network.graph import Occupancy

FOR_DRAWING = Effort(relative=0.0, absolute=1e-3, most=192)
_WORST = 1e-3  # the largest error of a mean that is handed to a user, over the most that it could be
_VISIBLE_ATOM = 1e-9
_LARGE_ATOM = 0.01
_ALL_STRAIGHT = 1e-11  # the chance of the other paths, if they can be left out of a moment


class UpToHorizon(ByInversion, OfHeights):
    """A level that the paths from a start reach by the horizon."""

    def __init__(self, problem: TransientProblem, horizon: float) -> None:
        super().__init__(problem)
        self._horizon = horizon
        self.top = problem.buffer.top
        if not problem.buffer.is_cut:
            fastest_rise = max(band.top_speed(upwards=True) for band in problem.buffer.bands)
            self.top = min(self.top, problem.start + fastest_rise * horizon)
        self.marks = problem.layout.heights
        self.scale = min(problem.fine_height, problem.travel(horizon)) or 1.0

    @cached_property
    def breaks(self) -> Array:
        """A state that lasts from the start makes an atom; one that lasts from just after it, a kink."""
        problem = self._problem
        any_state = problem.source._replace(law=np.ones(problem.buffer.size))
        places = SingularPart(problem.layout, any_state).places_at(self._horizon)
        levels = [place.level for place in places if place.chance >= _VISIBLE_ATOM and self._shows(place)]
        heights = np.union1d(self.marks, levels)
        return np.asarray(heights[(heights >= 0) & (heights <= self.top)])

    def _times(self, x: Array) -> Array:
        return np.full(len(x), self._horizon)

    def _shows(self, place: Place) -> bool:
        """Whether a straight path that ends there gives the law that level."""
        return True

    def ppf(self, q: ArrayLike) -> Any:
        in_atom = self._atom_holding(as_points(q))
        searched = super().ppf(np.where(np.isnan(in_atom), q, np.nan))
        return np.where(np.isnan(in_atom), searched, in_atom)[()]

    def isf(self, q: ArrayLike) -> Any:
        in_atom = self._atom_holding(1 - as_points(q))
        searched = super().isf(np.where(np.isnan(in_atom), q, np.nan))
        return np.where(np.isnan(in_atom), searched, in_atom)[()]

    def _atom_holding(self, chances: Array) -> Array:
        """The atom in whose jump each chance lies, or NaN. A search for it would take fifty long series."""
        places = [place for place in self._problem.singular.places_at(self._horizon) if self._shows(place)]
        found = np.full(chances.shape, np.nan)
        for place in places:
            if place.chance >= _LARGE_ATOM:
                tails = self.within_cost.tails_at(place.level)
                inside = (tails.cdf - place.chance + tails.error < chances) & (chances < tails.cdf - tails.error)
                found[inside] = place.level
        return found


class _Mean(TransientCurves):
    """The mean of one quantity, of which `read` takes the transform from an occupancy."""

    def __init__(
        self, problem: TransientProblem, read: Callable[[Occupancy], Array], exposure: float, onset: float = 0.0
    ) -> None:
        super().__init__(problem)
        self._read = read
        self._exposure = exposure
        self._onset = onset

    def transform(self, s: Array, points: Array) -> Array:
        return self.problem.transform(self.problem.layout, s, self._read)[:, None]

    def onsets(self, points: Array) -> Array:
        return np.full(len(points), self._onset)

    def exposure(self, points: Array) -> Array:
        return np.full(len(points), self._exposure)

    def at(self, horizon: float, most: float) -> Estimate:
        """Return the mean at the horizon, given about the `most` that it could be."""
        found = self.problem.inverse(self, horizon).at(np.array([horizon]), np.zeros(1), self.problem.effort)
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

    def __init__(self, problem: TransientProblem, horizon: float) -> None:
        super().__init__(problem, horizon)
        self.cost = shared_cost(problem.seconds_at(horizon))
        self.mean_points = math.ceil(problem.seconds_at(horizon) / self.cost)
        self._sides = TransientTails(problem, horizon)

    def _of(self, problem: TransientProblem) -> "FinalLevel":
        return FinalLevel(problem, self._horizon)

    @internal
    def inverted_tails(self, x: Array) -> Tails:
        return self._sides.at_horizon(x, self.effort)

    @internal
    def tails_over_time(self, times: Array, levels: Array) -> Tails:
        """Return the tails at other times than the horizon, well enough to draw: a row a time, and a column a level."""
        grid_times, grid_levels = np.meshgrid(np.asarray(times, float), np.asarray(levels, float), indexing="ij")
        sf = (grid_levels < 0).astype(float)
        error = np.zeros(sf.shape)
        inside = (grid_levels >= 0) & (grid_levels < self._problem.buffer.top)
        with np.errstate(all="ignore"):
            found = self._sides.at(grid_times[inside], grid_levels[inside], FOR_DRAWING)
        sf[inside] = np.clip(found.sf, 0, 1)
        error[inside] = found.error
        return Tails(cdf=1 - sf, sf=sf, error=error)

    def _moment(self, order: int, centre: float = 0.0) -> Estimate:
        problem = self._problem
        unit = np.float64(min(problem.start + problem.travel(self._horizon), problem.buffer.top))
        if unit == 0:
            return Estimate(0.0, 0.0)
        places = problem.singular.places_at(self._horizon)
        if math.fsum(place.chance for place in places) > 1 - _ALL_STRAIGHT:  # a sawtooth, which a series is slow to fit
            value = math.fsum(place.chance * np.float64(place.level - centre) ** order for place in places)
            return Estimate(value, _ALL_STRAIGHT * order * unit**order)
        cycling = min((high for _, high in problem.modes.loops), default=unit)
        exposure = order * problem.travel(self._horizon) / self._horizon / cycling

        def find(smaller: TransientProblem) -> Estimate:
            mean = _Mean(smaller, lambda paths: paths.moment(order, unit, centre), exposure)
            return mean.at(self._horizon, most=(min(self.scale, unit) / unit) ** order)

        value, error = problem.mean_up_to(self._horizon, 1.0, find)
        return Estimate(value * unit**order, error * unit**order)

    def var(self) -> float:
        """Return the variance, from the moment about the node nearest the mean: that about 0 could cancel."""
        centre = float(self.marks[np.abs(self.marks - self.mean()).argmin()])
        with np.errstate(all="ignore"):
            second = self._moment(2, centre)
        mean = self.moment_estimate(1)
        offset = abs(mean.value - centre)
        variance = max(float(require_numbers(second.value)) - offset**2, 0.0)
        if second.error + 2 * offset * mean.error > _WORST * max(variance, self._problem.fine_height**2):
            raise SolverError("the level has drifted so far that its variance is lost beside the square of its mean")
        return variance


def total_loss(whole: TransientProblem, horizon: float) -> Estimate:
    """Return the mean volume lost up to the horizon."""
    most = whole.travel(horizon)

    def find(problem: TransientProblem) -> Estimate:
        onset = problem.earliest.at(problem.buffer.top)
        return _Mean(problem, lambda paths: paths.loss() / paths.network.s, 1 / horizon, onset).at(horizon, most)

    return whole.mean_up_to(horizon, most, find)


def total_empty_time(whole: TransientProblem, horizon: float) -> Estimate:
    """Return the mean time at level 0 up to the horizon."""

    def find(problem: TransientProblem) -> Estimate:
        onset = problem.earliest.at(0.0)
        mean = _Mean(problem, lambda paths: paths.time_at(0.0) / paths.network.s, 1 / horizon, onset)
        return mean.at(horizon, most=horizon)

    value, error = whole.mean_up_to(horizon, horizon, find)
    return Estimate(min(value, horizon), error)
