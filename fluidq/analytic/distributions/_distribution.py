"""The frozen distribution that every solver returns, and what can be derived from its two tails."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from fluidq._errors import LimitError, NotApplicableError, SolverError, UsageError
from fluidq._internal import internal
from fluidq._progress import progress_bar, tracked
from fluidq._types import Array
from fluidq.analytic._values import Estimate, Limit, Tails, Values, as_points, require_numbers
from fluidq.analytic.distributions._integrals import UNDERFLOW, laplace_from_cdf, moment_from_tail, widening_panels
from fluidq.analytic.distributions._quantiles import quantile
from fluidq.analytic.distributions._sampling import invert_tail, uniforms

_WORST = 1e-3  # the largest error of a probability that is handed to a user
_NO_MASS = 1e-6  # where at most this lies further out, a tail that the method cannot reach is given as 0
_WIDENING = 2.0  # between the places at which that is tried
_TRANSFORMS_AT_A_TIME = 256  # values of s, which share the points of one integral
_LARGEST_COUNT = 2.0**63  # draws of a count are integers, if they fit
_SECONDS_OF_A_TRANSFORM = 20.0  # by `cost`: after so long, only its roughest panels are halved


class Distribution:
    """The law of a non-negative quantity, read like a frozen distribution of scipy.stats.

    Counts have `pmf`. The others have `pdf`, the density of the part that is not in atoms. A time that may never come
    has mass at infinity: `cdf(inf)` is the chance that it comes, and its moments are infinite.
    """

    top = math.inf  # the end of the support
    whole = False  # whether the quantity is a count
    scale = 1.0  # a small size at which the tail starts to change
    marks = np.zeros(1)  # the places of its atoms and kinks, beside which it may change as fast as that
    cost = 0.0  # rough seconds a point; a fixed formula, so that what is skipped as slow is the same everywhere
    mean_points = 0  # how many points the mean takes
    at_infinity = Limit(cdf=1.0, sf=0.0, error=0.0)
    origin: tuple[object, str] | None = None  # the solution and the measure, from which a copy is made afresh
    _chunk = 4096  # points at a time

    def __init__(self) -> None:
        self._moments: dict[int, Estimate] = {}
        self._last: tuple[Array, Tails] | None = None

    def cdf(self, x: ArrayLike) -> Any:
        """Return P(X <= x)."""
        return self._vouched(x).cdf.copy()[()]

    def sf(self, x: ArrayLike) -> Any:
        """Return P(X > x), computed as a tail and not as 1 - cdf."""
        return self._vouched(x).sf.copy()[()]

    def pdf(self, x: ArrayLike) -> Any:
        """Return the density at x, which leaves out the atoms."""
        if self.whole:
            raise NotApplicableError("a count has no density; use pmf")
        points = as_points(x)
        return self._density(points, self._in_support(points) & (self.top > 0))

    def pmf(self, k: ArrayLike) -> Any:
        """Return P(X = k), for a count."""
        if not self.whole:
            raise NotApplicableError("only a count has a pmf; use pdf, and cdf for the atoms")
        points = as_points(k)
        return self._density(points, self._in_support(points) & (points == np.floor(points)))

    def ppf(self, q: ArrayLike) -> Any:
        """Return the least x with P(X <= x) >= q."""
        with self.working():
            return quantile(self, as_points(q), from_above=False)[()]

    def isf(self, q: ArrayLike) -> Any:
        """Return the least x with P(X > x) <= q."""
        with self.working():
            return quantile(self, as_points(q), from_above=True)[()]

    def median(self) -> float:
        """Return the least x with P(X <= x) >= 1/2."""
        return float(self.ppf(0.5))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Return independent draws: one, or an array of the shape `size`. `random_state` is a seed or a Generator.

        Their distribution function is within 1e-5 of `cdf`.
        """
        chances = uniforms(size, random_state)
        with self.working():
            draws = invert_tail(self, chances.ravel()).reshape(chances.shape)
        if self.whole and np.all(draws < _LARGEST_COUNT):
            draws = draws.astype(np.int64)
        return draws[()]

    def mean(self) -> float:
        """Return E X."""
        return self.moment(1)

    def var(self) -> float:
        """Return the variance."""
        second = self.moment(2)
        if second == math.inf:
            return second
        return max(second - self.mean() ** 2, 0.0)

    def std(self) -> float:
        """Return the standard deviation."""
        return math.sqrt(self.var())

    def moment(self, order: int) -> float:
        """Return E X^order."""
        return self.moment_estimate(whole_order(order)).value

    def laplace(self, s: ArrayLike) -> Any:
        """Return the Laplace-Stieltjes transform E exp(-s X), for s >= 0. A time that never comes adds 0."""
        return self.laplace_estimate(s).value[()]

    def __repr__(self) -> str:
        return f"<fluidq distribution on [0, {self.top:g}]>"

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return (getattr, self.origin) if self.origin else super().__reduce_ex__(protocol)

    # What a subclass gives.

    def _tails(self, x: Array) -> Tails:
        """The tails at sorted points in [0, top), which are whole for a count."""
        raise NotImplementedError

    @internal
    def density_inside(self, x: Array) -> Array:
        """The density, or the mass for a count."""
        if not self.whole:
            raise NotApplicableError("this method gives the distribution no density; use cdf or sf")
        return np.asarray(self.sf(x - 1) - self.sf(x))

    def _moment(self, order: int) -> Estimate:
        return moment_from_tail(self.tails_at, self._panels(order), order)

    def _laplace(self, s: Array) -> Values:
        """The transform at rising points in (0, inf)."""
        if self.whole:
            counts = np.arange(min(self.top, UNDERFLOW / s[0]) + 1)
            value = np.exp(-np.outer(s, counts)) @ self.pmf(counts)
            return Values(value, np.full(len(s), self.tails_at(counts).error.max()))
        has_end = self.at_infinity.sf == 0
        edges = np.minimum(self._panels(1), self.top) if has_end else np.array([0.0, self.scale, math.inf])
        return laplace_from_cdf(self.tails_at, edges, s, _SECONDS_OF_A_TRANSFORM / self.cost if self.cost else math.inf)

    def _panels(self, order: int) -> Array:
        return widening_panels(self.tails_at, self.scale, self.marks, self.top, order)

    # What the other packages use.

    @property
    @internal
    def within_cost(self) -> "Distribution":
        """The same law, but that a hard point gets a larger error in place of far more time than `cost`."""
        return self

    @internal
    def working(self) -> AbstractContextManager[object]:
        """Return the context in which slow work on this law shows its progress."""
        return progress_bar(f"Solving {self.origin[1]}" if self.origin else "Solving")

    @internal
    def moment_estimate(self, order: int) -> Estimate:
        """Return E X^order with its error."""
        if order == 0:
            return Estimate(1.0, 0.0)
        if self.at_infinity.sf > 0:
            return Estimate(math.inf, 0.0)
        if order not in self._moments:
            with np.errstate(all="ignore"), self.working():
                value, error = self._moment(order)
                most = np.float64(self.top) ** order
            if most < value <= most + error:  # rounding took it past the top
                value = most
            self._moments[order] = Estimate(float(require_numbers(value)), float(error))
        return self._moments[order]

    @internal
    def laplace_estimate(self, s: ArrayLike) -> Values:
        """Return the transform with its error."""
        points = as_points(s)
        if np.any(points < 0):
            raise UsageError(f"the transform E exp(-s X) takes s >= 0, not {points[points < 0].flat[0]:g}")
        value, error = np.full(points.shape, np.nan), np.full(points.shape, np.nan)
        value[points == 0], error[points == 0] = self.at_infinity.cdf, self.at_infinity.error
        if np.any(points == math.inf):
            value[points == math.inf], _, error[points == math.inf] = self.tails_at(0.0)
        inside = (points > 0) & (points < math.inf)
        if inside.any():
            found = self._in_chunks(self._laplace, points[inside], _TRANSFORMS_AT_A_TIME)
            value[inside], error[inside] = found.clip(0, 1)
        _require_digits(points, error)
        return Values(value, error)

    @internal
    def tails_at(self, x: ArrayLike) -> Tails:
        """Return both tails at any points, with their error, however large that is."""
        points = np.floor(as_points(x)) if self.whole else as_points(x)
        if self._last is not None:
            last_points, last_tails = self._last
            if np.array_equal(last_points, points):
                return last_tails

        table = self._table(points.ravel())
        cdf, sf, error = (row.reshape(points.shape) for row in table)
        if self.whole:  # `ppf` searches the smaller tail, and finds a count again only if the larger one agrees with it
            cdf = np.where(sf < cdf, 1 - sf, cdf)
            sf = np.where(cdf < sf, 1 - cdf, sf)

        tails = Tails(cdf, sf, error)
        self._last = points, tails
        return tails

    def _table(self, points: Array) -> Array:
        """Return a row for each field of Tails, and a column for each point."""
        inside = (points >= 0) & (points < self.top)
        count = np.count_nonzero(inside)
        if count == len(points) > 0:
            return self._in_chunks(self._tails_or_zero, points.copy()).clip(0, 1)
        table = np.full((len(points), len(Tails._fields)), np.nan)
        table[points >= self.top] = self.at_infinity
        table[points < 0] = Limit(cdf=0.0, sf=1.0, error=0.0)
        if count > 0:
            table[inside] = self._in_chunks(self._tails_or_zero, points[inside]).T.clip(0, 1)
        return table.T

    def _vouched(self, x: ArrayLike) -> Tails:
        tails = self.tails_at(x)
        _require_digits(x, tails.error)
        return tails

    def _tails_or_zero(self, x: Array) -> Tails:
        """A tail only falls. So where the method fails far past all mass, the tail at a nearer point bounds it."""
        try:
            tails = Tails(*require_numbers(np.array(self._tails(x))))
        except (SolverError, LimitError):
            end, beyond = self._end_of_mass(before=x[-1])
            if end == math.inf:
                raise
            tails = Tails(cdf=np.zeros(len(x)), sf=np.zeros(len(x)), error=np.ones(len(x)))
            near = x < end
            if near.any():
                tails.put(near, self._tails(x[near]))
        else:
            if tails.error[-1] <= _NO_MASS or tails.sf[-1] - self.at_infinity.sf > tails.error[-1]:
                return tails
            end, beyond = self._end_of_mass(before=x[-1])
        far = (x >= end) & (tails.error > beyond)
        tails.cdf[far] = self.at_infinity.cdf
        tails.sf[far] = self.at_infinity.sf
        tails.error[far] = beyond
        return tails

    def _end_of_mass(self, before: float) -> tuple[float, float]:
        """Return a place with next to no mass beyond it, and a bound on that mass; or inf, if none is found."""
        place = self.scale
        while 0 < place < before:
            point = math.floor(place) if self.whole else place
            try:
                tails = self._tails(np.array([point], dtype=float))
            except (SolverError, LimitError):
                break
            mass = abs(tails.sf[0] - self.at_infinity.sf)
            if mass + tails.error[0] <= _NO_MASS:
                return point, float(mass + tails.error[0] + self.at_infinity.error)
            if not mass > tails.error[0]:  # the method's reach has ended before the mass
                break
            place *= _WIDENING
        return math.inf, 1.0

    def _in_support(self, points: Array) -> Array:
        return (points >= 0) & (points <= self.top) & (points < math.inf)

    def _density(self, points: Array, inside: Array) -> Any:
        result = np.where(np.isnan(points), np.nan, 0.0)
        if inside.any():
            result[inside] = np.maximum(self._in_chunks(self.density_inside, points[inside]), 0)
        return result[()]

    def _in_chunks(self, function: Callable[[Array], Any], points: Array, chunk: int = 0) -> Array:
        """Call a function on the distinct points, in rising order and a chunk at a time."""
        is_rising = (points[1:] > points[:-1]).all()
        distinct, places = (points, slice(None)) if is_rising else np.unique(points, return_inverse=True)
        chunk = chunk or self._chunk
        with np.errstate(all="ignore"), self.working():
            parts = [function(distinct[start : start + chunk]) for start in tracked(range(0, len(distinct), chunk))]
        values = require_numbers(np.concatenate(parts, axis=-1))
        return np.asarray(values[..., places])


