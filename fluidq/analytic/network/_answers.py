"""The measures that the network gives: those of the steady state, and those from a start."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from fluidq._chains import recurrent_states
from fluidq._errors import UnstableError
from fluidq.analytic._answers import Answers
from fluidq.analytic.distributions import Constant, Distribution, Estimate
from fluidq.analytic.drivers import Chain, WhileEmpty
from fluidq.analytic.network import _horizon, _periods
from fluidq.analytic.network._extremes import Extreme
from fluidq.analytic.network._passage import Passage, p_full_first
from fluidq.analytic.network._steady import FLOOR, RegimeCount, StationaryLevel, StationaryOccupancy
from fluidq.analytic.network._transient import TransientProblem
from fluidq.analytic.network.graph import Buffer, InitialLaw, Layout, Stop, seconds_for
from fluidq.analytic.slabs import Doubling
from fluidq.measures import measure_of
from fluidq.models import NO_STEADY_STATE

_SLOW_SEARCH = 20.0  # seconds; a longer search for oscillating modes is not made only to forecast a value's time
_WITH_OWN_NETWORK = ("busy_period", "loss_periods", "loss_volume", "loss_time")


class _OfBuffer(Answers):
    def __init__(self, buffer: Buffer) -> None:
        self._buffer = buffer

    @property
    def states(self) -> Sequence[str]:
        return self._buffer.names

    def details(self) -> dict[str, Any]:
        return {"states": self._buffer.size}


class InSteadyState(_OfBuffer):
    """The stationary measures of a buffer with regimes, rules at its ends, jumps or noise."""

    def __init__(self, buffer: Buffer) -> None:
        if buffer.top == math.inf:
            buffer.bands[-1].require_stable()
        super().__init__(buffer)

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self._buffer, FLOOR)  # the one closed class can be reached from anywhere

    @cached_property
    def _steady(self) -> StationaryOccupancy:
        return StationaryOccupancy(self._layout)

    def seconds_for(self, measure: str) -> float:
        """The steady state's own network is not counted, as every measure needs it."""
        return seconds_for(self._layout) if measure in _WITH_OWN_NETWORK else 0.0

    def _number(self, value: float) -> Estimate:
        return Estimate(value, self._buffer.accuracy * value)

    @property
    def drift(self) -> Estimate:
        """Between the ends the level falls as much as it rises, which leaves the net rates at the ends."""
        lost = self.loss_rate.value
        unmet = self.shortfall_rate.value
        return Estimate(lost - unmet, self._buffer.accuracy * (lost + unmet))

    @property
    def p_empty(self) -> Estimate:
        return self._number(min(float(self._steady.occupancy.time_at(0.0)), 1.0))

    @property
    def p_full(self) -> Estimate:
        return self._number(min(float(self._steady.occupancy.time_at(self._buffer.top)), 1.0))

    @property
    def loss_rate(self) -> Estimate:
        return self._number(float(self._steady.occupancy.loss()))

    @property
    def loss_fraction(self) -> Estimate:
        offered, _ = self._steady.flows
        return self._fraction(self.loss_rate.value, offered)

    @property
    def shortfall_rate(self) -> Estimate:
        return self._number(float(self._steady.occupancy.shortfall()))

    @property
    def shortfall_fraction(self) -> Estimate:
        _, demanded = self._steady.flows
        return self._fraction(self.shortfall_rate.value, demanded)

    @property
    def p_shortfall(self) -> Estimate:
        return self._number(min(self._steady.p_shortfall(), 1.0))

    def _fraction(self, part: float, whole: float) -> Estimate:
        """What the reflection of noise pushes is no part of the flows, so with noise the ratio may be over 1."""
        ratio = part / whole if part and whole else 0.0
        is_noisy = any(band.is_noisy.any() for band in self._buffer.bands)
        return self._number(ratio if is_noisy else min(ratio, 1.0))

    @property
    def switch_rate(self) -> Estimate:
        return self._number(self._steady.switch_rate())

    @cached_property
    def level(self) -> Distribution:
        return StationaryLevel(self._steady)

    @cached_property
    def regime(self) -> Distribution:
        return RegimeCount(self._steady)

    @cached_property
    def _busy(self) -> TransientProblem:
        return _periods.busy_problem(self._steady)

    @cached_property
    def busy_period(self) -> Distribution:
        return Passage(self._busy, Stop.BELOW)

    @cached_property
    def idle_period(self) -> Distribution:
        return _periods.idle_period(self._steady)

    @cached_property
    def peak(self) -> Distribution:
        return _periods.BusyPeriodMaximum(self._busy)

    @cached_property
    def _losses(self) -> _periods.Losses:
        return _periods.Losses(self._steady, self._busy.source.law)

    @cached_property
    def loss_periods(self) -> Distribution:
        return self._losses.periods()

    @cached_property
    def loss_volume(self) -> Distribution:
        return self._losses.volume()

    @cached_property
    def loss_time(self) -> Distribution:
        return self._losses.time()


