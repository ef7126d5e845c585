"""The definition of a path with jumps and noise, as a SimPy process."""

import math
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.models import MarkovFluid
from fluidq.simulate._sojourns import OUTCOME, SNAP, Aim
from fluidq.simulate._starts import Starts
from fluidq.simulate.levy._steps import (
    FINEST_EXTREME,
    JUMP,
    NOISY,
    STAYS_BETWEEN_READINGS,
    STEP,
    STRAIGHT,
    Step,
    event_rates,
    pools_of_sizes,
)
from fluidq.simulate.levy.brownian import DECAYS, bridge_extremes, least_rate, longest_step, passage_time, wiener_hopf
from fluidq.simulate.reference import Buffer, Flow, Process, Ways, World, ways_by_state


class Player:
    """Plays paths of one model, one after another. Noisy steps are `grain` times as long as they could be."""

    def __init__(
        self, model: MarkovFluid, rng: np.random.Generator, tick: Callable[[int], None], grain: float = 1.0
    ) -> None:
        def events(generator: Array | None) -> Callable[[int], Ways] | None:
            return None if generator is None else ways_by_state(event_rates(model, generator))

        self.model = model
        self.grain = grain
        self.world = World(rng, 0, tick)
        self.sizes = [chain.from_iterable(pools) for pools in pools_of_sizes(model, rng)]
        self.in_regime = [ways_by_state(event_rates(model, setting.generator)) for setting in model.settings]
        self.if_empty = events(model.empty_generator)
        self.if_full = events(model.full_generator)
        self.on_empty = None if model.on_empty is None else ways_by_state(model.on_empty)
        self.on_full = None if model.on_full is None else ways_by_state(model.on_full)

    def begin(self, starts: Starts, aim: Aim) -> None:
        """Line up a path from each start."""
        self._paths = (_Path(self, state, aim) for state in starts.state.tolist())
        self._steps = chain.from_iterable(self._paths)

    def steps(self, count: int) -> Array:
        """Return the next `count` steps, or fewer if the paths are over."""
        return np.array(list(islice(self._steps, count)), STEP)

    def outcomes(self) -> Array:
        """Play all the paths to their ends, and return an OUTCOME for each."""
        return np.array([path.outcome() for path in self._paths], OUTCOME)


class _Side(NamedTuple):
    """The path on one side of a threshold, until its clock rings: its push at the threshold, and then its rise."""

    regime: int
    push: float
    mean_rise: float
    speed: float
    variance: float
    rate: float