def whole_order(order: float) -> int:
    """Return the order of a moment as an integer."""
    if not (order >= 0 and float(order).is_integer()):
        raise UsageError(f"the order of a moment must be a whole number, 0 or more, not {order}")
    return int(order)


def _require_digits(points: ArrayLike, error: Array) -> None:
    doubtful = error > _WORST
    if doubtful.any():
        raise SolverError(
            f"at {as_points(points)[doubtful].flat[0]:g} the method's error may be {error[doubtful].flat[0]:.1g}, "
            f"which is past the {_WORST:g} that fluidq accepts; `simulate` still works"
        )


class Constant(Distribution):
    """A quantity that has one value, which may be infinity."""

    def __init__(self, value: float) -> None:
        super().__init__()
        self.top = value
        if value == math.inf:
            self.at_infinity = Limit(cdf=0.0, sf=1.0, error=0.0)
        elif value > 0:
            self.scale = value

    def _tails(self, x: Array) -> Tails:
        return Tails(cdf=np.zeros(len(x)), sf=np.ones(len(x)), error=np.zeros(len(x)))

    def density_inside(self, x: Array) -> Array:
        return np.zeros(len(x))

    def _moment(self, order: int) -> Estimate:
        return Estimate(np.float64(self.top) ** order, 0.0)

    def _laplace(self, s: Array) -> Values:
        return Values(np.exp(-s * self.top), np.zeros(len(s)))
