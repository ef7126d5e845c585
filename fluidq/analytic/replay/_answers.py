"""The measures of a replay: sums over its passes, laws along its path, and outcomes of the paths from each day."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fluidq._types import Array
from fluidq.analytic._answers import Answers
from fluidq.analytic.distributions import Distribution, Estimate, Tails
from fluidq.analytic.replay._kernel import Totals
from fluidq.analytic.replay._mixture import ACCURACY, Mixture
from fluidq.analytic.replay._store import Passes, Path, Store
from fluidq.models import Model, Recorded

# Each number of the long run is one field of Totals over another.
_RATIOS: Mapping[str, tuple[str, str]] = {
    "drift": ("rise", "time"),
    "p_empty": ("time_empty", "time"),
    "p_full": ("time_full", "time"),
    "loss_rate": ("spilt", "time"),
    "loss_fraction": ("spilt", "supplied"),
    "shortfall_rate": ("unmet", "time"),
    "shortfall_fraction": ("unmet", "demanded"),
    "p_shortfall": ("time_short", "time"),
    "failed_steps": ("failed_rows", "rows"),
    "switch_rate": ("switches", "time"),
}
_OF_PERIODS = ("busy_period", "idle_period", "peak")


def prepare(model: Model) -> Callable[[float], Answers]:
    """Return what starts the method. It has no tolerance."""
    assert isinstance(model, Recorded)
    return lambda _: Replay(Store.of(model)).played()


class Replay(Answers):
    """What a store does on its record. A passage from the start is awaited for `patience` seconds."""

    def __init__(self, store: Store, patience: float = math.inf) -> None:
        self.store = store
        self._patience = patience

    @cached_property
    def passes(self) -> Passes:
        """The passes that the long run is taken over."""
        return self.store.passes()

    @cached_property
    def path(self) -> Path:
        """The level through those passes."""
        return self.store.path(self.passes.each)

    def played(self) -> "Replay":
        """Play now, so that `solve` raises what there is to raise."""
        self.approximate = not self.passes.exact
        return self

    def details(self) -> dict[str, Any]:
        return {"rows": self.store.timeline.row_count, "passes": len(self.passes.each)}

    def covers(self, measure: str) -> bool:
        return measure in _RATIOS or super().covers(measure)

    def why_not(self, measure: str) -> str | None:
        if measure in _OF_PERIODS and not len(self._periods[measure]):
            return "the record holds no whole period between two times at level 0"
        return None

    def get(self, measure: str) -> Estimate | Distribution:
        if measure in _RATIOS:
            return self.ratio(measure)
        answer = super().get(measure)
        if self.store.start is None and not self.passes.exact:  # the passes end within one of the pump's cycles
            assert isinstance(answer, Mixture)
            answer.doubt = 1 / sum(each.totals.switches for each in self.passes.each)
        return answer

    def ratio(self, measure: str) -> Estimate:
        """Return a number. Where the passes closed no cycle, its error is the furthest that any one lies from it."""
        top, bottom = _RATIOS[measure]
        totals = [each.totals for each in self.passes.each]
        tops = [getattr(each, top) for each in totals]
        bottoms = [self.store.timeline.row_count if bottom == "rows" else getattr(each, bottom) for each in totals]
        if not all(bottoms):  # nothing was supplied, or nothing demanded
            return Estimate(0.0, 0.0)
        value = sum(tops) / sum(bottoms)
        if not self.passes.exact:
            return Estimate(value, float(np.abs(np.divide(tops, bottoms) - value).max()))
        if top in ("failed_rows", "switches"):
            return Estimate(value, 0.0)
        return Estimate(value, ACCURACY * (totals[0].travel / totals[0].time if top == "rise" else value))

    @property
    def level(self) -> Distribution:
        return Mixture(self.path.first, self.path.last, self.path.length)

    @property
    def regime(self) -> Distribution:
        return Mixture(self.path.regime, weights=self.path.length, whole=True)

    @property
    def busy_period(self) -> Distribution:
        return Mixture(self._periods["busy_period"])

    @property
    def idle_period(self) -> Distribution:
        return Mixture(self._periods["idle_period"])

    @property
    def peak(self) -> Distribution:
        return Mixture(self._periods["peak"])

    @cached_property
    def _periods(self) -> dict[str, Array]:
        """A busy period, and the idle one after it, count if the next busy period begins. A cycle wraps round."""
        path = self.path
        begins = np.flatnonzero((path.first == 0) & (path.last > 0))
        if not len(begins):
            return dict.fromkeys(_OF_PERIODS, np.zeros(0))
        wraps = self.store.start is None and self.passes.exact
        order = np.roll(np.arange(len(path.time)), -begins[0]) if wraps else np.arange(begins[0], begins[-1])
        firsts = (begins if wraps else begins[:-1]) - begins[0]
        is_idle = (path.first[order] == 0) & (path.last[order] == 0)
        return {
            "busy_period": np.add.reduceat(path.length[order] * ~is_idle, firsts),
            "idle_period": np.add.reduceat(path.length[order] * is_idle, firsts),
            "peak": np.maximum.reduceat(path.last[order], firsts),
        }

    @property
    def time_to_empty(self) -> Distribution:
        return self._time_to(0.0)

    @property
    def time_to_full(self) -> Distribution:
        return self._time_to(self.store.buffer)

    def _time_to(self, level: float) -> Distribution:
        """A path that reaches the end of the record first counts as one on which the time never comes."""
        paths = self.store.from_each_day(self._patience, stops=(level, level))
        return Mixture(np.where(paths.level == level, paths.time, math.inf))

    @property
    def p_full_first(self) -> Estimate:
        top = self.store.buffer
        return _mean(self.store.from_each_day(stops=(0.0, top)).level == top)

    @cached_property
    def _to_the_horizon(self) -> Any:
        assert self.store.model.horizon is not None
        totals: Totals = self.store.from_each_day(self.store.model.horizon)
        return totals

    @property
    def final_level(self) -> Distribution:
        return _FinalLevel(self.store, self._to_the_horizon.level)

    @property
    def highest_level(self) -> Distribution:
        return Mixture(self._to_the_horizon.highest)

    @property
    def lowest_level(self) -> Distribution:
        return Mixture(self._to_the_horizon.lowest)

    @property
    def total_loss(self) -> Estimate:
        return _mean(self._to_the_horizon.spilt)

    @property
    def total_empty_time(self) -> Estimate:
        return _mean(self._to_the_horizon.time_empty)


class _FinalLevel(Mixture):
    def __init__(self, store: Store, levels: Array) -> None:
        super().__init__(levels)
        self._store = store

    def tails_over_time(self, times: Array, levels: Array) -> Tails:
        """Return the tails at other times than the horizon: a row a time, and a column a level."""
        rows = [Mixture(np.asarray(self._store.from_each_day(time).level)).tails_at(levels) for time in times]
        return Tails(*np.stack(rows, axis=1))


def _mean(outcomes: Any) -> Estimate:
    mean = float(np.mean(outcomes))
    return Estimate(mean, ACCURACY * mean)
