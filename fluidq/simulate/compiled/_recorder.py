"""The compiled engine's recorder: it follows the level through blocks of sojourns, and keeps only sums."""

import numpy as np

from fluidq._types import Array
from fluidq.simulate._counted import Reading
from fluidq.simulate._sojourns import ROW, Block, Jumps, Pieces, Sojourns
from fluidq.simulate.compiled._averages import record_averages, record_delay, record_jumps, record_regimes
from fluidq.simulate.compiled._periods import Periods
from fluidq.simulate.compiled._trajectory import Trajectory, adopt, follow
from fluidq.simulate.compiled._waits import Waits

BLOCK = 2**14  # sojourns at a time: few enough to stay in the processor's cache, and for Ctrl-C to be prompt


class Recorder:
    """`capacity` is the constant output rate, None if it varies, or 0 if delays are not wanted."""

    def __init__(self, top: float, level: float, points: Array, capacity: float | None) -> None:
        self.top = float(top)
        self._level = float(level)
        self._room = self.top - level
        self._points = points
        self._capacity = capacity
        self._trajectory = Trajectory(levels=np.empty(BLOCK + 1), rooms=np.empty(BLOCK + 1), moving=np.empty(BLOCK))
        self._periods = Periods(level, most_sojourns=BLOCK)
        self._waits = Waits(level)

    @property
    def level(self) -> float:
        """The level of a fluid after the last block."""
        return self._level

    @property
    def trajectory(self) -> Trajectory:
        """The level through the last block. The arrays may be longer than that."""
        return self._trajectory

    def record(self, block: Block, sums: Array) -> None:
        """Add a block of at most BLOCK sojourns to one batch's sums."""
        points = self._points
        if isinstance(block, Jumps):
            record_jumps(block, self.top, points, sums)
            return
        trajectory = self._follow(block)
        record_averages(block.duration, block.net, block.inflow, block.outflow, self.top, trajectory, points, sums)
        self._periods.record(block.duration, block.net, trajectory, points, sums)
        if isinstance(block, Pieces):
            record_regimes(block.duration, block.regime, block.switches, points, sums)
        if self._capacity is None:
            delay = ROW["delay"]
            self._waits.record(block.duration, block.inflow, block.outflow, trajectory, points[delay], sums[delay])
        elif self._capacity > 0:
            record_delay(block.duration, block.inflow, self.top, float(self._capacity), trajectory, points, sums)

    def reading(self, name: str, block: Block, events: int) -> Reading:
        """Return observations of a distribution in the block recorded last, from its first `events` or more."""
        count = min(events, len(block.duration))
        event, duration, state = np.arange(count), block.duration[:count], block.state[:count]
        if isinstance(block, Jumps) or (name == "regime" and isinstance(block, Pieces)):
            values = getattr(block, name)[:count].astype(float)
            return Reading(event, duration, values, values, state)
        if name not in ("level", "delay"):
            return Reading.of_values(self._periods.values(name))
        if name == "delay" and self._capacity is None:
            return self._waited(block)

        # Each sojourn is two observations: the level moves, and is then held at an end.
        before, after = self._trajectory.levels[:count], self._trajectory.levels[1 : count + 1]
        moving = self._trajectory.moving[:count]
        event = np.concatenate([event, event])
        time = np.concatenate([moving, duration - moving])
        low = np.concatenate([np.minimum(before, after), after])
        high = np.concatenate([np.maximum(before, after), after])
        if name == "level":
            return Reading(event, time, low, high, np.concatenate([state, state]))
        assert self._capacity
        inflow = block.inflow[:count]
        accepted = np.concatenate([inflow, np.minimum(inflow, self._capacity)])
        return Reading(event, time * accepted, low / self._capacity, high / self._capacity)

    def _waited(self, block: Sojourns | Pieces) -> Reading:
        """The waits of the fluid that left in the last block, with all that passed an empty buffer as one."""
        count = len(block.duration)
        time_empty = (block.duration - self._trajectory.moving[:count]) * (self._trajectory.levels[1 : count + 1] == 0)
        passed = time_empty @ np.minimum(block.inflow, block.outflow)
        volumes, *ages = self._waits.overlaps
        low, high = np.append(np.minimum(*ages), 0), np.append(np.maximum(*ages), 0)
        return Reading(np.arange(len(low)), np.append(volumes, passed), low, high)

    def _follow(self, block: Sojourns | Pieces) -> Trajectory:
        count = len(block.duration)
        levels, rooms, moving = self._trajectory
        trajectory = Trajectory(levels=levels[: count + 1], rooms=rooms[: count + 1], moving=moving[:count])
        levels[0] = self._level
        rooms[0] = self._room
        if isinstance(block, Pieces):
            adopt(block.duration, block.level, block.room, trajectory)
        else:
            follow(block.duration, block.net, self.top, trajectory)
        self._level = float(levels[count])
        self._room = float(rooms[count])
        return trajectory
