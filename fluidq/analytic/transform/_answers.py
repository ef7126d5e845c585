"""The measures of a mountain with an infinite buffer, from the level M in its middle state.

Exponential low periods give M a transform in closed form. Any others, and the kinks, are left to the lattice.
"""

import math
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic._answers import Answers
from fluidq.analytic.distributions import Distribution, Estimate, PhaseType, invert
from fluidq.analytic.transform._busy import Busy
from fluidq.analytic.transform._lattice import Lattice
from fluidq.analytic.transform._peak import Peaks
from fluidq.analytic.transform._shape import Shape
from fluidq.analytic.transform._tail import ByTail
from fluidq.models import Mountain


class Transform(Answers):
    """The method `transform`."""

    work = 2e8

    def __init__(self, model: Mountain) -> None:
        self.shape = Shape(model)
        self._accuracy = 1e-11 + 1e-14 * self.shape.turnover / self.shape.slack

    @cached_property
    def _lattice(self) -> Lattice:
        return Lattice(self.shape)

    def _exactly(self, value: float) -> Estimate:
        return Estimate(value, self._accuracy * abs(value))

    @cached_property
    def _root(self) -> float:
        """|c| (eta - nu), which lies between l and l + h, where eta is the root of phi above nu."""
        shape = self.shape

        def excess(gap: float) -> float:
            s = 1 / shape.fall + gap / -shape.c
            high = shape.high.killed(np.array([s * shape.a + 0j]))[0].real
            return float(shape.to_low - gap + shape.to_high * high * gap / (-shape.c * s))

        most = shape.to_low + shape.to_high
        return (
            most if shape.c == 0 or excess(most) >= 0 else brentq(excess, shape.to_low, most, xtol=1e-300, rtol=1e-15)
        )

    @cached_property
    def _at_zero(self) -> Estimate:
        """P(M = 0)."""
        shape = self.shape
        if shape.c > 0:
            return Estimate(0.0, 0.0)
        if shape.memoryless:
            return self._exactly(shape.slack / (self._root * shape.fall - shape.c))
        return self._lattice.number(lambda walk: walk.numbers()[0])

    @cached_property
    def _starts(self) -> Estimate:
        """The rate at which busy periods start."""
        shape = self.shape
        if shape.c <= 0:
            return _times(self._at_zero, shape.middle * shape.to_high)
        if shape.memoryless:
            return self._exactly(shape.middle * shape.slack / shape.fall)
        return _times(self._lattice.number(lambda walk: walk.numbers()[1]), shape.middle * shape.to_low)

    @property
    def drift(self) -> Estimate:
        return self._exactly(-self.shape.middle * self.shape.slack)

    @cached_property
    def p_empty(self) -> Estimate:
        shape = self.shape
        value, error = _times(self._at_zero, shape.middle * (1 + shape.c / shape.b))
        return _vouched(value - self.drift.value / shape.b, error + self.drift.error / shape.b)

    @property
    def _p_busy(self) -> Estimate:
        return Estimate(1 - self.p_empty.value, self.p_empty.error)

    def _per_period(self, share: Estimate) -> Estimate:
        rate, error = self._starts
        return _vouched(share.value / rate, (share.error + share.value * error / rate) / rate)

    @cached_property
    def level(self) -> Distribution:
        shape = self.shape
        cost = 1e-3 + 200 * shape.high.cost * shape.memoryless if shape.high.cost < math.inf else 1e-3
        return ByTail(self._level_tail, shape.scale, shape.high.index - 1, cost, self._level_mean, self._p_busy)

    @property
    def _weights(self) -> tuple[float, float]:
        """P(level > x) is the first times P(M > x), plus the second times P(M + the rest of a U > x)."""
        shape = self.shape
        in_high = shape.to_high * shape.high.mean * (1 + shape.a / shape.b)
        return shape.middle * (1 + shape.c / shape.b), shape.middle * in_high

    def _level_mean(self) -> Estimate:
        shape, square = self.shape, self.shape.a**2 * self.shape.high.square
        if shape.memoryless:
            spread = (shape.to_high * square / 2 + shape.to_low * shape.fall**2) / shape.slack
            middle = Estimate(spread + self._over_eta - shape.fall, self._accuracy * spread)
        else:
            middle = self._lattice.number(lambda walk: walk.mean)
        value, error = _times(middle, sum(self._weights))
        return _vouched(value + self._weights[1] * square / (2 * shape.rise), error)

    @property
    def _over_eta(self) -> float:
        return 1 / (1 / self.shape.fall - self._root / self.shape.c) if self.shape.c < 0 else 0.0

    def _level_tail(self, x: Array) -> tuple[Array, Array]:
        shape = self.shape
        if not shape.memoryless or shape.high.cost == math.inf or (shape.high.atoms and shape.layer < shape.scale / 8):
            return self._lattice.level(x)
        value, error = np.array([invert(self._level_transform, each, 768) for each in x]).T
        error += 1e-9 + 100 * self._accuracy
        if (rough := error > 3e-8).any():
            try:
                other, doubt = self._lattice.level(x[rough])
            except SolverError:
                return value, error
            value[rough], error[rough] = (
                np.where(doubt < error[rough], other, value[rough]),
                np.minimum(doubt, error[rough]),
            )
        return value, error

    def _level_transform(self, s: Array) -> Array:
        shape, high = self.shape, self.shape.high.killed(s * self.shape.a)
        middle = self._middle_transform(s, high)
        for index in np.flatnonzero(np.abs(s * self._over_eta - 1) < 0.05):  # 0 / 0 at eta: average round it
            circle = s[index] * (1 + 0.2 * np.exp(2j * np.pi * np.arange(24) / 24))
            middle[index] = self._middle_transform(circle, shape.high.killed(circle * shape.a)).mean()
        return np.asarray(
            (self._weights[0] * (1 - middle) + self._weights[1] * (1 - middle * high / s / shape.rise)) / s
        )

    def _middle_transform(self, s: Array, high: Array) -> Array:
        shape = self.shape
        phi = shape.to_low * s * shape.fall - (1 - s * shape.fall) * (shape.c * s + shape.to_high * high)
        return np.asarray(shape.slack * s * (1 - s * self._over_eta) / phi)

    @cached_property
    def idle_period(self) -> Distribution:
        shape, ends = self.shape, 1 / self.shape.low.mean
        if not shape.memoryless:
            return ByTail(
                lambda x: self._lattice.idle(x * shape.b),
                shape.scale / shape.b,
                shape.low.index,
                1e-3,
                lambda: self._per_period(self.p_empty),
            )
        if shape.c > 0:
            return PhaseType(np.ones(1), np.zeros((1, 1)), np.array([ends]), 0.0, self._accuracy)
        in_low = min(max((self._root - shape.to_low) / shape.to_high, 0), 1)
        off, exits = np.array([[0, shape.to_low], [ends, 0]]), np.array([shape.to_high, 0])
        return PhaseType(
            np.array([1 - in_low, in_low]), off, exits, 0.0, self._accuracy * (1 + shape.to_low / shape.to_high)
        )

    @cached_property
    def peak(self) -> Distribution:
        return ByTail(Peaks(self.shape), self.shape.scale, self.shape.high.index, 0.05)

    @cached_property
    def busy_period(self) -> Distribution:
        shape, busy = self.shape, Busy(self.shape)
        return ByTail(busy, shape.scale / shape.a, shape.high.index, busy.cost, lambda: self._per_period(self._p_busy))


def _times(estimate: Estimate, factor: float) -> Estimate:
    return Estimate(estimate.value * factor, estimate.error * abs(factor))


def _vouched(value: float, error: float) -> Estimate:
    if not error <= 1e-3 * abs(value):
        raise SolverError("the method 'transform' cannot reach three digits for this model; `simulate` still works")
    return Estimate(value, error)
