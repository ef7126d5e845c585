"""The finite quasi-birth-and-death process (QBD), by block cyclic reduction.

The blocks `up`, `local` and `down` have the shape (phases, phases), and between the end levels the law solves

    pi(n - 1) up + pi(n) local + pi(n + 1) down = 0.

A stretch of levels is two shorter ones joined, with the level that they share censored. So the work grows with the
logarithm of the number of levels, and nothing is subtracted.

J. Ye and S.-Q. Li (1994), Folding algorithm: a computational method for finite QBD processes with level-dependent
transitions, IEEE Transactions on Communications 42, 625-639.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fluidq._chains import fundamental_matrix, gth_solve, stationary_law
from fluidq._types import Array
from fluidq.analytic._answers import Answers, mean_rate
from fluidq.analytic.distributions import Distribution, Estimate, Joint, Tails, Values, outside_too, shift_of
from fluidq.models import FiniteQBD

Lift = Callable[[int], Array]

_ACCURACY = 1e-11
_ACCURACY_PER_LEVEL = 1e-14  # what rounding the model's own rates does, near zero drift
_NOTHING_OFFERED = 1e-300  # stands for 0 under a loss of 0


class _Stretch(NamedTuple):
    """Rates between the two end levels with the inside censored, and the time in the middle level per time in each."""

    low_low: Array
    low_high: Array
    high_low: Array
    high_high: Array
    low_middle: Array
    high_middle: Array


class _Inside(NamedTuple):
    """The weighted time strictly inside a stretch, per time in each phase of its `low` end and of its `high` end."""

    low: Array
    high: Array


class _Split(NamedTuple):
    """The weighted masses up to a level, beyond it, and at it."""

    below: Array
    above: Array
    at: Array


def _halves(steps: int) -> tuple[int, int]:
    """The lengths of the lower and the upper part of a stretch."""
    return steps // 2, steps - steps // 2


def _joined(lower: _Stretch, upper: _Stretch, local: Array) -> _Stretch:
    """The stretch made of two that share a level, which is censored."""
    within_middle = local + lower.high_high + upper.low_low
    leaving_middle = (lower.high_low + upper.low_high).sum(1)
    times = fundamental_matrix(within_middle, leaving_middle)
    low_middle = lower.low_high @ times
    high_middle = upper.high_low @ times
    return _Stretch(
        low_low=lower.low_low + low_middle @ lower.high_low,
        low_high=low_middle @ upper.low_high,
        high_low=high_middle @ lower.high_low,
        high_high=upper.high_high + high_middle @ upper.low_high,
        low_middle=low_middle,
        high_middle=high_middle,
    )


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
        """Steps up and steps down are listed apart, so that the error shows how much they cancel."""
        model = self.model
        shares = stationary_law(model.up + model.local + model.down)
        rates = np.concatenate([model.up.sum(1), -model.down.sum(1)])
        return mean_rate(np.tile(shares, 2), rates)


class CyclicReduction(QBDAnswers):
    """The stationary law of a finite QBD. `at_bottom` and `at_top` are the probabilities of the end levels' phases."""

    def __init__(self, model: FiniteQBD) -> None:
        super().__init__(model)
        self.top = model.top_level
        self.accuracy = _ACCURACY + _ACCURACY_PER_LEVEL * self.top
        zero = np.zeros(model.up.shape)
        one_step = _Stretch(
            low_low=zero, low_high=model.up, high_low=model.down, high_high=zero, low_middle=zero, high_middle=zero
        )
        self.stretches = {1: one_step}

        whole = self._stretch(self.top)
        within_bottom, within_top = model.end_rates
        between_ends = np.block(
            [
                [within_bottom + whole.low_low, whole.low_high],
                [whole.high_low, within_top + whole.high_high],
            ]
        )
        self.at_bottom, self.at_top = np.split(gth_solve(between_ends), 2)
        total = self._mean_of(np.ones(len(zero)))
        self.at_bottom /= total
        self.at_top /= total

    def _stretch(self, steps: int) -> _Stretch:
        if steps not in self.stretches:
            lower, upper = map(self._stretch, _halves(steps))
            self.stretches[steps] = _joined(lower, upper, self.model.local)
        return self.stretches[steps]

    def inside(self, weights: Array, lift: Lift | None = None) -> dict[int, _Inside]:
        """Return the weighted time inside each stretch, with a column for each of `weights`.

        Weights that change with the level are given at level 0, and `lift(n)` is the matrix that moves them up by n.
        """
        amounts = {1: _Inside(low=np.zeros(weights.shape), high=np.zeros(weights.shape))}
        for steps in sorted(self.stretches)[1:]:
            stretch = self.stretches[steps]
            lower_steps, upper_steps = _halves(steps)
            lower, upper = amounts[lower_steps], amounts[upper_steps]
            to_middle = lift(lower_steps) if lift else np.eye(weights.shape[1])
            per_middle = lower.high + (weights + upper.low) @ to_middle
            amounts[steps] = _Inside(
                low=lower.low + stretch.low_middle @ per_middle,
                high=upper.high @ to_middle + stretch.high_middle @ per_middle,
            )
        return amounts

    def between_ends(self, weights: Array, lift: Lift | None = None) -> Array:
        """Return the weighted mass of all the levels but the two ends."""
        whole = self.inside(weights, lift)[self.top]
        return np.asarray(self.at_bottom @ whole.low + self.at_top @ whole.high)

    def _mean_of(self, by_phase: Array) -> float:
        (inside,) = self.between_ends(by_phase[:, None])
        return float((self.at_bottom + self.at_top) @ by_phase + inside)

    def _number(self, value: float) -> Estimate:
        return Estimate(float(value), float(self.accuracy * value))

    @property
    def p_empty(self) -> Estimate:
        return self._number(self.at_bottom.sum())

    @property
    def p_full(self) -> Estimate:
        return self._number(self.at_top.sum())

    @property
    def loss_rate(self) -> Estimate:
        return self._number(self.at_top @ self.model.up.sum(1))

    @property
    def loss_fraction(self) -> Estimate:
        offered = self._mean_of(self.model.up.sum(1))
        return self._number(self.loss_rate.value / max(offered, _NOTHING_OFFERED))

    @cached_property
    def level(self) -> Distribution:
        return _Level(self)


