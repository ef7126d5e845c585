"""The measures of a `recorded` model, read off the path of the SimPy store."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from fluidq._progress import progress_bar
from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.models import Model, Recorded
from fluidq.simulate._counted import Counted, Reading
from fluidq.simulate._path import SamplePath
from fluidq.simulate._simulator import Origin, Simulator, Tick
from fluidq.simulate._sojourns import OUTCOME, Aim, Pieces
from fluidq.simulate.record._store import Cycle, Flows, Piece, Store, cycle_of
from fluidq.simulate.reference import readings as read

if TYPE_CHECKING:
    import pandas as pd

_OF_PERIODS = ("busy_period", "idle_period", "peak")

State = tuple[int, float, float, float, int]  # the step, the time left of it, the level, the room and the regime
Arrivals = dict[State, tuple[float, float, float]]  # the time in the record, the level and the room at the end


class RecordPath(SamplePath):
    """The level along a record. Its `to_frame` has each piece's `date`, and the volume `unmet` in it."""

    model: Recorded

    def __init__(self, model: Recorded, pieces: list[Piece]) -> None:
        self.steps, duration, start, end, room, regime, switches = np.array([piece[:-1] for piece in pieces]).T
        self.steps = self.steps.astype(int)
        self.flows = flows = Flows(*np.array([piece.flows for piece in pieces]).T)
        supply, demand, net = (np.asarray(each) for each in (flows.supply, flows.demand, flows.net))
        block = Pieces(duration, self.steps, net, supply, demand, end, room, regime.astype(int), switches)
        super().__init__(model, block, float(start[0]))
        was_full = np.append(start[0] == model.top, room[:-1] == 0)
        self.segments = read.Segments(
            event=np.arange(len(pieces)),
            duration=duration,
            start=start,
            end=end,
            empty=(start == 0) & (end == 0),
            full=was_full & (room == 0),
            fills=~was_full & (room == 0),
            net=net,
            offered=supply * duration,
            lost=flows.spilt * duration,
            served=(demand - flows.unmet) * duration,
            demanded=demand * duration,
            unmet=flows.unmet * duration,
        )

    def to_frame(self) -> "pd.DataFrame":
        frame = super().to_frame().rename(columns={"state": "step"}).assign(unmet=self.segments.unmet)
        timeline = self.model.timeline
        if timeline.calendar.has_dates:
            frame.insert(0, "date", timeline.calendar.dates(timeline.seconds_at(self.times[:-1])))
        return frame


