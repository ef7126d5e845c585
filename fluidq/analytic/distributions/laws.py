"""What the analytic side needs to know of a duration: its tail, stop-loss function, moments and transform."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from fluidq._chains import fundamental_matrix, with_diagonal
from fluidq._types import Array
from fluidq.analytic._exponential import exponential
from fluidq.analytic.distributions._law import Law, shifted
from fluidq.analytic.distributions._phase_type import PhaseType
from fluidq.analytic.distributions._quadrature import Lognormal, Pareto, Weibull
from fluidq.analytic.drivers import Phases, phases_of
from fluidq.models import durations

__all__ = ["Atoms", "Law", "MixedLaw", "growth_of", "law_of", "positive_share"]

_FEW = 256  # distinct samples, past which a sum over them is too slow to iterate
_ENTRIES = 2**20  # of the matrices that are solved at once
_SAME_PLACE = 1e-14  # a point this near an atom, relatively, is on it
_SERIES_RADIUS, _SERIES_TERMS = 0.3, 13  # where the uniform law's transform would cancel, its series serves


@lru_cache(maxsize=8)
def law_of(duration: durations.Law) -> Law:
    """Return the law, given that the duration is not 0."""
    match duration:
        case durations.Exponential() | durations.Weibull(shape=1):
            return _Gamma(1.0, duration.expectation)
        case durations.Erlang() | durations.Gamma():
            return _Gamma(duration.shape, duration.mean)
        case durations.Deterministic():
            return Atoms(np.array([duration.value]), np.ones(1))
        case durations.Empirical():
            values, counts = np.unique(duration.samples[duration.samples > 0], return_counts=True)
            return Atoms(values, counts / counts.sum())
        case durations.Uniform():
            return _Uniform(duration.low, duration.high)
        case durations.Weibull():
            return Weibull(duration.shape, duration.mean)
        case durations.Lognormal():
            return Lognormal(duration.mean, duration.cv)
        case durations.Pareto():
            return Pareto(duration.shape, duration.mean)
    phases = phases_of(duration)
    assert phases is not None
    return _Phased(phases)


def positive_share(duration: durations.Law) -> float:
    """Return the chance that a duration is not 0, as a measured one may be."""
    return duration.expectation / law_of(duration).mean


def growth_of(duration: durations.Law, theta: float) -> float:
    """Return E exp(theta duration) - 1."""
    return positive_share(duration) * law_of(duration).growth(theta)


class Atoms(Law):
    """The `masses` at distinct, rising `values`. They may sum to less than 1, as a part of another law."""

    decay = math.inf

    def __init__(self, values: Array, masses: Array) -> None:
        self.values = values
        self.masses = masses
        self.atoms = values, masses
        self._mass_from = _sums_from(masses)
        self._area_from = _sums_from(masses * values)
        self.mean = float(masses @ values)
        self.square = float(masses @ values**2)
        median = np.searchsorted(np.cumsum(masses), masses.sum() / 2)
        self.scale = float(values[median])
        if len(values) <= _FEW:
            self.cost = 1e-7 * len(values)
            self.corners = tuple(values[np.argsort(-masses, kind="stable")].tolist())
        else:
            self.cost = math.inf

    def at_least(self, x: Array) -> Array:
        """Return P(Z >= x)."""
        return np.asarray(self._mass_from[np.searchsorted(self.values, x)])

    def sf(self, x: Array) -> Array:
        return np.asarray(self._mass_from[np.searchsorted(self.values, x * (1 + _SAME_PLACE), side="right")])

    def excess(self, x: Array) -> Array:
        first_above = np.searchsorted(self.values, x, side="right")
        return np.asarray(self._area_from[first_above] - x * self._mass_from[first_above])

    def killed(self, s: Array) -> Array:
        return np.asarray(-special.expm1(-np.multiply.outer(s, self.values)) @ self.masses)


def _sums_from(terms: Array) -> Array:
    """The sum from each term to the last, and then 0."""
    return np.append(np.cumsum(terms[::-1])[::-1], 0)


class MixedLaw(Law):
    """`factor` times a draw from one of the `laws`, which is chosen with the `weights`."""

    def __init__(self, laws: Sequence[Law], weights: Array, factor: float = 1.0) -> None:
        self.laws = laws
        self.weights = weights
        self._factor = factor
        self.mean = factor * float(weights @ [law.mean for law in laws])
        self.square = factor**2 * float(weights @ [law.square for law in laws])
        self.scale = factor * min(law.scale for law in laws)
        self.index = min(law.index for law in laws)
        self.corners = tuple(factor * corner for law in laws for corner in law.corners)

    def sf(self, x: Array) -> Array:
        return np.tensordot(self.weights, [law.sf(x / self._factor) for law in self.laws], 1)

    def excess(self, x: Array) -> Array:
        return np.tensordot(self._factor * self.weights, [law.excess(x / self._factor) for law in self.laws], 1)

    def killed(self, s: Array) -> Array:
        return np.tensordot(self.weights, [law.killed(s * self._factor) for law in self.laws], 1)

    def growth(self, theta: float) -> float:
        return float(self.weights @ [law.growth(theta * self._factor) for law in self.laws])


class _Gamma(Law):
    def __init__(self, shape: float, mean: float) -> None:
        self._shape = shape
        self.mean = mean
        self.square = mean**2 * (1 + 1 / shape)
        self.scale = mean * min(shape, shape**-0.5)
        self.decay = shape / mean

    def sf(self, x: Array) -> Array:
        return np.asarray(special.gammaincc(self._shape, x * self._shape / self.mean))

    def excess(self, x: Array) -> Array:
        mean_above = self.mean * special.gammaincc(self._shape + 1, x * self._shape / self.mean)
        return np.asarray(mean_above - x * self.sf(x))

    def killed(self, s: Array) -> Array:
        log_transform = -self._shape * special.log1p(s * self.mean / self._shape)
        return np.asarray(-special.expm1(log_transform))


class _Uniform(Law):
    decay = math.inf

    def __init__(self, low: float, high: float) -> None:
        self._low = low
        self._high = high
        self.scale = self._width = high - low
        self.mean = (low + high) / 2
        self.square = (low**2 + low * high + high**2) / 3
        self.corners = (high, low) if low else (high,)

    def sf(self, x: Array) -> Array:
        return np.clip((self._high - x) / self._width, 0, 1)

    def excess(self, x: Array) -> Array:
        return np.asarray(self._width * self.sf(x) ** 2 / 2 + np.maximum(self._low - x, 0))

    def killed(self, s: Array) -> Array:
        w = s * self._width
        series = -sum((-w) ** k / math.factorial(k + 1) for k in range(1, _SERIES_TERMS + 1))
        above_low = np.where(np.abs(w) < _SERIES_RADIUS, series, 1 + special.expm1(-w) / w)
        return shifted(above_low, s, self._low)


class _Phased(Law):
    def __init__(self, phases: Phases) -> None:
        self._phases = phases
        self._law = self._starting_in(phases.alpha)
        self.mean = self._law.mean()
        self.square = self._law.moment(2)
        self.scale = min(self.mean, self._law.std(), 2 * self._law.scale)
        self.cost = 1e-6 + 2e-9 * len(phases.alpha) ** 3
        times = fundamental_matrix(phases.off, phases.exits)
        self._mean_left = times.sum(1)
        self._rest = self._starting_in(phases.alpha @ times / self.mean)  # what is left at a random time

    @cached_property
    def decay(self) -> float:  # type: ignore[override]
        subgenerator = with_diagonal(self._phases.off, self._phases.exits)
        return float(-np.linalg.eigvals(subgenerator).real.max())

    def _starting_in(self, alpha: Array) -> PhaseType:
        return PhaseType(alpha, self._phases.off, self._phases.exits, atom=0.0, accuracy=0.0)

    def sf(self, x: Array) -> Array:
        return np.asarray(self._law.sf(x))

    def excess(self, x: Array) -> Array:
        return np.asarray(self.mean * self._rest.sf(x))

    def excess_on_grid(self, step: float, count: int) -> Array:
        """Each point is some long steps and some short ones, so the grid is a product of rows and columns."""
        side = math.isqrt(count) + 1
        short = exponential(self._phases.off, self._phases.exits, step)
        long = exponential(self._phases.off, self._phases.exits, step * side)
        rows, columns = [self._phases.alpha], [self._mean_left]
        for _ in range(side - 1):
            rows.append(rows[-1] @ long)
            columns.append(short @ columns[-1])
        return np.asarray((np.array(rows) @ np.array(columns).T).ravel()[:count])

    def killed(self, s: Array) -> Array:
        """s alpha (s I - T)^-1 1."""
        subgenerator = with_diagonal(self._phases.off, self._phases.exits)
        size = len(subgenerator)
        parts = np.array_split(s, 1 + len(s) * size**2 // _ENTRIES)
        times = [np.linalg.solve(part[:, None, None] * np.eye(size) - subgenerator, np.ones(size)) for part in parts]
        return np.asarray(s * (np.concatenate(times) @ self._phases.alpha))
