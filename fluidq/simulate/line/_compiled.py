"""The compiled engine of a line: the state that its loop works on, and the draws that the loop asks for."""

import math

import numpy as np

from fluidq._types import Array
from fluidq.models import Line
from fluidq.simulate.line import _kernel as loop
from fluidq.simulate.line._history import DRAWN_AT_ONCE, Durations, History, Totals, instant_of

_TRACED_AT_ONCE = 4096  # pieces
_CLOCKS_AT_ONCE = 16  # that the loop compares in one turn. Clocks that never ring fill up the last


class CompiledLine:
    """One path of a line from some `levels`, played in stretches. `points` has a row for each buffer.

    `with_slopes` follows the derivatives in the buffers' sizes too, which must then all be positive.
    """

    def __init__(
        self, line: Line, durations: Durations, levels: Array, points: Array, with_slopes: bool = False
    ) -> None:
        count = len(line.machines)
        self._durations = durations
        self._by_operation = line.failures == "operation"
        self._pools = np.empty((count, DRAWN_AT_ONCE))
        self._used = np.full(count, DRAWN_AT_ONCE)
        self._points = np.array(points, dtype=float)
        self._beyond = np.zeros(points.shape)
        self._gains = np.zeros((count, count - 1 if with_slopes else 0))
        self._delays = np.zeros((count + 1, self._gains.shape[1]))

        # Each machine starts at its own speed. A buffer at an end rings at once, which ties its machines together.
        self._machines = np.zeros((count, loop.MACHINE_COLUMNS))
        self._machines[:, [loop.SPEED, loop.CAPACITY, loop.PACE]] = line.speeds[:, None]
        self._machines[:, [loop.OFFER, loop.ACCEPTED]] = np.inf
        self._machines[:, loop.LEFT] = durations.first_uptimes
        self._buffers = np.zeros((count - 1, loop.BUFFER_COLUMNS))
        self._buffers[:, loop.TOP] = line.buffers
        self._buffers[:, loop.INSTANT] = instant_of(line)
        self._buffers[:, loop.LEVEL] = levels
        net = self._buffers[:, loop.NET] = -np.diff(line.speeds)
        to_an_end = np.where(net > 0, line.buffers - levels, levels)
        to_an_end[(net == 0) & (levels == line.buffers)] = 0
        with np.errstate(all="ignore"):
            arrivals = np.where(to_an_end > 0, to_an_end / np.abs(net), 0.0)

        self._times = np.full(_CLOCKS_AT_ONCE * math.ceil(2 * count / _CLOCKS_AT_ONCE), np.inf)
        self._times[: 2 * count : 2] = durations.first_uptimes
        self._times[1 : 2 * count - 1 : 2] = arrivals

    @property
    def levels(self) -> Array:
        """What each buffer holds now."""
        return self._buffers[:, loop.LEVEL].copy()

    @property
    def slopes(self) -> tuple[Array, Array]:
        """The derivatives, in each buffer's size, of the output up to the last event, and of that event's time."""
        delay = self._delays[-1].copy()
        return self._gains[-1] + self._machines[-1, loop.PACE] * delay, delay

    def totals(self, events: int) -> Totals:
        """Play so many failures and repairs, and return their sums."""
        self._machines[:, loop.SHARES :] = self._buffers[:, loop.AREA :] = self._beyond[:] = 0
        self._play(events, traced_at_once=0)
        time = self._restart_clock()
        area, empty, full = self._buffers[:, loop.AREA :].T.copy()
        return Totals(time, self._machines[:, loop.SHARES :].copy(), area, empty, full, self._beyond.copy())

    def history(self, events: int) -> History:
        """Play so many failures and repairs, and return every piece."""
        start = self.levels
        count = len(self._machines)
        ends, pace, cause, levels = np.hsplit(self._play(events, _TRACED_AT_ONCE), [1, 1 + count, 1 + 2 * count])
        self._restart_clock()
        return History(np.diff(ends[:, 0], prepend=0), pace, cause.astype(np.int8), np.vstack([start, levels]))

    def _play(self, events: int, traced_at_once: int) -> Array:
        trace = np.empty((traced_at_once, 3 * len(self._machines)))
        state = (self._machines, self._buffers, self._by_operation, self._times, self._pools, self._used)
        traced = []
        while True:
            played, rows, stop = loop.play(*state, self._points, self._beyond, self._gains, self._delays, trace, events)
            events -= played
            if rows:
                traced.append(trace[:rows].copy())
            if stop == loop.DONE:
                return np.concatenate(traced) if traced else trace[:0]
            if stop != loop.TRACE_IS_FULL:
                self._pools[stop] = self._durations.more(stop)
                self._used[stop] = 0

    def _restart_clock(self) -> float:
        state = (self._machines, self._buffers, self._by_operation, self._times)
        return loop.restart_clock(*state, self._points, self._beyond)
