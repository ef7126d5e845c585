"""What the processes share: a SimPy environment, random draws, and a log."""

from bisect import bisect
from collections import deque
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import numpy as np
import simpy

from fluidq.models.durations import Exponential, Law, Uniform
from fluidq.simulate._draws import one_by_one

Process = Generator[simpy.Event, Any, None]
_NOTES_A_REPORT = 1000


class Ways(NamedTuple):
    """The ways out of a state: the `outcomes` that have a rate, and the running `sums` of those rates."""

    outcomes: list[Any]
    sums: list[float]

    @classmethod
    def of(cls, rates: dict[Any, float], itself: Any) -> "Ways":
        """A state with no way out jumps to `itself`, so that events go on."""
        rates = {outcome: rate for outcome, rate in rates.items() if rate > 0} or {itself: 1.0}
        return cls(outcomes=list(rates), sums=np.cumsum(list(rates.values())).tolist())

    @property
    def rate(self) -> float:
        """The total rate."""
        return self.sums[-1]

    def pick(self, uniform: float) -> Any:
        """Turn a uniform draw into an outcome, with chances in proportion to the rates."""
        return self.outcomes[bisect(self.sums, uniform * self.sums[-1], hi=len(self.sums) - 1)]


class World:
    """A long run lasts for `events`. `on_progress` is told of each thousand."""

    def __init__(self, rng: np.random.Generator, events: int, on_progress: Callable[[int], None]) -> None:
        self.env = simpy.Environment()
        self.rng = rng
        self.events = events
        self.exponentials = one_by_one(Exponential(mean=1), rng)
        self.uniforms = one_by_one(Uniform(low=0, high=1), rng)
        self._on_progress = on_progress
        self._durations: dict[Any, Iterator[float]] = {}
        self._notes: deque[Any] = deque()
        self._noted = 0
        self._since = 0.0

    def durations(self, law: Law, purpose: Any) -> Iterator[float]:
        """Return the endless draws of a law for one purpose. They go on from path to path."""
        if purpose not in self._durations:
            self._durations[purpose] = one_by_one(law, self.rng)
        return self._durations[purpose]

    def race(self, ways: Ways) -> tuple[float, Any]:
        """Return how long it takes until the first of some exponential clocks rings, and its outcome."""
        return next(self.exponentials) / ways.sums[-1], ways.pick(next(self.uniforms))

    def lap(self) -> float:
        """Return the time since the last call: the length of a sojourn that several processes share."""
        length = self.env.now - self._since
        self._since = self.env.now
        return length

    def log(self, note: Any) -> None:
        """Note a sojourn or a piece, as soon as its length is known."""
        self._notes.append(note)
        self._noted += 1
        if self._noted % _NOTES_A_REPORT == 0:
            self._on_progress(_NOTES_A_REPORT)

    def run(self, *processes: Process) -> Iterator[Any]:
        """Start processes at time 0 of a new environment, and yield what they log for as long as it is asked for."""
        self.env = simpy.Environment()
        self._since = 0.0
        self._notes.clear()
        for process in processes:
            self.env.process(process)
        while True:
            self.env.step()
            while self._notes:
                yield self._notes.popleft()
