"""The error that a controlled total may have although its batches do not show it.

What the controls leave lies mostly where the fit had few data, and where the run may not have been at all. A few such
episodes are allowed for, in two ways, of which the lower is taken:

- By changes: an episode moves the total by about as much as the fitted g changes on the way there. This also rules out
  a fit that looks perfect only because its g is huge.
- By rates: it moves the total by at most its length, times the largest rate at which the controlled total strays from
  its mean. The probes show that rate.
"""

import math

import numpy as np

from fluidq._types import Array
from fluidq.simulate.controls._coverage import FOLDINGS, UNSEEN, Coverage
from fluidq.simulate.controls._design import AREA, Design
from fluidq.simulate.controls._probes import Probes, far_rates_of

_MOST_JUMPS, _MOST_STATES = 100, 25  # at which the changes of g are taken
_SLOW = 1 / 64  # of a run; the batches cannot show the error of a driver whose memory is longer
_OFTEN = 100  # visits; the jumps out of a state with fewer are rare ones


class Floors:
    """The floors of one run."""

    def __init__(self, design: Design, coverage: Coverage, probes: Probes) -> None:
        self._design, self._coverage, self._probes = design, coverage, probes
        self._far_rates = far_rates_of(design, coverage)

        lowest = max(design.layout.home - coverage.reach, 0)
        self._highest = highest = lowest + coverage.reach
        grid = np.linspace(lowest, highest, FOLDINGS + 1)
        levels = np.union1d(grid, np.clip(design.basis.knots, lowest, highest))
        self._values = design.basis.at(levels).T
        self._steps = design.basis.at(np.minimum(levels + design.step, highest)).T - self._values
        self._foldings = np.diff(design.basis.at(grid).T, axis=0)

        is_usual = coverage.visits >= min(_OFTEN, coverage.visits.max())
        sources, targets = design.driver.chain.rates.nonzero()
        from_usual = is_usual[sources]
        jumps = design.features[targets[from_usual]] - design.features[sources[from_usual]]
        self._jumps = _thinned(jumps, _MOST_JUMPS)
        self._states = _thinned(design.features[is_usual], _MOST_STATES)

    def of(self, coefficients: Array, means: Array) -> Array:
        """Return the floor of each total, given a column of coefficients for each, and its estimated mean rate."""
        design, coverage = self._design, self._coverage
        products = coefficients[: design.products].reshape(design.basis.size, design.features.shape[1], -1)
        in_flat_state = np.abs(coefficients[design.products :]).max(0, initial=0)
        in_a_jump = _largest(self._values, self._jumps, products) + in_flat_state
        in_a_step = _largest(self._steps, self._states, products)
        in_a_folding = _largest(self._foldings, self._states, products)
        far_rates = self._far_rates.strays(coefficients, means).mean(0)

        for_jumps = UNSEEN * np.maximum(in_a_jump, in_a_step)
        for_far_end = in_a_folding * (coverage.missed_ends + coverage.missed_volume / coverage.folding)
        for_far_levels = far_rates * coverage.missed_far_time
        by_changes = for_jumps + for_far_end + for_far_levels + self._for_missed_states(len(means))

        by_rates = self._by_rates(coefficients, means)
        if coverage.memory > _SLOW * coverage.time:
            by_changes += by_rates
        if not self._probes.has_every_state:
            return np.asarray(by_changes)
        if coverage.horizon < design.model.top < math.inf:  # the probes know nothing of that end
            by_rates += for_far_end
        return np.asarray(np.fmin(by_changes, by_rates))

    def _by_rates(self, coefficients: Array, means: Array) -> Array:
        coverage = self._coverage
        states, first_rows = np.unique(self._probes.states, return_index=True)
        strays = np.maximum.reduceat(self._probes.rates.strays(coefficients, means), first_rows)  # by state
        in_missed_states = coverage.missed_times[states] @ strays
        in_others = strays[~coverage.is_seldom[states]].max(0, initial=0)
        elsewhere = UNSEEN * coverage.memory + coverage.missed_far_time
        return np.asarray(in_missed_states + elsewhere * in_others)

    def _for_missed_states(self, count: int) -> Array:
        """The most that each total would have gained in the time that the run may have missed in rare states."""
        missed_times = self._coverage.missed_times
        totals = np.full(count, missed_times.sum())
        totals[:AREA] = missed_times @ np.abs(self._design.rewards).max(0)
        totals[AREA] *= self._highest
        return totals


def _largest(of_level: Array, of_state: Array, products: Array) -> Array:
    """The largest size of each g over some rows of values, or of changes, of its two kinds of factor."""
    by_level = np.tensordot(of_level, products, axes=1)  # level, feature, total
    return np.asarray(np.abs(of_state @ by_level).max((0, 1), initial=0))


def _thinned(rows: Array, most: int) -> Array:
    """Keep at most so many rows, evenly chosen by their size, and the largest among them."""
    order = np.argsort(-np.abs(rows).sum(1), kind="stable")
    return np.asarray(rows[order[:: len(order) // most + 1]])
