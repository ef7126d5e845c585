"""Keeping the sums of the controls along one path."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from fluidq._types import Array
from fluidq.simulate._sojourns import Block, Jumps
from fluidq.simulate._workers import tick
from fluidq.simulate.compiled import BLOCK, draw_steps, walks
from fluidq.simulate.controls import _moments
from fluidq.simulate.controls._basis import POWERS
from fluidq.simulate.controls._design import AREA, Design

_WHOLE_BATCH = 25_000  # events; of a longer batch only the first part is watched, which keeps a long run fast
_PARTS = 8  # the watched part is at least one in so many
_ROWS_A_CONTROL = 8  # each half of the run then has four observations for each coefficient


class Tallies(NamedTuple):
    """What a path leaves: `controls` and `totals` with several rows for each batch, and more for judging them.

    `edges` has, for each batch, the level and the state at its start and at its end. `state_times` is the time in each
    state, and NaN if the path left the table of rates. `extremes` are the lowest level and the highest.

    With jumps or noise there is one row for each batch, and only `controls` and the `totals` that test the noise.
    """

    controls: Array
    totals: Array
    edges: Array = np.zeros(0)
    state_times: Array = np.zeros(0)
    extremes: Array = np.zeros(0)


class Watching(Protocol):
    """What keeps the controls of one path."""

    def show(self, block: Any, level: float, batch: int, done: int) -> None:
        """Take the events of a batch that follow its first `done`, and start at `level`."""

    def tallies(self) -> Tallies:
        """Return the sums, once all batches have been shown."""


def shapes_of(design: Design, batches: int, units: int) -> list[tuple[int, ...]]:
    """Return the shape of each of the tallies of one of so many units, which has so many batches."""
    rows = batches * _rows_a_batch(design, batches * units)
    totals = AREA + 1 + len(design.tail_points)
    return [(rows, design.size), (rows, totals), (batches, 2, 2), (design.driver.size,), (2,)]


def _rows_a_batch(design: Design, all_batches: int) -> int:
    return math.ceil(_ROWS_A_CONTROL * design.size / all_batches)


def _watched(size: int) -> int:
    return min(size, max(_WHOLE_BATCH, size // _PARTS))


class Watcher:
    """The controls of one of a run's `units`, whose warm-up and batches have `sizes` events.

    It is shown the unit's sojourns if those tell the driver's state. They do not if a duration is drawn whole although
    it has stages, or if several classes of sources are counted together. The watcher then walks a path of its own
    through the stages, with `rng`, of as many events as it would have been shown.
    """

    def __init__(self, design: Design, sizes: Array, units: int, rng: np.random.Generator) -> None:
        self._design, self._rng = design, rng
        warm_up, *batches = sizes.tolist()
        self._parts = [_watched(size) for size in batches]
        self._warm_up = warm_up * self._parts[0] // batches[0]
        self._rows = _rows_a_batch(design, len(batches) * units)

        labels = design.driver.chain.labels
        self._sees_states = len(np.unique(labels)) == len(labels)
        self._state_of = np.full(labels.max() + 2, -1)  # the last entry stands for all labels beyond the table
        self._state_of[labels] = np.arange(len(labels))
        self._has_left_table = False

        cells, home = design.basis.cells, design.layout.home
        self._cells = np.column_stack([cells.origins, 1 / cells.widths])
        self._track = np.full(3, float(home))
        self._occupancy = np.zeros((len(labels), len(design.zones), POWERS))
        self._moments = np.zeros((len(batches), self._rows, len(design.zones), POWERS, design.marks.shape[2]))
        self._edges = np.zeros((len(batches), 2, 2))
        self._state_times = np.zeros(len(labels))

    def show(self, block: Block, level: float, batch: int, done: int) -> None:
        """Take the sojourns of a batch that follow its first `done`, and start at `level`."""
        wanted = self._parts[batch] - done
        if wanted <= 0 or not self._sees_states or self._has_left_table:
            return
        states = self._state_of.take(block.state[:wanted], mode="clip")
        if states.min() < 0:
            self._has_left_table = True
            return
        self._track[0] = level
        levels = block.level[:wanted] if isinstance(block, Jumps) else None
        self._take(block.duration[:wanted], states, levels, batch, done)

    def tallies(self) -> Tallies:
        """Return the sums, once all batches have been shown."""
        if not self._sees_states:
            self._walk_alone()
        if self._has_left_table or self._state_times[self._design.driver.chain.cut].any():
            self._state_times[:] = np.nan
        moments = self._moments.reshape(-1, *self._moments.shape[2:])
        return Tallies(
            controls=self._design.controls(moments),
            totals=self._design.totals(moments),
            edges=self._edges,
            state_times=self._state_times,
            extremes=self._track[1:],
        )

    def _take(self, durations: Array, states: Array, levels: Array | None, batch: int, done: int) -> None:
        """Share sojourns among a batch's rows. Its last sojourn only tells where the jump before it led."""
        counted = self._parts[batch] - 1
        if done == 0:
            self._edges[batch, 0] = self._track[0] if levels is None else levels[0], states[0]
        for row in range(done * self._rows // (counted + self._rows), self._rows):
            first = max(counted * row // self._rows - done, 0)
            end = counted * (row + 1) // self._rows - done
            if first >= len(states):
                break
            if end <= 0:
                continue
            self._occupy(durations, states, levels, slice(first, end))
            if end <= len(states):
                design = self._design
                _moments.mark(self._occupancy, design.zones, design.marks, self._moments[batch, row], self._state_times)
        if done + len(states) > counted:
            self._edges[batch, 1] = self._track[0] if levels is None else levels[-1], states[-1]
            self._pass_over(durations[-1:], states[-1:], levels)

    def _occupy(self, durations: Array, states: Array, levels: Array | None, part: slice) -> None:
        where = self._design.basis.knots, self._cells, self._track, self._occupancy
        if levels is None:
            _moments.occupy_fluid(durations[part], states[part], self._design.driver.chain.net, *where)
        else:
            _moments.occupy_qbd(durations[part], states[part], levels[part], *where)

    def _pass_over(self, durations: Array, states: Array, levels: Array | None) -> None:
        """Follow the level through sojourns that are not counted."""
        if levels is None:
            self._occupy(durations, states, None, slice(None))
            self._occupancy[states] = 0

    def _walk_alone(self) -> None:
        driver, rng = self._design.driver, self._rng
        table = walks.choices(driver.chain.rates + sparse.diags_array(1.0 * (driver.leaving == 0)))
        ahead = walks.successors(table, rng.random(driver.size))
        state = int(rng.choice(driver.size, p=driver.visits))
        no_rates = np.zeros((3, driver.size))
        for batch, size in enumerate([self._warm_up, *self._parts], start=-1):
            for done in range(0, size, BLOCK):
                count = min(BLOCK, size - done)
                uniforms, durations = draw_steps(rng, count)
                states = np.empty(count, np.int64)
                state = walks.walk(table, no_rates, ahead, state, uniforms, durations, states, np.empty((3, count)))
                tick(0)  # only to hear a Ctrl-C
                if batch < 0:
                    self._pass_over(durations, states, None)
                else:
                    self._take(durations, states, None, batch, done)
