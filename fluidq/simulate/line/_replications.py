"""Independent replications of a line's throughput, on common random numbers, for comparing one design with another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.models import Line
from fluidq.simulate._draws import DESIGNS, stream
from fluidq.simulate._workers import each_result, tick
from fluidq.simulate.line._history import WORKING, Durations

_WARM_UP = 0.1  # of a path
_STRETCH = 2**18  # events, between two chances to stop


class Replications(NamedTuple):
    """So many `paths` from half-full buffers, which share `events`. Each `stage` has its own random numbers."""

    seed: int
    stage: int
    paths: int
    events: int
    workers: int | None = None

    def outputs(self, lines: Sequence[Line]) -> Array:
        """Return the rate of output by line, path and machine. The machines differ by what the buffers gain or lose."""
        return self._played(lines, with_slopes=False)[..., : len(lines[0].machines)]

    def throughputs(self, lines: Sequence[Line]) -> Array:
        """Return a row for each line, with the last machine's output on each path."""
        return self.outputs(lines)[..., -1]

    def with_slopes(self, line: Line) -> tuple[Array, Array]:
        """Return each path's throughput, and the mean derivative in the size of each buffer, which must not be 0."""
        (paths,) = self._played([line], with_slopes=True)
        outputs, slopes = np.split(paths, [len(line.machines)], axis=1)
        return outputs[:, -1], slopes.mean(0)

    def _played(self, lines: Sequence[Line], with_slopes: bool) -> Array:
        events = max(self.events // self.paths, 1)
        paths = [(line, stream(self.seed, DESIGNS, self.stage, k)) for line in lines for k in range(self.paths)]
        tasks = {index: (*path, events, with_slopes) for index, path in enumerate(paths)}
        done = dict(each_result(_one_path, tasks, self.workers, None, "simulating", events * len(tasks)))
        return np.array([done[index] for index in tasks]).reshape(len(lines), self.paths, -1)


def _one_path(line: Line, rng: np.random.Generator, events: int, with_slopes: bool) -> Array:
    """Return each machine's output Q over the time T, and then the last one's derivatives, (dQ - dT Q / T) / T."""
    from fluidq.simulate.line._compiled import CompiledLine

    no_points = np.zeros((len(line.buffers), 0))
    player = CompiledLine(line, Durations(line, rng), line.buffers / 2, no_points, with_slopes=with_slopes)
    warm_up = int(_WARM_UP * events)
    player.totals(warm_up)
    at_start = np.array(player.slopes)
    output, time = np.zeros(len(line.machines)), 0.0
    for done in range(warm_up, events, _STRETCH):
        count = min(_STRETCH, events - done)
        totals = player.totals(count)
        output += totals.shares[:, WORKING] * line.speeds
        time += totals.time
        tick(count)
    of_output, of_time = player.slopes - at_start
    return np.asarray(np.append(output, of_output - of_time * output[-1] / time) / time)
