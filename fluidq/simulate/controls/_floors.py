"""The error that a controlled total may have although its batches do not show it.

What the controls leave lies mostly where the fit had few data, and where the run may not have been at all. A few such
episodes are allowed for, and each has two bounds, of which the lower is taken:

- It moves the total by about as much as the fitted g changes on the way there. This also rules out a fit that looks
  perfect only because its g is huge.
- It moves the total by at most its length, times the largest rate at which the controlled total strays from its mean.
  That rate is known at every level and state of a small driver.
"""

import math

import numpy as np

from fluidq._types import Array
from fluidq.simulate.controls._design import AREA, Design
from fluidq.simulate.controls._probes import Coverage, Probes

_UNSEEN = 3.0  # the standard deviation of a count with mean 9, which one run in 8,000 misses altogether
_FOLDINGS = 8  # a tail falls by about so many factors of e between home and the farthest level that a run meets
_MOST_JUMPS, _MOST_STATES = 100, 25  # at which the changes of g are taken
_OFTEN = 100  # visits; the jumps out of a state with fewer are rare ones


class Floors:
    """The floors of one run."""

    def __init__(self, design: Design, coverage: Coverage, probes: Probes) -> None:
        self._design, self._coverage, self._probes = design, coverage, probes
        driver, features = design.driver, design.features
        lowest, highest = coverage.lowest, coverage.highest
        self._folding = (highest - lowest) / _FOLDINGS

        grid = np.linspace(lowest, highest, _FOLDINGS + 1)
        levels = np.union1d(grid, np.clip(design.basis.knots, lowest, highest))
        self._values = design.basis.at(levels).T
        self._steps = design.basis.at(np.minimum(levels + design.step, highest)).T - self._values
        self._foldings = np.diff(design.basis.at(grid).T, axis=0)

        visits = coverage.state_times * driver.leaving
        is_usual = visits >= min(_OFTEN, visits.max())
        sources, targets = driver.chain.rates.nonzero()
        from_usual = is_usual[sources]
        jumps = features[targets[from_usual]] - features[sources[from_usual]]
        self._jumps = _thinned(jumps, _MOST_JUMPS)
        self._states = _thinned(features[is_usual], _MOST_STATES)
        self._missed_times = np.where(coverage.state_times == 0, driver.shares, 0.0) * coverage.state_times.sum()

        self._episode = driver.memory
        if not coverage.meets_far_end:
            drift = abs(float(driver.shares @ driver.chain.net))
            self._episode += self._folding / drift if drift else math.inf

    def of(self, coefficients: Array, means: Array) -> Array:
        """Return the floor of each total, given a column of coefficients for each, and its estimated mean rate."""
        by_changes = self._by_changes(coefficients)
        if not self._probes.has_every_state:
            return by_changes
        rates = self._probes.totals - self._probes.controls @ coefficients
        by_rates = np.abs(rates - means).max(0) * (_UNSEEN * self._episode + self._missed_times.sum())
        return np.asarray(np.fmin(by_changes, by_rates))

    def _by_changes(self, coefficients: Array) -> Array:
        design, coverage = self._design, self._coverage
        products = coefficients[: design.products].reshape(design.basis.size, design.features.shape[1], -1)
        in_a_jump = _largest(self._values, self._jumps, products)
        in_a_jump += np.abs(coefficients[design.products :]).max(0, initial=0)
        in_a_step = _largest(self._steps, self._states, products)
        in_a_folding = _largest(self._foldings, self._states, products)

        floor = _UNSEEN * np.maximum(in_a_jump, in_a_step)
        if not coverage.meets_far_end and design.model.top < coverage.horizon:
            floor += _UNSEEN * in_a_folding
        missed_volume = self._missed_times @ np.abs(design.driver.chain.net)
        floor += missed_volume / self._folding * in_a_folding
        return np.asarray(floor + self._missed_totals(len(floor)))

    def _missed_totals(self, count: int) -> Array:
        """The most that each total would have gained in the states that the run never entered."""
        totals = np.full(count, self._missed_times.sum())
        totals[:AREA] = self._missed_times @ np.abs(self._design.rewards).max(0)
        totals[AREA] *= self._coverage.highest
        return totals


def _largest(of_level: Array, of_state: Array, products: Array) -> Array:
    """The largest size of each g over some rows of values, or of changes, of its two kinds of factor."""
    by_level = np.tensordot(of_level, products, axes=1)  # level, feature, total
    return np.asarray(np.abs(of_state @ by_level).max((0, 1), initial=0))


def _thinned(rows: Array, most: int) -> Array:
    """Keep at most so many rows, evenly chosen by their size, and the largest among them."""
    order = np.argsort(-np.abs(rows).sum(1), kind="stable")
    return np.asarray(rows[order[:: len(order) // most + 1]])
