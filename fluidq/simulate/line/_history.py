"""What the two engines of a line share: the draws that they are given, and the form in which they report."""

from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.models import Line
from fluidq.simulate._counted import Reading
from fluidq.simulate._draws import draw, leftover

WORKING, DOWN, STARVED, BLOCKED = range(4)  # what sets a machine's pace: its own speed, or one of three losses
_INSTANT = 1e-8  # of the shortest mean duration: above the clock's rounding after a million events
DRAWN_AT_ONCE = 2048  # durations of one machine; fewer would send the compiled engine back to Python too often


def instant_of(line: Line) -> float:
    """Return the time within which two events are one. Fixed repair times make such ties.

    A level that is no more than an instant from an end is at that end.
    """
    return _INSTANT * float(min(line.mean_uptimes.min(), line.mean_downtimes.min()))


class Durations:
    """The successive times to failure and to repair of each machine, from a stream of its own.

    So lines that differ only in their buffers meet the same failures: common random numbers. Every machine starts up,
    with `first_uptimes` left, as at a random moment of its work.
    """

    def __init__(self, line: Line, rng: np.random.Generator) -> None:
        self._machines = line.machines
        self._streams = rng.spawn(len(line.machines))
        pairs = zip(line.machines, self._streams, strict=True)
        self.first_uptimes = np.array([leftover(machine.uptime, stream, 1)[0] for machine, stream in pairs])

    def more(self, index: int) -> Array:
        """Return a machine's next DRAWN_AT_ONCE durations: a repair, a time to failure, a repair, and so on."""
        machine, stream = self._machines[index], self._streams[index]
        durations = np.empty(DRAWN_AT_ONCE)
        durations[0::2] = draw(machine.downtime, stream, DRAWN_AT_ONCE // 2)
        durations[1::2] = draw(machine.uptime, stream, DRAWN_AT_ONCE // 2)
        return durations


class Totals(NamedTuple):
    """Integrals over a stretch of `time`.

    `shares[k, cause]` is the time at full speed that machine k worked or lost. `area`, `empty` and `full` have an entry
    for each buffer, and `beyond[k, j]` is the time that buffer k spent above its point j.
    """

    time: float
    shares: Array
    area: Array
    empty: Array
    full: Array
    beyond: Array


class History(NamedTuple):
    """Successive pieces of a path, in each of which no pace changes. A row a piece, and a column a machine or buffer.

    A piece ends with a failure, a repair, or a buffer reaching an end. `levels` has one more row: the start.
    """

    duration: Array
    pace: Array
    cause: Array
    levels: Array

    def readings(self) -> dict[str, Reading]:
        """Return the observations of each level, which is spread evenly along a piece."""
        pieces = np.arange(len(self.duration))
        ends = self.levels[:-1].T, self.levels[1:].T
        ranges = enumerate(zip(np.minimum(*ends), np.maximum(*ends), strict=True))
        return {f"buffers.{k}.level": Reading(pieces, self.duration, low, high) for k, (low, high) in ranges}

    def totals(self, line: Line, points: Array) -> Totals:
        """Read each sum off the pieces, by its definition. `points` has a row for each buffer."""
        duration = self.duration
        worked = self.pace / line.speeds
        lost = [duration @ ((1 - worked) * (self.cause == cause)) for cause in (DOWN, STARVED, BLOCKED)]
        low, high = np.minimum(self.levels[:-1], self.levels[1:]), np.maximum(self.levels[:-1], self.levels[1:])
        beyond = np.zeros(points.shape)
        for j, x in enumerate(points.T):
            with np.errstate(all="ignore"):
                beyond[:, j] = duration @ np.where(high > x, np.minimum((high - x) / (high - low), 1), 0)
        return Totals(
            time=float(duration.sum()),
            shares=np.column_stack([duration @ worked, *lost]),
            area=duration @ (low + high) / 2,
            empty=duration @ (high == 0),
            full=duration @ (low == line.buffers),
            beyond=beyond,
        )
