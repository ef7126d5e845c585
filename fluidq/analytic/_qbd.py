"""The finite QBD, by censoring by halves: a stretch of levels is two shorter ones joined, with nothing subtracted."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fluidq._chains import sojourns, stationary
from fluidq._types import Array
from fluidq.analytic._answers import Answers, mean_rate
from fluidq.analytic.distributions import Distribution, Estimate, Joint, Tails, outside_too, shift_of
from fluidq.analytic.drivers import law_of
from fluidq.models import FiniteQBD


class _Stretch(NamedTuple):
    """Rates between the two end levels with the inside censored, and the time in the middle level per time in each."""

    low_low: Array
    low_high: Array
    high_low: Array
    high_high: Array
    low_middle: Array
    high_middle: Array


class QBDAnswers(Answers):
    """What the methods for a QBD share."""

    def __init__(self, model: FiniteQBD) -> None:
        self.model = model

    @property
    def states(self) -> list[str]:
        return [f"phase {index}" for index in range(len(self.model.up))]

    def details(self) -> dict[str, Any]:
        return {"levels": self.model.top_level + 1, "phases": len(self.model.up)}

    @property
    def drift(self) -> Estimate:
        model = self.model
        shares = law_of(model.up + model.local + model.down)
        return mean_rate(np.tile(shares, 2), np.concatenate([model.up.sum(1), -model.down.sum(1)]))


class Halving(QBDAnswers):
    """The stationary law of a finite QBD."""

    def __init__(self, model: FiniteQBD) -> None:
        super().__init__(model)
        zero, self.top = 0 * model.up, model.top_level
        self.accuracy = 1e-11 + 1e-14 * self.top
        self.stretches = {1: _Stretch(zero, model.up, model.down, zero, zero, zero)}
        whole, (bottom, ceiling) = self._stretch(self.top), model.end_rates
        off = np.block([[bottom + whole.low_low, whole.low_high], [whole.high_low, ceiling + whole.high_high]])
        self.ends = stationary(off).reshape(2, -1)
        self.ends /= self.total(np.ones(len(zero)))

    def _stretch(self, steps: int) -> _Stretch:
        if steps not in self.stretches:
            a, b = self._stretch(steps // 2), self._stretch(steps - steps // 2)
            times = sojourns(self.model.local + a.high_high + b.low_low, (a.high_low + b.low_high).sum(1))
            low, high = a.low_high @ times, b.high_low @ times
            rates = a.low_low + low @ a.high_low, low @ b.low_high, high @ a.high_low, b.high_high + high @ b.low_high
            self.stretches[steps] = _Stretch(*rates, low, high)
        return self.stretches[steps]

    def inside(self, weights: Array, by_level: bool = False) -> dict[int, Array]:
        """For each stretch, the weighted time inside it per time in each phase of its low end, and of its high end.

        With `by_level`, column k of the weights is to be multiplied by the k-th power of the level.
        """
        amounts = {1: np.zeros((2, *weights.shape))}
        for steps in sorted(self.stretches)[1:]:
            a, b, stretch = amounts[steps // 2], amounts[steps - steps // 2], self.stretches[steps]
            shift = shift_of(steps // 2, weights.shape[1] - 1) if by_level else np.eye(weights.shape[1])
            middle = a[1] + (weights + b[0]) @ shift
            amounts[steps] = np.array([a[0] + stretch.low_middle @ middle, b[1] @ shift + stretch.high_middle @ middle])
        return amounts

    def total(self, weights: Array) -> float:
        """Return the mean of a function of the phase."""
        return float((self.ends * (weights + self.inside(weights[:, None])[self.top][..., 0])).sum())

    def _number(self, value: float) -> Estimate:
        return Estimate(float(value), float(self.accuracy * value))

    @property
    def p_empty(self) -> Estimate:
        return self._number(self.ends[0].sum())

    @property
    def p_full(self) -> Estimate:
        return self._number(self.ends[1].sum())

    @property
    def loss_rate(self) -> Estimate:
        return self._number(self.ends[1] @ self.model.up.sum(1))

    @property
    def loss_fraction(self) -> Estimate:
        return self._number(self.loss_rate.value / max(self.total(self.model.up.sum(1)), 1e-300))

    @cached_property
    def level(self) -> Distribution:
        return _Level(self)


class _Level(Distribution, Joint):
    whole = True

    def __init__(self, solved: Halving) -> None:
        super().__init__()
        self._solved, self.top, self._ones = solved, solved.top, np.ones((len(solved.states), 1))

    def _split(self, x: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Halve the stretch that holds each x until it is one step: the masses up to x, beyond x, and at x."""
        solved, amounts = self._solved, self._solved.inside(weights)
        low, high = (np.tile(end, (len(x), 1)) for end in solved.ends)
        below, above, x, lengths = low @ weights, high @ weights, x.copy(), np.full(len(x), solved.top)
        while (steps := int(lengths.max())) > 1:
            stretch, half = solved.stretches[steps], steps // 2
            upper, lower = (lengths == steps) & (x >= half), (lengths == steps) & (x < half)
            middle = low @ stretch.low_middle + high @ stretch.high_middle
            below[upper] += low[upper] @ amounts[half][0] + middle[upper] @ (amounts[half][1] + weights)
            above[lower] += high[lower] @ amounts[steps - half][1] + middle[lower] @ (
                amounts[steps - half][0] + weights
            )
            low[upper], high[lower] = middle[upper], middle[lower]
            x[upper] -= half
            lengths[upper], lengths[lower] = steps - half, half
        return below, above, low @ weights

    def _tails(self, x: Array) -> Tails:
        below, above, _ = self._split(x, self._ones)
        return Tails(below[:, 0], above[:, 0], self._solved.accuracy * above[:, 0])

    def density_inside(self, x: Array) -> Array:
        return np.where(x == self.top, self._solved.ends[1].sum(), self._split(x, self._ones)[2][:, 0])

    def by_state(self, x: Array) -> tuple[Array, Array]:
        below, above, _ = self._split(np.nan_to_num(np.floor(x.ravel())), np.eye(len(self._ones)))
        return outside_too(x, below, above, self.top)

    def _moment(self, order: int) -> Estimate:
        solved = self._solved
        inside = solved.inside(self._ones * np.eye(order + 1)[0], by_level=True)[solved.top][..., order]
        value = (solved.ends * inside).sum() + solved.ends[1].sum() * math.pow(solved.top, order)
        return Estimate(value, order * solved.accuracy * value)
