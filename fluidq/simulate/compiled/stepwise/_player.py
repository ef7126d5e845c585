"""The loop in which the buffer follows a driver, and the plain Python around it."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from fluidq._jit import borrowing_kernel
from fluidq._types import Array
from fluidq.models import FluidModel, MarkovFluid
from fluidq.simulate._sojourns import Aim, Pieces
from fluidq.simulate._starts import Starts
from fluidq.simulate.compiled._calendar import Calendar, Clockwork
from fluidq.simulate.compiled._steppers import stepper_of
from fluidq.simulate.compiled.stepwise._buffer import PIECE, Stage, begin_next_path, drain, observe, stage_of
from fluidq.simulate.compiled.stepwise._chains import chain_tables, play_chain

# A loop takes up the path in progress, and begins the next when it is over. It stops when it has made as many turns as
# the log has room for, has no path left, or needs more draws. It returns the number of pieces that it has logged.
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


def _loop_of(model: FluidModel, rng: np.random.Generator) -> Loop:
    if isinstance(model, MarkovFluid):
        chain, uniform = chain_tables(model), np.zeros(1)
        return lambda stage, starts: play_chain(stage, starts, chain, uniform, rng)
    begin, advance, tables, laws, clocks = stepper_of(model)
    clockwork = Clockwork(clocks, laws, rng)
    follow = _follower(begin, advance)

    def loop(stage: Stage, starts: Starts) -> int:
        clockwork.wind()
        return follow(stage, starts, clockwork.ahead, clockwork.calendar, tables)

    return loop


@cache
def _follower(begin: Any, advance: Any) -> Callable[..., int]:
    @borrowing_kernel
    def follow(stage: Stage, starts: Starts, ahead: Any, clocks: Calendar, tables: Any) -> int:
        bands, top, first_regime, aim, walker, outcomes, log = stage
        count = 0
        for _turn in range(len(log)):
            if ahead.is_spent:
                break
            if walker.is_over:
                if not begin_next_path(walker, outcomes, aim, top, first_regime):
                    break
                ahead.now = 0.0
                ahead.state = starts.state[walker.path]
                ahead.settle = starts.settle
                begin(ahead, clocks, tables, starts, walker.path)
                continue
            outcome = outcomes[walker.path]
            if walker.left == 0:
                length, walker.state, walker.rate = advance(ahead, clocks, tables)
                if length < ahead.settle:
                    ahead.settle -= length
                    continue
                walker.left = length - ahead.settle
                ahead.settle = 0.0
                outcome.sojourns += 1
            drain(walker, bands, top, log[count])
            observe(walker, outcome, aim, log[count])
            count += 1
        return count

    return follow
