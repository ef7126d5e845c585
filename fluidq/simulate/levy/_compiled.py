"""The plain Python round the compiled steps: their tables, the pools of sizes, and the log."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from fluidq._types import Array
from fluidq.models import MarkovFluid
from fluidq.simulate._sojourns import Aim
from fluidq.simulate._starts import Starts
from fluidq.simulate.compiled.stepwise import stage_of
from fluidq.simulate.compiled.walks import choices
from fluidq.simulate.levy._kernels import AHEAD, MOTION, NONE, Driver, play
from fluidq.simulate.levy._steps import POOL, STEP, event_rates, pools_of_sizes

BLOCK = 2**13  # steps at a time: few enough for their log to stay in the processor's cache, and for a prompt Ctrl-C


class Player:
    """Plays paths of one model, one after another. Noisy steps are `grain` times as long as they could be."""

    def __init__(
        self, model: MarkovFluid, rng: np.random.Generator, tick: Callable[[int], None], grain: float = 1.0
    ) -> None:
        self._model = model
        self._rng = rng
        self._tick = tick
        self._grain = grain
        self._driver = _driver_of(model)
        self._pools = pools_of_sizes(model, rng)
        self._sizes = np.empty((len(self._pools), POOL))
        self._used = np.full(len(self._pools), POOL)
        self._ahead = np.zeros(1, AHEAD)[0]

    def begin(self, starts: Starts, aim: Aim) -> None:
        """Line up a path from each start."""
        self._states = starts.state
        self._stage = stage_of(self._model, aim, len(starts.state), np.empty(BLOCK, STEP))

    def steps(self, count: int) -> Array:
        """Return the next `count` steps, or fewer if the paths are over. Up to BLOCK last only until the next call."""
        log = self._stage.log[:count] if count <= BLOCK else np.empty(count, STEP)
        done = 0
        while done < count and not self._stage.is_finished():
            done += self._play(log[done : done + BLOCK])
        return log[:done]

    def outcomes(self) -> Array:
        """Play all the paths to their ends, and return an OUTCOME for each."""
        while not self._stage.is_finished():
            self._play(self._stage.log)
        return self._stage.outcomes

    def _play(self, log: Array) -> int:
        for stream in np.flatnonzero(self._used == POOL):
            self._sizes[stream] = next(self._pools[stream])
            self._used[stream] = 0
        stage = self._stage._replace(log=log)
        count = play(stage, self._states, self._driver, self._ahead, self._sizes, self._used, self._grain, self._rng)
        self._tick(count)
        return count


@lru_cache(maxsize=2)
def _driver_of(model: MarkovFluid) -> Driver:
    stacked: list[Any] = []

    def first_row(rates: Any) -> int:
        stacked.append(sparse.csr_array(rates))
        stacked[-1].resize(model.size, model.size * (1 + len(model.jump_streams)))
        return (len(stacked) - 1) * model.size

    motions = np.zeros((len(model.settings), model.size), MOTION)
    for motion, setting in zip(motions, model.settings, strict=True):
        motion["net"], motion["variance"] = setting.net, setting.variances
        motion["inflow"], motion["outflow"] = setting.flows or (0.0, 0.0)
        motion["row"] = first_row(event_rates(model, setting.generator)) + np.arange(model.size)
    generators = (model.empty_generator, model.full_generator)
    at_ends = [NONE if each is None else first_row(event_rates(model, each)) for each in generators]
    on_arrival = [NONE if each is None else first_row(each) for each in (model.on_empty, model.on_full)]
    table = choices(sparse.vstack(stacked))
    motions["stay"] = table.stay[motions["row"]]
    return Driver(table, motions, *at_ends, *on_arrival)