class WithJumps(InSteadyState):
    """A buffer with jumps that does not react to its level. Its valleys and peaks are those of the fluid embedding."""

    @cached_property
    def _embedded(self) -> Doubling:
        buffer = self._buffer
        [band] = buffer.bands
        empty = None
        if buffer.floor.off is not None:
            [(busy, idle)] = recurrent_states(band.off, buffer.floor.off, band.rates)
            empty = WhileEmpty(buffer.floor.off, busy, idle)
        return Doubling(Chain(band.off, band.rates, buffer.top, names=(), empty=empty))

    @cached_property
    def valley(self) -> Distribution:
        return self._embedded.valley

    @cached_property
    def peak_count(self) -> Distribution:
        return self._embedded.peak_count


class FromStart(_OfBuffer):
    """The measures of the paths from a source. Those up to the horizon are asked for only if there is one."""

    def __init__(self, buffer: Buffer, source: InitialLaw, horizon: float | None) -> None:
        super().__init__(buffer)
        self._source = source
        self._horizon = math.nan if horizon is None else horizon

    @cached_property
    def _problem(self) -> TransientProblem:
        return TransientProblem(self._buffer, self._source)

    def seconds_for(self, measure: str) -> float:
        problem = self._problem
        if "horizon" not in measure_of(measure).needs:
            return problem.seconds  # a passage needs one network before it can give anything
        search = problem.seconds * problem.modes.terms_to_seek(self._horizon)
        return search if search > _SLOW_SEARCH else problem.seconds_at(self._horizon)

    @cached_property
    def time_to_empty(self) -> Distribution:
        return Constant(0.0) if self._problem.start == 0 else Passage(self._problem, Stop.BELOW)

    @cached_property
    def time_to_full(self) -> Distribution:
        return Constant(0.0) if self._problem.start == self._buffer.top else Passage(self._problem, Stop.ABOVE)

    @cached_property
    def p_full_first(self) -> Estimate:
        return p_full_first(self._problem)

    @cached_property
    def final_level(self) -> Distribution:
        return _horizon.FinalLevel(self._problem, self._horizon)

    @cached_property
    def highest_level(self) -> Distribution:
        return Extreme(self._problem, self._horizon, highest=True)

    @cached_property
    def lowest_level(self) -> Distribution:
        return Extreme(self._problem, self._horizon, highest=False)

    @cached_property
    def total_loss(self) -> Estimate:
        return _horizon.total_loss(self._problem, self._horizon)

    @cached_property
    def total_empty_time(self) -> Estimate:
        return _horizon.total_empty_time(self._problem, self._horizon)


class Combined(Answers):
    """The answers from a start, if the model has one, beside those of the steady state, which it then need not have."""

    def __init__(self, long_run: Callable[[], Answers], paths: Answers | None, *, reacts: bool) -> None:
        self._start_long_run = long_run
        self._paths = paths
        self._reacts = reacts
        self._asked = paths or self._long_run

    @cached_property
    def _long_run(self) -> Answers | None:
        try:
            answers = self._start_long_run()
            if self._paths is not None:
                answers.require_steady_state()
        except UnstableError:
            if self._paths is None:
                raise
            return None
        return answers

    def _part_for(self, measure: str) -> Answers | None:
        return self._paths if measure_of(measure).over == "paths" else self._long_run

    @property
    def states(self) -> Sequence[str]:
        part = self._long_run or self._paths
        assert part is not None
        return part.states

    def covers(self, measure: str) -> bool:
        part = self._part_for(measure)
        return part is not None and part.covers(measure)

    def why_not(self, measure: str) -> str | None:
        if measure_of(measure).over == "paths" or self.covers(measure):
            return None
        if self._long_run is None:
            return NO_STEADY_STATE
        if self._reacts:
            return f"no method gives {measure} for a model with regimes or rules at the ends; `simulate` does"
        return None

    def seconds_for(self, measure: str) -> float:
        part = self._part_for(measure)
        return 0.0 if part is None else part.seconds_for(measure)

    def get(self, measure: str) -> Estimate | Distribution:
        self._asked = self._part_for(measure)
        assert self._asked is not None
        return self._asked.get(measure)

    def details(self) -> dict[str, Any]:
        assert self._asked is not None
        return self._asked.details()
