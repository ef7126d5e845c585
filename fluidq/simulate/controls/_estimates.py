"""From the tallies of a run's paths to controlled series, and to the martingales that test the simulator."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from fluidq._types import Array
from fluidq.measures import measure_of
from fluidq.simulate._series import MERGED, Series
from fluidq.simulate.controls._coverage import Coverage
from fluidq.simulate.controls._design import AREA, REWARDS, Design
from fluidq.simulate.controls._fit import Fitted, cross_fitted
from fluidq.simulate.controls._floors import Floors
from fluidq.simulate.controls._probes import probes_of
from fluidq.simulate.controls._watcher import Tallies

Sum = dict[int, float]  # a weighted sum of the totals, by their columns
_TIME, _VOLUME, _OFFERED, _LOST, _EMPTY, _FULL, _STARTS, _STAYS = range(len(REWARDS))
# Each number or mean as the ratio of two sums. The delay's is Little's law.
_RATIOS: dict[str, tuple[Sum, Sum]] = {
    "drift": ({_VOLUME: 1}, {_TIME: 1}),
    "p_empty": ({_EMPTY: 1}, {_TIME: 1}),
    "p_full": ({_FULL: 1}, {_TIME: 1}),
    "loss_rate": ({_LOST: 1}, {_TIME: 1}),
    "loss_fraction": ({_LOST: 1}, {_OFFERED: 1}),
    "level": ({AREA: 1}, {_TIME: 1}),
    "delay": ({AREA: 1}, {_OFFERED: 1, _LOST: -1}),
    "busy_period": ({_TIME: 1, _EMPTY: -1}, {_STARTS: 1}),
    "idle_period": ({_EMPTY: 1}, {_STARTS: 1}),
    "loss_periods": ({_STAYS: 1}, {_STARTS: 1}),
    "loss_volume": ({_LOST: 1}, {_STARTS: 1}),
    "loss_time": ({_FULL: 1}, {_STARTS: 1}),
}
# Shares of the long batches. With an event in fewer, the batches could not show what the fit misses of it.
_OFTEN, _SOMETIMES = 0.5, 0.2
_MOST_TESTED = 8  # features
FEWEST_JUMPS = 5_000  # that carry a martingale's variance; with fewer, its sum is not near enough to normal


class Estimates:
    """What the controls of a run give. The fit is made on first use."""

    def __init__(self, design: Design, tallies: Sequence[Tallies]) -> None:
        self._design = design
        self._controls = np.concatenate([each.controls for each in tallies])
        self._totals = np.concatenate([each.totals for each in tallies])
        self._edges = np.concatenate([each.edges for each in tallies])
        self._state_times = np.sum([each.state_times for each in tallies], axis=0)
        extremes = np.concatenate([each.extremes for each in tallies])
        self._farthest = float(np.abs(extremes - design.layout.home).max())
        self._batches = len(self._edges)
        self._kept_to_table = not np.isnan(self._state_times).any()

    def series(self, name: str) -> list[Series]:
        """Return the controlled statistics of a measure that the model has, but none that the run seldom saw."""
        if name not in _RATIOS or self._fitted is None:
            return []
        numerator, denominator = _RATIOS[name]
        found = []
        if self._is_seen(numerator, _SOMETIMES) and self._is_seen(denominator, _OFTEN):
            found.append(self._ratio(self._fitted, name, math.nan, numerator, denominator))
        if name == "level":
            for column, point in enumerate(self._design.tail_points.tolist(), start=AREA + 1):
                if self._is_seen({column: 1}, _SOMETIMES) and self._is_seen({_TIME: 1, column: -1}, _SOMETIMES):
                    found.append(self._ratio(self._fitted, name, point, {column: 1}, denominator))
        return found

    @cached_property
    def _fitted(self) -> Fitted | None:
        at_home, at_far_end = (_EMPTY, _FULL) if self._design.layout.home == 0 else (_FULL, _EMPTY)
        if not (self._kept_to_table and self._is_seen({at_home: 1}, _OFTEN)):
            return None
        meets_far_end = self._is_seen({at_far_end: 1}, _OFTEN)
        with np.errstate(all="ignore"):
            coverage = Coverage(self._design, self._state_times, self._farthest, meets_far_end=meets_far_end)
            probes = probes_of(self._design, coverage) if coverage.reach < math.inf else None
            if probes is None or not _can_be_squared(self._controls, self._totals, *probes.rates):
                return None
            floors = Floors(self._design, coverage, probes)
            return cross_fitted(self._controls, self._totals, self._batches, probes, floors)

    def _is_seen(self, terms: Sum, share: float) -> bool:
        long_batches = self._totals.reshape(self._batches // MERGED, -1, self._totals.shape[1]).sum(1)
        sums = _summed(long_batches, terms)
        rounding = 1e-12 * np.abs(long_batches[:, list(terms)]).max(1)
        return bool(np.mean(np.abs(sums) > rounding) >= share)

    def _ratio(self, fitted: Fitted, name: str, point: float, numerator: Sum, denominator: Sum) -> Series:
        statistic = measure_of(name).statistic if math.isnan(point) else "sf"
        totals = _summed(fitted.totals, numerator)
        weights = _summed(fitted.totals, denominator)
        series = Series(name, statistic, point, totals, weights, sampling="controlled")
        floor = fitted.floors[list(numerator)].sum() + abs(series.estimate) * fitted.floors[list(denominator)].sum()
        return series._replace(floor=float(floor / abs(weights.sum())))

    def martingales(self) -> Iterator[Series]:
        """Yield sums of Dynkin's formula, whose means are 0 if the path moves at the model's rates.

        For each feature h of the state, g is h, and h times a function that runs from -1/2 at low levels to 1/2.
        """
        if not self._kept_to_table:
            return
        design = self._design
        levels, states = self._edges.reshape(-1, 2).T
        g = design.basis.at(levels).T[:, :, None] * design.features[states.astype(int)][:, None, :]
        changes = g[1::2] - g[::2]
        integrals = self._controls[:, : design.products].reshape(self._batches, -1, *changes.shape[1:]).sum(1)
        sums = changes - integrals  # batch, function of the level, feature
        of_state = sums[:, 0] / design.basis.constant
        of_both = sums[:, design.basis.middle_ramp] - of_state / 2
        times = self._totals[:, _TIME].reshape(self._batches, -1).sum(1)

        sources, targets = design.driver.chain.rates.nonzero()
        counts = self._least_counts(sources, targets)
        for feature in range(1, min(design.features.shape[1], _MOST_TESTED + 1)):
            jumps = np.abs(design.features[targets, feature] - design.features[sources, feature])
            if (counts @ jumps**2) ** 2 <= FEWEST_JUMPS * (counts @ jumps**4):
                continue
            for label, totals in ((f"control {feature}", of_state), (f"control {feature} by level", of_both)):
                yield Series(label, "value", math.nan, totals[:, feature], times)

    def _least_counts(self, sources: Array, targets: Array) -> Array:
        """The expected number of each jump, had its state spent as long as it could where the jump is slowest."""
        if not len(sources):
            return np.zeros(0)
        time, at_floor, at_top = self._totals[:, [_TIME, _EMPTY, _FULL]].sum(0)
        zone_times = np.array([at_floor, max(time - at_floor - at_top, 0), at_top])
        rates = np.array([each[sources, targets] for each in self._design.rates_by_zone])
        left = self._state_times[sources]
        counts = np.zeros(len(sources))
        for zones in np.argsort(rates, axis=0):
            spent = np.minimum(left, zone_times[zones])
            counts += spent * rates[zones, np.arange(len(sources))]
            left = left - spent
        return counts


def _summed(totals: Array, terms: Sum) -> Array:
    return np.asarray(totals[:, list(terms)] @ np.array(list(terms.values()), dtype=float))


def _can_be_squared(*arrays: Array) -> bool:
    return all(np.square(each).sum() < np.inf for each in arrays)
