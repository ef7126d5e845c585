"""A line in a run: from the sums of either engine to the rows of its measures."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fluidq import _limits
from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.measures import measure_of
from fluidq.models import Line
from fluidq.simulate._counted import Counted, Reading
from fluidq.simulate._simulator import Origin, Simulator, Tick
from fluidq.simulate._sojourns import BEYOND, TOTAL, WEIGHT
from fluidq.simulate.line._history import BLOCKED, DOWN, STARVED, WORKING, Durations, Totals
from fluidq.simulate.line._path import LinePath

if TYPE_CHECKING:
    from fluidq.simulate.line._compiled import CompiledLine
    from fluidq.simulate.line._reference import ReferenceLine

_STRETCH = 2**14  # events, after which the clock starts again from 0, and so keeps its digits
_THINNED = 2**9  # events of a batch, on which quantities are observed that nobody asked for
_SNAPSHOTS = 1000  # of the levels along a pilot path


class LineSimulator(Simulator):
    """An event is a failure or a repair."""

    model: Line

    def can_count(self, quantity: Quantity) -> bool:
        return not quantity.entry

    def sums(self, rng: np.random.Generator, sizes: Array, origin: Origin, counted: Counted, tick: Tick) -> Array:
        points = counted.points[self._row["level"]]
        player = self._player(rng, origin, points)
        sums = counted.zeros(len(sizes))
        for batch, size in enumerate(sizes.tolist()):
            observed = _THINNED if counted.thinned else size
            if batch == 0 or not counted.quantities:
                observed = 0
            done = 0
            while done < size:
                count = min(_STRETCH, size - done)
                if done < observed:
                    count = min(count, observed - done)
                    history = player.history(count)
                    totals = history.totals(self.model, points)
                    for name, reading in history.readings().items():
                        counted.add_quantities(sums[batch], name, reading)
                else:
                    totals = player.totals(count)
                self._add(totals, sums[batch])
                done += count
                tick(count)
        return sums

    def path(self, rng: np.random.Generator, events: int, origin: Origin) -> LinePath:
        _limits.enforce(events * len(self.model.machines), _limits.PATH_EVENTS, "events times machines in a path")
        return LinePath(self.model, self._player(rng, origin).history(events), events)

    def readings(self, rng: np.random.Generator, events: int, origin: Origin) -> Mapping[str, Reading]:
        """Snapshots are enough to place points, and need no memory for the path."""
        player = self._player(rng, origin)
        levels = np.empty((_SNAPSHOTS, len(self.model.buffers)))
        for snapshot in levels:
            player.totals(max(events // _SNAPSHOTS, 1))
            snapshot[:] = player.levels
        return {f"buffers.{k}.level": Reading.of_values(each) for k, each in enumerate(levels.T)}

    def _player(
        self, rng: np.random.Generator, origin: Origin, points: Array | None = None
    ) -> "CompiledLine | ReferenceLine":
        line = self.model
        levels = np.array([origin.level_in(top) for top in line.buffers])
        points = np.zeros((len(levels), 0)) if points is None else points
        if self.engine == "simpy":
            from fluidq.simulate.line._reference import ReferenceLine

            return ReferenceLine(line, Durations(line, rng), levels, points)
        from fluidq.simulate.line._compiled import CompiledLine

        return CompiledLine(line, Durations(line, rng), levels, points)

    @cached_property
    def _row(self) -> dict[str, list[int]]:
        """The rows of each measure: one, or one for each machine or buffer."""
        rows = defaultdict(list)
        for row, path in enumerate(self.rows):
            rows[measure_of(path).name].append(row)
        return dict(rows)

    def _add(self, totals: Totals, sums: Array) -> None:
        """The lead time is the mean content over the throughput, by Little's law."""
        output = totals.shares[-1, WORKING] * self.model.machines[-1].speed
        integrals = {
            "throughput": output,
            "lead_time": totals.area.sum(),
            "down": totals.shares[:, DOWN],
            "starved": totals.shares[:, STARVED],
            "blocked": totals.shares[:, BLOCKED],
            "level": totals.area,
            "p_empty": totals.empty,
            "p_full": totals.full,
        }
        for name, integral in integrals.items():
            sums[self._row[name], TOTAL] += integral
            sums[self._row[name], WEIGHT] += output if name == "lead_time" else totals.time
        sums[self._row["level"], BEYOND:] += totals.beyond
