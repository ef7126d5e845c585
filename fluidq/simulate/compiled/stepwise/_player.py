"""The plain Python around the loops: their tables, their pools of durations, and the log."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any

import numpy as np

from fluidq._types import Array
from fluidq.models import BlockChain, FluidModel, MarkovFluid, Mountain, OnOff, QueueFed
from fluidq.models.durations import Exponential, Law
from fluidq.simulate._draws import draw
from fluidq.simulate._sojourns import Aim, Pieces
from fluidq.simulate._starts import Starts, source_classes
from fluidq.simulate.compiled._calendar import calendar
from fluidq.simulate.compiled._drivers import block_tables
from fluidq.simulate.compiled.stepwise import _chains, _clocks
from fluidq.simulate.compiled.stepwise._buffer import PIECE, Stage, stage_of

Loop = Callable[[Stage, Starts], int]
_TURNS = 2**14  # of a loop at a time: few enough for its log to stay in the processor's cache, and for a prompt Ctrl-C


class Player:
    """Plays paths of one model, one after another, with the draws of `rng`. `tick` is told of outcomes' pieces."""

    def __init__(
        self, model: FluidModel, rng: np.random.Generator, tick: Callable[[int], None] = lambda _: None
    ) -> None:
        self._tick = tick
        self._model = model
        self._loop = _loop_of(model, rng)
        self._log = np.empty(_TURNS, PIECE)

    def begin(self, starts: Starts, aim: Aim) -> None:
        """Line up a path for each start."""
        self._starts = starts
        self._stage = stage_of(self._model, aim, len(starts.state), self._log)

    def pieces(self, count: int) -> Pieces:
        """Return the next `count` pieces, or fewer if the paths are over."""
        columns = Pieces(*(np.empty(count, PIECE[name]) for name in Pieces._fields))
        done = 0
        while done < count and not self._stage.is_finished():
            logged = self._loop(self._stage._replace(log=self._log[: count - done]), self._starts)
            for name, column in columns._asdict().items():
                column[done : done + logged] = self._log[name][:logged]
            done += logged
        return Pieces(*(column[:done] for column in columns))

    def outcomes(self) -> Array:
        """Play all the paths to their ends, and return an OUTCOME for each."""
        while not self._stage.is_finished():
            self._tick(self._loop(self._stage, self._starts))
        return self._stage.outcomes


class _Clocks:
    """A calendar with a pool for each law, and the driver that it runs."""

    def __init__(self, clocks: int, laws: list[Law], rng: np.random.Generator) -> None:
        self.calendar = calendar(np.full(clocks, np.inf), len(laws))
        self.ahead: Any = np.zeros(1, _clocks.AHEAD)[0]
        self._laws = laws
        self._rng = rng

    def wind(self) -> None:
        """Fill the pools that are spent, and count time from now, so that clocks keep their digits."""
        times, _, pools, used = self.calendar
        for pool in np.flatnonzero(used == pools.shape[1]):
            pools[pool] = draw(self._laws[pool], self._rng, pools.shape[1])
            used[pool] = 0
        times -= self.ahead["now"]
        self.ahead["now"] = 0.0


@singledispatch
def _loop_of(model: FluidModel, rng: np.random.Generator) -> Loop:
    raise NotImplementedError(model.kind)


@_loop_of.register
def _markov(model: MarkovFluid, rng: np.random.Generator) -> Loop:
    chain = _chains.chain_of(model)
    uniform = np.zeros(1)
    return lambda stage, starts: _chains.play_chain(stage, starts, chain, uniform, rng)


@_loop_of.register
def _block_chain(model: BlockChain, rng: np.random.Generator) -> Loop:
    blocks = block_tables(model)
    net = np.concatenate([level.rates for level in model.levels])
    ahead = np.zeros(2, np.int64)
    return lambda stage, starts: _chains.play_levels(stage, starts, blocks, net, ahead, rng)


@_loop_of.register
def _on_off(model: OnOff, rng: np.random.Generator) -> Loop:
    pool_of: dict[Law, int] = {}
    pools = [[pool_of.setdefault(law, len(pool_of)) for law in (each.off, each.on)] for each in model.sources]
    peak_rates = np.array([each.peak_rate for each in model.sources])
    classes = source_classes(model)
    on = np.zeros(len(classes), np.int64)
    sources = _clocks.Sources(pools=np.array(pools)[classes], peak_rates=peak_rates[classes], on=on)
    clocks = _Clocks(len(classes), list(pool_of), rng)

    def loop(stage: Stage, starts: Starts) -> int:
        clocks.wind()
        return _clocks.play_sources(stage, starts, sources, clocks.calendar, clocks.ahead)

    return loop


@_loop_of.register
def _queue_fed(model: QueueFed, rng: np.random.Generator) -> Loop:
    servers = model.usable_servers
    free = np.zeros(servers, np.int64)
    queue = _clocks.Queue(free=free, places=model.places or -1, rate_per_server=model.rate_per_server)
    clocks = _Clocks(1 + servers, [Exponential(rate=model.arrival_rate), model.service], rng)

    def loop(stage: Stage, starts: Starts) -> int:
        clocks.wind()
        return _clocks.play_queue(stage, starts, queue, clocks.calendar, clocks.ahead)

    return loop


@_loop_of.register
def _mountain(model: Mountain, rng: np.random.Generator) -> Loop:
    slopes = _clocks.Slopes(rates=np.array(model.slopes), to_low=model.middle_to_low, to_high=model.middle_to_high)
    clocks = _Clocks(1, [model.low, model.high], rng)

    def loop(stage: Stage, starts: Starts) -> int:
        clocks.wind()
        return _clocks.play_mountain(stage, starts, slopes, clocks.calendar, clocks.ahead, rng)

    return loop
