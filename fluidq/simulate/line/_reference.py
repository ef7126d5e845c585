"""The definition of a line, as SimPy processes: one for each machine, and one for each buffer."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from itertools import chain, repeat
from typing import Any

import numpy as np
import simpy

from fluidq._types import Array
from fluidq.models import Line
from fluidq.simulate.line._history import BLOCKED, DOWN, STARVED, WORKING, Durations, History, Totals, instant_of

Process = Generator[simpy.Event, Any, None]


class ReferenceLine:
    """One path of a line from some `levels`, played in stretches. `points` has a row for each buffer."""

    def __init__(self, line: Line, durations: Durations, levels: Array, points: Array) -> None:
        self.levels = levels.astype(float)
        self._line = line
        self._points = points
        self._speeds = line.speeds
        self._instant = instant_of(line)
        self._is_up = np.ones(len(line.machines), dtype=bool)
        self._left = durations.first_uptimes.copy()
        self._find_rates()
        self._since = 0.0
        self._events = 0
        self._pieces: list[tuple[float, Array, Array, Array]] = []
        self._env = simpy.Environment()
        self._machines = [
            self._env.process(self._machine(k, chain.from_iterable(map(durations.more, repeat(k)))))
            for k in range(len(line.machines))
        ]
        self._buffers = [self._env.process(self._buffer(k)) for k in range(len(line.buffers))]

    def history(self, events: int) -> History:
        """Play so many failures and repairs, and return every piece."""
        start = self.levels
        self._events, self._pieces = 0, []
        while self._events < events:
            self._env.step()
        duration, pace, cause, levels = map(np.array, zip(*self._pieces, strict=True))
        return History(duration, pace, cause, np.vstack([start, levels]))

    def totals(self, events: int) -> Totals:
        """Play so many failures and repairs, and read each sum off the path."""
        return self.history(events).totals(self._line, self._points)

    def _machine(self, k: int, durations: Iterator[float]) -> Process:
        while True:
            yield from self._wait(lambda: self._left[k] / self._wear[k] if self._wear[k] else math.inf)
            self._end_piece()
            self._is_up[k] = not self._is_up[k]
            self._left[k] = next(durations)
            self._events += 1
            self._change_rates()

    def _buffer(self, k: int) -> Process:
        def end() -> float:
            return float(self._line.buffers[k]) if self._net[k] > 0 else 0.0

        while True:
            yield from self._wait(lambda: (end() - self.levels[k]) / self._net[k] if self._net[k] else math.inf)
            self._end_piece()
            self.levels[k] = end()
            self._change_rates()

    def _wait(self, time_left: Callable[[], float]) -> Process:
        """Wait for a time that is worked out afresh at each interrupt."""
        while True:
            with suppress(simpy.Interrupt):
                time = time_left()
                yield self._env.timeout(time) if time < math.inf else self._env.event()
                return

    def _end_piece(self) -> None:
        span = self._env.now - self._since
        self._since = self._env.now
        self._left = np.maximum(self._left - self._wear * span, 0)
        levels, top = self.levels + self._net * span, self._line.buffers
        is_at_an_end = np.minimum(levels, top - levels) <= np.abs(self._net) * self._instant
        self.levels = np.where(is_at_an_end, top * (levels > top / 2), levels)
        self._pieces.append((span, self._pace, self._cause, self.levels))

    def _find_rates(self) -> None:
        """A machine's pace is the least capacity among itself and those that it is tied to.

        It is tied upstream through empty buffers, and downstream through full ones.
        """
        capacity = self._speeds * self._is_up
        offer, accepted = np.full((2, len(capacity)), math.inf)
        for k in np.flatnonzero(self.levels == 0):
            offer[k + 1] = min(offer[k], capacity[k])
        for k in np.flatnonzero(self.levels == self._line.buffers)[::-1]:
            accepted[k] = min(accepted[k + 1], capacity[k + 1])
        self._pace = np.minimum(capacity, np.minimum(offer, accepted))
        side = np.where(offer <= accepted, STARVED, BLOCKED)
        self._cause = np.where(self._is_up, np.where(self._pace == capacity, WORKING, side), DOWN).astype(np.int8)
        self._net = self._pace[:-1] - self._pace[1:]
        by_operation = self._is_up & (self._line.failures == "operation")
        self._wear = np.where(by_operation, self._pace / self._speeds, 1.0)  # a repair goes by the clock

    def _change_rates(self) -> None:
        wear, net = self._wear, self._net
        self._find_rates()
        for processes, has_changed in ((self._machines, self._wear != wear), (self._buffers, self._net != net)):
            for k in np.flatnonzero(has_changed):
                if processes[k] is not self._env.active_process:
                    processes[k].interrupt()