class RecordSimulator(Simulator):
    """Either engine is SimPy here: the compiled replay is what `solve` gives."""

    is_exact = True
    model: Recorded

    def __init__(self, model: Model, engine: str) -> None:
        super().__init__(model, engine)
        self.recorded_paths = len(self.model.path_starts) if model.start else 0
        self._outcomes: dict[Aim, Array] = {}

    @cached_property
    def _cycle(self) -> Cycle:
        with progress_bar("Replaying in SimPy"):
            return cycle_of(self.model)

    @cached_property
    def _path(self) -> RecordPath:
        return RecordPath(self.model, [piece for pieces in self._cycle.passes for piece in pieces])

    def why_not(self, name: str) -> str | None:
        if name in _OF_PERIODS and not len(self._readings[name].weight):
            return "the record holds no whole period between two times at level 0"
        return None

    def can_count(self, quantity: Quantity) -> bool:
        return quantity.functional in ("moment", "laplace")

    def path(self, rng: np.random.Generator, events: int, origin: Origin) -> SamplePath:
        return RecordPath(self.model, self._cycle.passes[0])

    def readings(self, rng: np.random.Generator, events: int, origin: Origin) -> dict[str, Reading]:
        return self._readings

    def sums(self, rng: np.random.Generator, sizes: Array, origin: Origin, counted: Counted, tick: Tick) -> Array:
        all_in_the_last = np.append(np.zeros(len(sizes) - 1, int), self._path.events)
        return read.batch_sums(self._ratios(), self._readings, all_in_the_last, counted)

    def _ratios(self) -> dict[str, read.Ratio]:
        path = self._path
        segments, rows = path.segments, self.model.timeline.rows[path.steps]
        passes = np.repeat(np.arange(len(self._cycle.passes)), [len(pieces) for pieces in self._cycle.passes])
        firsts = np.flatnonzero(np.append(True, (np.diff(rows) != 0) | (np.diff(passes) != 0)))
        has_failed = np.logical_or.reduceat(segments.unmet > 0, firsts)
        return read.numbers(segments, path.sojourns) | {
            "p_shortfall": read.Ratio(segments.event, segments.duration, path.flows.short * segments.duration),
            "failed_steps": read.Ratio(firsts, np.ones(len(firsts)), has_failed.astype(float)),
        }

    @cached_property
    def _readings(self) -> dict[str, Reading]:
        path = self._path
        readings = read.distributions(path.segments, path.sojourns, capacity=0.0)
        periods = np.array(self._periods()).reshape(-1, len(_OF_PERIODS))
        events = np.zeros(len(periods), int)
        for name, values in zip(_OF_PERIODS, periods.T, strict=True):
            readings[name] = Reading.of_values(values, events)
        return readings

    def _periods(self) -> list[list[float]]:
        """Return the busy time, the idle time and the peak from each leaving of level 0 to the next."""
        pieces = [piece for pieces in self._cycle.passes for piece in pieces]
        leavings = [index for index, piece in enumerate(pieces) if piece.start == 0 < piece.end]
        if leavings and self._cycle.closed:  # the last period goes on into the next pass
            leavings.append(leavings[0] + len(pieces))
            pieces = pieces * 2
        periods = []
        for first, after in pairwise(leavings):
            within = pieces[first:after]
            busy = sum(piece.duration for piece in within if piece.start > 0 or piece.end > 0)
            idle = sum(piece.duration for piece in within if piece.start == piece.end == 0)
            periods.append([busy, idle, max(piece.end for piece in within)])
        return periods

    def outcomes(self, rng: np.random.Generator, aim: Aim, paths: int, tick: Tick) -> Iterator[Array]:
        if aim not in self._outcomes:
            arrivals: Arrivals = {}
            days = [self._outcome(after, aim, arrivals) for after in self.model.path_starts.tolist()]
            self._outcomes[aim] = np.array(days, OUTCOME)
        yield self._outcomes[aim][:paths]

    def _outcome(self, after: float, aim: Aim, arrivals: Arrivals) -> tuple[float, ...]:
        """Play one day's path. Two passages that meet go on as one, so the second ends where the first did."""
        store = Store(self.model, aim.level)
        states: list[State] = []

        def is_over(step: int, left: float) -> bool:
            if aim.cutoff < np.inf:
                return False
            states.append((step, left, store.level, store.room, store.regime))
            has_come = (aim.stops_at_empty and store.level == 0) or (aim.stops_at_full and store.room == 0)
            return has_come or states[-1] in arrivals

        pieces = store.play(after, aim.cutoff, until=is_over)
        end = (after + sum(piece.duration for piece in pieces), store.level, store.room)
        if states:
            end = arrivals.get(states[-1], end)
            arrivals.update(dict.fromkeys(states, end))
        levels = [aim.level, *(piece.end for piece in pieces)]
        lost = sum(piece.flows.spilt * piece.duration for piece in pieces)
        empty_time = sum(piece.duration for piece in pieces if piece.start == piece.end == 0)
        return end[0] - after, end[1], end[2], max(levels), min(levels), lost, empty_time, len(pieces), len(pieces)

    def path_from_start(self, rng: np.random.Generator, aim: Aim, events: int) -> SamplePath:
        """Up to a horizon, that of a day at random. Else the whole record's."""
        after = float(rng.choice(self.model.path_starts)) if aim.cutoff < np.inf else 0.0
        return RecordPath(self.model, Store(self.model, aim.level).play(after, aim.cutoff))