class _Level(Distribution, Joint):
    whole = True

    def __init__(self, solved: CyclicReduction) -> None:
        super().__init__()
        self._solved = solved
        self._ones = np.ones((len(solved.states), 1))
        self.top = solved.top

    def _split(self, x: Array, weights: Array) -> _Split:
        """Halve the stretch that holds each x until it is one step, whose low end is then x.

        `low` and `high` are the probabilities at the ends of each x's stretch. `below` and `above` hold the masses
        outside it, with those ends.
        """
        solved = self._solved
        amounts = solved.inside(weights)
        low = np.tile(solved.at_bottom, (len(x), 1))
        high = np.tile(solved.at_top, (len(x), 1))
        below, above = low @ weights, high @ weights
        place = x.copy()  # within its stretch
        lengths = np.full(len(x), solved.top)
        while (steps := int(lengths.max())) > 1:
            stretch = solved.stretches[steps]
            lower_steps, upper_steps = _halves(steps)
            middle = low @ stretch.low_middle + high @ stretch.high_middle
            in_upper = (lengths == steps) & (place >= lower_steps)
            in_lower = (lengths == steps) & (place < lower_steps)

            passed = amounts[lower_steps]
            below[in_upper] += low[in_upper] @ passed.low + middle[in_upper] @ (passed.high + weights)
            low[in_upper] = middle[in_upper]
            place[in_upper] -= lower_steps
            lengths[in_upper] = upper_steps

            passed = amounts[upper_steps]
            above[in_lower] += high[in_lower] @ passed.high + middle[in_lower] @ (passed.low + weights)
            high[in_lower] = middle[in_lower]
            lengths[in_lower] = lower_steps
        return _Split(below, above, at=low @ weights)

    def _tails(self, x: Array) -> Tails:
        split = self._split(x, self._ones)
        sf = split.above[:, 0]
        return Tails(cdf=split.below[:, 0], sf=sf, error=self._solved.accuracy * sf)

    def density_inside(self, x: Array) -> Array:
        return np.where(x == self.top, self._solved.at_top.sum(), self._split(x, self._ones).at[:, 0])

    def by_state(self, x: Array) -> tuple[Array, Array]:
        levels = np.nan_to_num(np.floor(x.ravel()))
        split = self._split(levels, np.eye(len(self._ones)))
        return outside_too(x, split.below, split.above, self.top)

    def _moment(self, order: int) -> Estimate:
        solved = self._solved
        powers_of_zero = np.eye(order + 1)[0]
        inside = solved.between_ends(self._ones * powers_of_zero, lambda steps: shift_of(steps, order))[order]
        value = inside + solved.at_top.sum() * math.pow(solved.top, order)
        return Estimate(value, order * solved.accuracy * value)

    def _laplace(self, s: Array) -> Values:
        solved = self._solved
        inside = solved.between_ends(self._ones * np.ones(len(s)), lambda steps: np.diag(np.exp(-s * steps)))
        value = solved.at_bottom.sum() + inside + solved.at_top.sum() * np.exp(-s * solved.top)
        return Values(value, solved.accuracy * value)
