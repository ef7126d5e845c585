"""The compiled engine's recorder: it follows the level through blocks of sojourns, and keeps only sums."""

import numpy as np

from fluidq._types import Array
from fluidq.simulate._sojourns import ROW, Block, Jumps, Pieces, Sojourns
from fluidq.simulate.compiled._averages import record_averages, record_delay, record_jumps, record_regimes
from fluidq.simulate.compiled._course import Course, adopt, follow
from fluidq.simulate.compiled._periods import Periods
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
        self._course = Course(levels=np.empty(BLOCK + 1), rooms=np.empty(BLOCK + 1), moving=np.empty(BLOCK))
        self._periods = Periods(level, most_sojourns=BLOCK)
        self._waits = Waits(level)

    @property
    def level(self) -> float:
        """The level of a fluid after the last block."""
        return self._level

    def record(self, block: Block, sums: Array) -> None:
        """Add a block of at most BLOCK sojourns to one batch's sums."""
        points = self._points
        if isinstance(block, Jumps):
            record_jumps(block, self.top, points, sums)
            return
        course = self._follow(block)
        record_averages(block.duration, block.net, block.inflow, self.top, course, points, sums)
        self._periods.record(block.duration, block.net, course, points, sums)
        if isinstance(block, Pieces):
            record_regimes(block.duration, block.regime, block.switches, points, sums)
        if self._capacity is None:
            delay = ROW["delay"]
            self._waits.record(block.duration, block.inflow, block.outflow, course, points[delay], sums[delay])
        elif self._capacity > 0:
            record_delay(block.duration, block.inflow, self.top, float(self._capacity), course, points, sums)

    def _follow(self, block: Sojourns | Pieces) -> Course:
        count = len(block.duration)
        levels, rooms, moving = self._course
        course = Course(levels=levels[: count + 1], rooms=rooms[: count + 1], moving=moving[:count])
        levels[0] = self._level
        rooms[0] = self._room
        if isinstance(block, Pieces):
            adopt(block.duration, block.level, block.room, course)
        else:
            follow(block.duration, block.net, self.top, course)
        self._level = float(levels[count])
        self._room = float(rooms[count])
        return course
