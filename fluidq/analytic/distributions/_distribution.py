"""The frozen distribution that every solver returns, and what can be derived from its two tails."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fluidq._errors import NotApplicableError, SolverError, UsageError
from fluidq._internal import internal
from fluidq._types import Array

_NODES = 16
_WORST = 1e-3


class Tails(NamedTuple):
    """P(X <= x), P(X > x) and an estimate of the absolute error of the latter."""

    cdf: Array
    sf: Array
    error: Array


class Estimate(NamedTuple):
    """A number and an estimate of its absolute error."""

    value: float
    error: float


class Distribution:
    """The law of a non-negative quantity, read like a frozen distribution of scipy.stats.

    Counts have `pmf`. The others have `pdf`, the density of the part that is not in atoms.
    """

    top = math.inf  # the end of the support
    whole = False  # whether the quantity is a count
    scale = 1.0  # a small size at which the tail starts to change
    cost = 0.0  # rough seconds a point; a fixed formula, so that what is skipped as slow is the same everywhere
    mean_points = 0  # how many points the mean takes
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
        points = _floats(x)
        return self._where(points, (points >= 0) & (points <= self.top) & (points < math.inf) & (self.top > 0))

    def pmf(self, k: ArrayLike) -> Any:
        """Return P(X = k), for a count."""
        if not self.whole:
            raise NotApplicableError("only a count has a pmf; use pdf, and cdf for the atoms")
        points = _floats(k)
        inside = (points >= 0) & (points <= self.top) & (points < math.inf)
        return self._where(points, inside & (points == np.floor(points)))

    def ppf(self, q: ArrayLike) -> Any:
        """Return the least x with P(X <= x) >= q."""
        return self._quantile(_floats(q), 1 - _floats(q))

    def isf(self, q: ArrayLike) -> Any:
        """Return the least x with P(X > x) <= q."""
        return self._quantile(1 - _floats(q), _floats(q))

    def mean(self) -> float:
        """Return E X."""
        return self.moment(1)

    def var(self) -> float:
        """Return the variance."""
        second = self.moment(2)
        return second if second == math.inf else max(second - self.mean() ** 2, 0.0)

    def std(self) -> float:
        """Return the standard deviation."""
        return math.sqrt(self.var())

    def moment(self, order: int) -> float:
        """Return E X^order."""
        if not (order >= 0 and float(order).is_integer()):
            raise UsageError(f"the order of a moment must be a whole number, 0 or more, not {order}")
        return self.moment_estimate(int(order)).value if order else 1.0

    def __repr__(self) -> str:
        return f"<fluidq distribution on [0, {self.top:g}]>"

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
        """Integrate the tail by Gauss panels, halving those on which it is not yet a polynomial."""
        edges = self._panels(order)
        low, high = edges[:-1], edges[1:]
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        roughness = np.polynomial.legendre.legvander(nodes, _NODES - 1)[:, -2:] * weights[:, None] * _NODES
        total = error = 0.0
        for rounds_left in range(12, -1, -1):
            half = (high - low)[:, None] / 2
            x = low[:, None] + half * (1 + nodes)
            tails, factor = self.tails_at(x), order * x ** (order - 1) * half
            parts, known = (tails.sf * factor) @ weights, (tails.error * factor) @ weights
            doubt = np.abs((tails.sf * factor) @ roughness).sum(1)
            done = (doubt <= 1e-11 * (total + parts.sum()) + 8 * known) | (rounds_left == 0)
            total, error = total + parts[done].sum(), error + (4 * doubt + known)[done].sum()
            if done.all():
                break
            middle = (low + high)[~done] / 2
            low, high = np.concatenate([low[~done], middle]), np.concatenate([middle, high[~done]])
        return Estimate(float(total), float(error))

    def _panels(self, order: int) -> Array:
        edges = np.array([0.0, min(self.scale, self.top)])
        while edges[-1] < self.top:
            edges = np.unique(np.minimum(np.append(edges, edges[-1] * 4.0 ** np.arange(1, 5)), self.top))
            tails = self.tails_at(edges)
            reach = tails.sf * edges**order
            spent = (reach <= 1e-16 * reach.max()) | (tails.sf <= tails.error)
            spent[: reach.argmax() + 1] = False
            if spent.any():
                edges = edges[: spent.argmax() + 1]
                break
        # A layer under the top may be too thin for any node of a wide panel to fall in it.
        return np.union1d(edges, self.top - edges[edges < self.top / 2]) if edges[-1] == self.top else edges

    @internal
    def moment_estimate(self, order: int) -> Estimate:
        if order not in self._moments:
            with np.errstate(all="ignore"):
                value, error = self._moment(order)
            self._moments[order] = Estimate(float(require_numbers(value)), float(error))
        return self._moments[order]

    def _vouched(self, x: ArrayLike) -> Tails:
        tails = self.tails_at(x)
        if np.any(doubtful := tails.error > _WORST):
            raise SolverError(
                f"at {_floats(x)[doubtful].flat[0]:g} the method's error may be {tails.error[doubtful].flat[0]:.1g}, "
                f"which is past the {_WORST:g} that fluidq accepts; `simulate` still works"
            )
        return tails

    @internal
    def tails_at(self, x: ArrayLike) -> Tails:
        points = np.floor(_floats(x)) if self.whole else _floats(x)
        last = self._last
        if last is not None and np.array_equal(last[0], points):
            return last[1]
        cdf = np.where(np.isnan(points), np.nan, points >= self.top)
        result = Tails(cdf, np.array(1 - cdf), np.array(0 * cdf))
        inside = (points >= 0) & (points < self.top)
        if inside.any():
            for part, values in zip(result, self._in_chunks(self._tails, points[inside]), strict=True):
                part[inside] = np.clip(values, 0, 1)
        self._last = points, result
        return result

    def _where(self, points: Array, inside: Array) -> Any:
        result = np.where(np.isnan(points), np.nan, 0.0)
        if inside.any():
            result[inside] = np.maximum(self._in_chunks(self.density_inside, points[inside]), 0)
        return result[()]

    def _in_chunks(self, function: Callable[[Array], Any], points: Array) -> Array:
        distinct, places = np.unique(points, return_inverse=True)
        with np.errstate(all="ignore"):
            parts = [function(distinct[start : start + self._chunk]) for start in range(0, len(distinct), self._chunk)]
        return np.asarray(require_numbers(np.concatenate(parts, axis=-1))[..., places])

    def _quantile(self, below: Array, above: Array) -> Any:
        shape, below, above = below.shape, below.ravel(), above.ravel()

        def excess(x: Array, below: Array, above: Array) -> Array:
            tails = self.tails_at(x)
            return np.where(below < 0.5, tails.cdf - below, above - tails.sf)

        result = np.where((below >= 0) & (above >= 0), np.where(above > 0, 0.0, self.top), np.nan)
        open_ = (result == 0) & (excess(np.zeros(len(below)), below, above) < 0)
        if open_.any():
            result[open_] = found = self._search(excess, below[open_], above[open_])
            if np.any((self.tails_at(found).error > 0.1 * above[open_]) & (above[open_] < 0.5)):
                raise SolverError("the quantile lies further out in the tail than this method's accuracy reaches")
        return result.reshape(shape)[()]

    def _search(self, excess: Callable[..., Array], *targets: Array) -> Array:
        from scipy.optimize.elementwise import find_root

        last = self.top if self.whole else np.nextafter(self.top, 0)
        low, high = np.zeros(len(targets[0])), np.full(len(targets[0]), min(self.scale, last))
        while (short := excess(high, *targets) < 0).any() and np.any(high[short] < last):
            with np.errstate(over="ignore"):
                low, high = np.where(short, high, low), np.where(short, np.minimum(16 * high, last), high)
        if self.whole:
            while np.any(high - low > np.maximum(1, 1e-15 * high)):
                middle = np.floor(low / 2 + high / 2)
                enough = excess(middle, *targets) >= 0
                low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        else:
            accuracy = {"xrtol": 1e-13, "fatol": 0.0}
            found = find_root(excess, (low, high), args=targets, tolerances=accuracy)
            high = np.where(found.f_x == 0, found.x, found.bracket[1])
        return np.where(short, self.top, high)


class Constant(Distribution):
    """A quantity that has one value."""

    def __init__(self, value: float) -> None:
        super().__init__()
        self.top = value
        self.scale = value or 1.0

    def _tails(self, x: Array) -> Tails:
        return Tails(0 * x, 1 + 0 * x, 0 * x)

    def density_inside(self, x: Array) -> Array:
        return 0 * x

    def _moment(self, order: int) -> Estimate:
        return Estimate(np.float64(self.top) ** order, 0.0)


def require_numbers(values: Any) -> Any:
    """Return the values, unless one is NaN."""
    if np.isnan(values).any():
        raise SolverError("the result is beyond the range of floating-point numbers; change the units or the model")
    return values


def _floats(x: ArrayLike) -> Array:
    try:
        return np.array(x, dtype=float)
    except (TypeError, ValueError):
        raise UsageError(f"points must be real numbers, not {x!r:.40}") from None
