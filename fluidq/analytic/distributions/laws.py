"""What the analytic side needs to know of a duration: its tail, stop-loss function, moments and transform."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from fluidq._chains import sojourns, with_diagonal
from fluidq._types import Array
from fluidq.analytic._exponential import exponential
from fluidq.analytic.distributions._phase_type import PhaseType
from fluidq.analytic.drivers import Phases, phases_of
from fluidq.models import durations

_FEW = 256  # distinct samples, past which a sum over them is too slow to iterate


class Law:
    """A positive duration. Moments of order `index` and above are infinite, and its tail bends sharply at `corners`.

    `scale` is the size of its finest detail. A law with `atoms` has nothing else.
    """

    mean: float
    square: float
    scale: float
    index = math.inf
    corners: tuple[float, ...] = ()
    atoms: tuple[Array, Array] | None = None
    cost = 2e-7  # rough seconds for one value of the transform

    def sf(self, x: Array) -> Array:
        """Return P(Z > x)."""
        raise NotImplementedError

    def excess(self, x: Array) -> Array:
        """Return E (Z - x)+."""
        raise NotImplementedError

    def killed(self, s: Array) -> Array:
        """Return 1 - E exp(-s Z), for Re s > 0."""
        raise NotImplementedError

    def excess_on_grid(self, step: float, count: int) -> Array:
        """Return `excess` at the first `count` multiples of `step`."""
        return self.excess(step * np.arange(count))


@lru_cache(maxsize=8)
def law_of(duration: durations.Law) -> Law:
    """Return the law, given that the duration is not 0."""
    match duration:
        case durations.Exponential() | durations.Weibull(shape=1):
            return _Gamma(1.0, duration.expectation)
        case durations.Erlang() | durations.Gamma():
            return _Gamma(duration.shape, duration.mean)
        case durations.Deterministic():
            return _Atoms(np.array([duration.value]))
        case durations.Empirical():
            return _Atoms(duration.samples[duration.samples > 0])
        case durations.Uniform():
            return _Uniform(duration.low, duration.high)
        case durations.Weibull():
            return _Weibull(duration.shape, duration.mean)
        case durations.Lognormal():
            return _Lognormal(duration.mean, duration.cv)
        case durations.Pareto():
            return _Pareto(duration.shape, duration.mean)
    phases = phases_of(duration)
    assert phases is not None
    return _Phased(phases)


class _Gamma(Law):
    def __init__(self, shape: float, mean: float) -> None:
        self.shape, self.mean, self.square = shape, mean, mean**2 * (1 + 1 / shape)
        self.scale = mean * min(shape, shape**-0.5)

    def sf(self, x: Array) -> Array:
        return np.asarray(special.gammaincc(self.shape, x * self.shape / self.mean))

    def excess(self, x: Array) -> Array:
        return np.asarray(self.mean * special.gammaincc(self.shape + 1, x * self.shape / self.mean) - x * self.sf(x))

    def killed(self, s: Array) -> Array:
        return np.asarray(-special.expm1(-self.shape * special.log1p(s * self.mean / self.shape)))


class _Atoms(Law):
    def __init__(self, samples: Array) -> None:
        self.values, counts = np.unique(samples, return_counts=True)
        self.masses = counts / len(samples)
        self.atoms, self.mean, self.square = (self.values, self.masses), samples.mean(), self.masses @ self.values**2
        self.scale, self.cost = float(np.median(samples)), 1e-7 * len(counts) if len(counts) <= _FEW else math.inf
        self.corners = tuple(self.values[np.argsort(-counts, kind="stable")].tolist()) if len(counts) <= _FEW else ()
        self._from = [np.append(np.cumsum(each[::-1])[::-1], 0) for each in (self.masses, self.masses * self.values)]

    def sf(self, x: Array) -> Array:
        return np.asarray(self._from[0][np.searchsorted(self.values, x * (1 + 1e-14), side="right")])

    def excess(self, x: Array) -> Array:
        first = np.searchsorted(self.values, x, side="right")
        return np.asarray(self._from[1][first] - x * self._from[0][first])

    def killed(self, s: Array) -> Array:
        return np.asarray(-special.expm1(-np.multiply.outer(s, self.values)) @ self.masses)


class _Uniform(Law):
    def __init__(self, low: float, high: float) -> None:
        self.low, self.high, self.scale = low, high, high - low
        self.mean, self.square = (low + high) / 2, (low**2 + low * high + high**2) / 3
        self.corners = (high, low) if low else (high,)

    def sf(self, x: Array) -> Array:
        return np.clip((self.high - x) / self.scale, 0, 1)

    def excess(self, x: Array) -> Array:
        return np.asarray(self.scale * self.sf(x) ** 2 / 2 + np.maximum(self.low - x, 0))

    def killed(self, s: Array) -> Array:
        w = s * self.scale
        series = -sum((-w) ** k / math.factorial(k + 1) for k in range(1, 14))
        return _shifted(s * self.low, np.where(np.abs(w) < 0.3, series, 1 + special.expm1(-w) / w))


def _shifted(product: Array, killed: Array) -> Array:
    """The killed transform of a constant plus a duration, given s times the constant."""
    return np.asarray(np.exp(-product) * killed - special.expm1(-product))


class _ByQuadrature(Law):
    """The transform is a trapezoid sum in the logarithm, along a ray on which the integrand does not oscillate."""

    cost = 2e-5

    @staticmethod
    def _nodes(s: Array, low: float, high: float, step: float, gain: float, most: float) -> Array:
        return np.asarray(np.arange(low, high, step) - 1j * np.clip(gain * np.angle(s), -most, most)[..., None])

    @staticmethod
    def _sum(s: Array, durations: Array, weights: Array) -> Array:
        return np.asarray((-special.expm1(-s[..., None] * durations) * weights).sum(-1) / weights.sum(-1))


class _Weibull(_ByQuadrature):
    def __init__(self, shape: float, mean: float) -> None:
        self.shape, self.mean, self.size = shape, mean, mean / math.gamma(1 + 1 / shape)
        self.square, self.scale = self.size**2 * math.gamma(1 + 2 / shape), self.size * min(shape, 1.3 / shape)

    def sf(self, x: Array) -> Array:
        return np.asarray(np.exp(-((x / self.size) ** self.shape)))

    def excess(self, x: Array) -> Array:
        power = (x / self.size) ** self.shape
        return np.where(power < 1e-17, self.mean - x, self.mean * special.gammaincc(1 / self.shape, power))

    def killed(self, s: Array) -> Array:
        u = self._nodes(s, -36, 5, 0.14 * min(1, 2 * self.shape), self.shape, np.pi / 4)
        return self._sum(s, self.size * np.exp(u / self.shape), np.exp(u - np.exp(u)))


class _Lognormal(_ByQuadrature):
    def __init__(self, mean: float, cv: float) -> None:
        self.mean, self.square, self.sigma = mean, mean**2 * (1 + cv**2), math.sqrt(math.log1p(cv**2))
        self.median = mean / math.hypot(1, cv)
        self.scale = self.median * min(self.sigma, 1 / self.sigma)

    def sf(self, x: Array) -> Array:
        return np.asarray(special.ndtr(-np.log(x / self.median) / self.sigma))

    def excess(self, x: Array) -> Array:
        return np.asarray(self.mean * special.ndtr(self.sigma - np.log(x / self.median) / self.sigma) - x * self.sf(x))

    def killed(self, s: Array) -> Array:
        w = self._nodes(s, -9.5, 9.5 + self.sigma, min(0.2, 0.2 / self.sigma), 1 / self.sigma, 2)
        return self._sum(s, self.median * np.exp(self.sigma * w), np.exp(-w * w / 2))


class _Pareto(_ByQuadrature):
    def __init__(self, shape: float, mean: float) -> None:
        self.index, self.mean, self.least = shape, mean, mean * (1 - 1 / shape)
        self.square = self.least**2 * shape / (shape - 2) if shape > 2 else math.inf
        self.corners, self.scale = (self.least,), self.least * min(1, 3 / shape)

    def sf(self, x: Array) -> Array:
        return np.asarray(np.maximum(x / self.least, 1) ** -self.index)

    def excess(self, x: Array) -> Array:
        return np.where(x < self.least, self.mean - x, x * self.sf(x) / (self.index - 1))

    def killed(self, s: Array) -> Array:
        u = self._nodes(s, -36 - math.log(self.index), 1 + 45 / self.index, 0.14, 1, np.pi / 4)
        y = np.exp(u)
        return _shifted(s * self.least, self._sum(s, self.least * y, np.exp(u - (self.index + 1) * special.log1p(y))))


class _Phased(Law):
    def __init__(self, phases: Phases) -> None:
        self.phases, self.law = phases, PhaseType(*phases, 0.0, 0.0)
        self.left = sojourns(phases.off, phases.exits).sum(1)
        self.mean, self.square = self.law.mean(), self.law.moment(2)
        self.scale, self.cost = min(self.mean, self.law.std(), 2 * self.law.scale), 1e-6 + 2e-9 * len(self.left) ** 3
        self.rest = PhaseType(phases.alpha @ sojourns(phases.off, phases.exits) / self.mean, *phases[1:], 0.0, 0.0)

    def sf(self, x: Array) -> Array:
        return np.asarray(self.law.sf(x))

    def excess(self, x: Array) -> Array:
        return np.asarray(self.mean * self.rest.sf(x))

    def excess_on_grid(self, step: float, count: int) -> Array:
        side = math.isqrt(count) + 1
        short, long = (exponential(*self.phases[1:], each) for each in (step, step * side))
        rows, columns = [self.phases.alpha], [self.left]
        for _ in range(side - 1):
            rows.append(rows[-1] @ long)
            columns.append(short @ columns[-1])
        return np.asarray((np.array(rows) @ np.array(columns).T).ravel()[:count])

    def killed(self, s: Array) -> Array:
        matrix, ones = with_diagonal(*self.phases[1:]), np.ones(len(self.left))
        return np.array([each * self.phases.alpha @ np.linalg.solve(np.diag(each * ones) - matrix, ones) for each in s])