class _Path:
    """One path. It has the fields of an OUTCOME as attributes."""

    def __init__(self, player: Player, state: int, aim: Aim) -> None:
        self._player = player
        self._rng = player.world.rng
        self._settings = player.model.settings
        self._buffer = Buffer(player.model, aim.level)
        self._aim = aim
        self._state = state
        self._left = 0.0  # of the sojourn, in mean stays, since the rates may change within it
        self._to_reading = 1.0  # in spacings of the readings of a noisy level
        self.level = self.highest = self.lowest = aim.level
        self.room = self._buffer.room
        self.time = self.lost = self.empty_time = 0.0
        self.pieces = self.sojourns = 0

    def __iter__(self) -> Iterator[Step]:
        steps = self._player.world.run(self._process())
        while not self._is_over():
            step = next(steps)
            self._observe(step)
            yield step

    def outcome(self) -> tuple[float, ...]:
        for _ in self:
            pass
        return tuple(getattr(self, name) for name in OUTCOME.names or ())

    def _process(self) -> Process:
        player, buffer, rng = self._player, self._buffer, self._rng
        jump = uniform = 0.0
        while True:
            if jump:
                step, jump = self._jump(jump), 0.0
            else:
                if self._left == 0:
                    self._left, uniform = rng.standard_exponential(), rng.random()
                    self.sojourns += 1
                step, ways = self._in_time()
                if self._left == 0:
                    stream, self._state = divmod(ways.pick(uniform), player.model.size)
                    jump = float(next(player.sizes[stream - 1])) if stream else 0.0
            if player.on_empty and buffer.level == 0 < self.level:
                self._state = player.on_empty(self._state).pick(rng.random())
            elif player.on_full and buffer.room == 0 < self.room:
                self._state = player.on_full(self._state).pick(rng.random())
            player.world.log(step)
            yield player.world.env.timeout(step.duration)

    def _in_time(self) -> tuple[Step, Ways]:
        """Make a step that takes time. Return it, and the ways out of the state that are in force at its end."""
        buffer = self._buffer
        regime = buffer.regime
        flow = self._flow(regime)
        is_on_threshold = buffer.way(rises=True) == 0 < buffer.room
        if not is_on_threshold or (self._variance(regime) == 0 and flow.net <= 0):
            return self._noisy() if self._variance(regime) > 0 else self._straight(flow)
        above = self._flow(regime + 1)
        if self._variance(regime + 1) > 0 or (self._variance(regime) > 0 and above.net < 0):
            return self._from_threshold()
        # Noise below presses on the threshold, as a rising rate does.
        below = flow if self._variance(regime) == 0 else Flow(net=1.0)
        return self._straight(buffer.settle(lambda each: below if each == regime else above))

    def _straight(self, flow: Flow) -> tuple[Step, Ways]:
        ways = self._ways()
        piece = self._buffer.move(self._state, flow, min(self._left / ways.rate, self._aim.cutoff - self.time))
        self._use_up(piece.duration, ways)
        rise = flow.net * piece.duration
        is_held = self.level == piece.level == 0 or self.room == piece.room == 0
        step = self._step(STRAIGHT, flow, piece.duration, piece.duration, rise, cut=rise if is_held else 0.0)
        return step._replace(regime=piece.regime, switches=piece.switches), ways

    def _jump(self, size: float) -> Step:
        regime = self._buffer.regime
        step = self._step(JUMP, Flow(net=0.0), 0.0, 0.0, size, cut=self._shift(size))
        return step._replace(switches=max(step.regime - regime, 0))

    def _noisy(self) -> tuple[Step, Ways]:
        """Draw the increment and then the bridge's extremes, which say whether it met an end of its band.

        An end of the buffer reflects it: the push is what the extreme lies beyond (Skorokhod). At a threshold, or at an
        end that the path awaits, the step stops. The bridge's first passage is the time h s / (h + s), where s is that
        of Brownian motion at the speed of the bridge's last distance over its length h.
        """
        buffer, aim, rng = self._buffer, self._aim, self._rng
        regime = buffer.regime
        flow, variance, ways = self._flow(regime), self._variance(regime), self._player.in_regime[regime](self._state)
        down, up = buffer.way(rises=False), buffer.way(rises=True)
        height = min(down + up, self._to_extremes(down, up, variance, ways.rate))
        spacing = min(longest_step(height, flow.net, variance), STAYS_BETWEEN_READINGS / ways.rate, aim.cutoff)
        spacing *= self._player.grain
        time = min(self._left / ways.rate, aim.cutoff - self.time, self._to_reading * spacing)
        rise = flow.net * time + math.sqrt(variance * time) * rng.standard_normal()
        least, most = bridge_extremes(rise, variance * time, rng.random())

        cut = 0.0
        falls = least <= -down
        if not falls and most < up:
            self._shift(rise)
        elif self._reflects(falls):
            extreme = least if falls else most
            cut = self._shift(extreme) + self._shift(rise - extreme)
        else:
            way = -down if falls else up
            passage = passage_time(abs(way), abs(rise - way) / time, variance, rng.standard_normal(), rng.random())
            time, rise = time * passage / (time + passage), way
            least, most = min(way, 0.0), max(way, 0.0)
            self._shift(way)

        self._use_up(time, ways)
        is_read = time == self._to_reading * spacing
        self._to_reading = 1.0 if is_read else (self._to_reading * spacing - time) / spacing
        step = self._step(NOISY, flow, time, spacing if is_read else 0.0, rise, cut)
        return step._replace(
            switches=max(step.regime - regime, 0),
            lowest=min(step.lowest, self.level + max(least, -down)),
            highest=max(step.highest, min(self.level + min(most, up), self._player.model.top)),
        ), ways

    def _reflects(self, falls: bool) -> bool:
        """Whether the band ends, in one direction, at an end of the buffer that the path does not await."""
        regime = self._buffer.regime
        if falls:
            return regime == 0 and not self._aim.stops_at_empty
        is_highest = not any(each.has_begun_at(self._player.model.top) for each in self._settings[regime + 1 :])
        return is_highest and not self._aim.stops_at_full

    def _from_threshold(self) -> tuple[Step, Ways]:
        """Leave a threshold to which the path returns from both sides, and so crosses infinitely often.

        The time on each side makes a path that is reflected at the threshold, and the two are pushed equally (Tanaka's
        formula). Each has an exponential clock. The step ends on the side whose clock rings after the lesser push.
        """
        rng = self._rng
        below, above = (self._side(rises) for rises in (False, True))
        ringing, other = (above, below) if above.push < below.push else (below, above)
        distance = ringing.mean_rise * rng.standard_exponential()
        time = passage_time(
            ringing.push + distance, ringing.speed, ringing.variance, rng.standard_normal(), rng.random()
        )
        time += passage_time(ringing.push, other.speed, other.variance, rng.standard_normal(), rng.random())
        ways = self._ways_on_side(ringing.regime)
        if rng.random() * ringing.rate < ways.rate:
            self._left = 0.0
        rise = distance if ringing is above else -distance
        self._shift(rise)
        time = min(time, self._aim.cutoff - self.time)
        return self._step(NOISY, self._flow(ringing.regime), time, 1 / ringing.rate, rise, cut=0.0), ways

    def _side(self, rises: bool) -> _Side:
        """Draw a side's push. Its clock rings at the driver's events, and so often besides that nothing else is met."""
        regime = self._buffer.regime + rises
        variance, rate = self._variance(regime), self._ways_on_side(regime).rate
        drift = self._flow(regime).net * (1 if rises else -1)
        ceiling = min([self._player.model.top, *(each.above for each in self._settings[regime + 1 :])])
        height = ceiling - self.level if rises else self._buffer.way(rises=False)
        height = min(height, self._to_extremes(0.0, 0.0, variance, rate))
        rate += least_rate(height, drift, variance) + DECAYS / (self._aim.cutoff - self.time)
        mean_push, mean_rise, speed = wiener_hopf(drift, variance, rate)
        return _Side(regime, mean_push * self._rng.standard_exponential(), mean_rise, speed, variance, rate)

    def _to_extremes(self, down: float, up: float, variance: float, rate: float) -> float:
        """Return the height from an end of the band to the opposite extreme so far, if the path is to show those."""
        aim = self._aim
        if aim.cutoff == math.inf or aim.stops_at_empty or aim.stops_at_full:
            return math.inf
        finest = FINEST_EXTREME * math.sqrt(variance * min(1 / rate, aim.cutoff))
        to_highest = self.highest - self.level + down if self.highest < self._player.model.top else math.inf
        to_lowest = self.level - self.lowest + up if self.lowest > 0 else math.inf
        return max(min(to_highest, to_lowest), finest)

    def _shift(self, volume: float) -> float:
        """Move the level at once, through the regimes that a steady move would meet. Return what an end cuts off."""
        buffer = self._buffer
        flow = Flow(net=math.copysign(1.0, volume))
        left = abs(volume)
        while left > 0 and (buffer.room if volume > 0 else buffer.level) > 0:
            left -= buffer.move(self._state, buffer.settle(lambda _: flow), left).duration
        return flow.net * left

    def _step(self, kind: int, flow: Flow, duration: float, weight: float, rise: float, cut: float) -> Step:
        """Return the step that has brought the buffer to where it is. `cut` is what an end cut off its rise."""
        buffer = self._buffer
        return Step(
            *(kind, self._state, buffer.regime, 0, duration, weight, *flow, rise),
            lost=max(cut, 0.0),
            short=max(-cut, 0.0),
            level=buffer.level,
            room=buffer.room,
            lowest=min(self.level, buffer.level) if cut >= 0 else 0.0,
            highest=max(self.level, buffer.level) if cut <= 0 else self._player.model.top,
        )

    def _use_up(self, time: float, ways: Ways) -> None:
        self._left = (self._left / ways.rate - time) * ways.rate

    def _flow(self, regime: int) -> Flow:
        setting = self._settings[regime]
        flows = () if setting.flows is None else setting.flows
        return Flow(*(float(rates[self._state]) for rates in (setting.net, *flows)))

    def _variance(self, regime: int) -> float:
        return float(self._settings[regime].variances[self._state])

    def _ways(self) -> Ways:
        """Return the ways out of a state without noise. Those of the ends go by the rates of the regime."""
        player, buffer = self._player, self._buffer
        rate = self._flow(buffer.regime).net
        if player.if_empty and buffer.level == 0 and rate <= 0:
            return player.if_empty(self._state)
        if player.if_full and buffer.room == 0 and rate >= 0:
            return player.if_full(self._state)
        return player.in_regime[buffer.regime](self._state)

    def _ways_on_side(self, regime: int) -> Ways:
        """A side without noise spends its time on the threshold, which belongs to the regime below."""
        return self._player.in_regime[regime if self._variance(regime) > 0 else self._buffer.regime](self._state)

    def _observe(self, step: Step) -> None:
        self.empty_time += step.weight * (self.level == step.level == 0)
        self.time += step.duration
        self.level, self.room = step.level, step.room
        self.lowest = min(self.lowest, step.lowest)
        self.highest = max(self.highest, step.highest)
        self.lost += step.lost
        self.pieces += 1

    def _is_over(self) -> bool:
        aim = self._aim
        return (
            self.time >= (1 - SNAP) * aim.cutoff
            or (aim.stops_at_empty and self.level == 0)
            or (aim.stops_at_full and self.room == 0)
            or self.pieces >= aim.most_pieces
        )
