"""The definition of the drivers on which the level may act: a `markov` model and a QBD."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from fluidq.models import FiniteQBD, MarkovFluid
from fluidq.simulate._sojourns import Jumps, Sojourns
from fluidq.simulate._starts import first_phase, first_state, jump_rates
from fluidq.simulate.reference._buffer import Buffer, Flow, Piece
from fluidq.simulate.reference._world import Process, Ways, World


def ways_by_state(matrix: Any) -> Callable[[int], Ways]:
    """Return a function that gives the ways out of a state under a generator, or under a matrix of probabilities."""
    rates = cache(lambda: sparse.csr_array(jump_rates(matrix)))

    @cache
    def ways(state: int) -> Ways:
        row = slice(rates().indptr[state], rates().indptr[state + 1])
        targets = rates().indices[row].tolist()
        return Ways.of(dict(zip(targets, rates().data[row], strict=True)), state)

    return ways


def markov_sojourns(model: MarkovFluid, world: World, level: float) -> Sojourns:
    """Return a long run of a model without feedback from its level, but for an `empty_generator`."""
    net = model.net.tolist()
    ways = ways_by_state(model.generator)
    ways_if_empty = None if model.empty_generator is None else ways_by_state(model.empty_generator)

    def chain(state: int, level: float) -> Process:
        while True:
            rate = net[state]
            is_empty = level == 0 and rate <= 0
            stay, following = world.race(ways_if_empty(state) if ways_if_empty and is_empty else ways(state))
            if ways_if_empty and level > 0 >= level + rate * stay:  # the other generator takes over
                stay = level / -rate
                following = state
                level = 0.0
            yield world.env.timeout(stay)
            world.log((stay, state))
            if ways_if_empty:  # rounded as the readings will round it, so that both find the buffer empty together
                level = min(max(level + rate * stay, 0.0), model.buffer)
            state = following

    log = world.run(chain(first_state(model), level))
    durations, states = map(np.array, zip(*islice(log, world.events), strict=True))
    inflow, outflow = model.flows or np.zeros((2, len(net)))
    return Sojourns(durations, states, net=model.net[states], inflow=inflow[states], outflow=outflow[states])


class ReactingChain:
    """A `markov` model with all its rules, played piece by piece."""

    def __init__(self, model: MarkovFluid, world: World) -> None:
        self._settings = model.settings
        self._world = world
        self._in_regime = [ways_by_state(setting.generator) for setting in model.settings]
        self._if_empty, self._if_full, self._on_empty, self._on_full = (
            None if matrix is None else ways_by_state(matrix)
            for matrix in (model.empty_generator, model.full_generator, model.on_empty, model.on_full)
        )

    def sojourns(self, buffer: Buffer, state: int) -> Iterator[tuple[Piece, bool]]:
        """Yield the pieces of a path from `state`, and whether each is the first of a sojourn."""
        return self._world.run(self._chain(buffer, state))

    def _chain(self, buffer: Buffer, state: int) -> Process:
        world = self._world
        while True:
            # The generator may change within a sojourn, so its length is drawn in mean stays, and used up as it goes.
            left = next(world.exponentials)
            uniform = next(world.uniforms)
            is_first = True
            while left > 0:
                was_empty = buffer.level == 0
                was_full = buffer.room == 0
                flow = buffer.settle(partial(self._flow, state))
                ways = self._ways(state, buffer)
                stay = left / ways.rate
                piece = buffer.move(state, flow, stay)
                left = (stay - piece.duration) * ways.rate
                if left == 0:
                    state = ways.pick(uniform)
                if self._on_empty and buffer.level == 0 and not was_empty:
                    state = self._on_empty(state).pick(next(world.uniforms))
                if self._on_full and buffer.room == 0 and not was_full:
                    state = self._on_full(state).pick(next(world.uniforms))
                world.log((piece, is_first))
                yield world.env.timeout(piece.duration)
                is_first = False

    def _flow(self, state: int, regime: int) -> Flow:
        setting = self._settings[regime]
        if setting.flows is None:
            return Flow(net=float(setting.net[state]))
        inflow, outflow = setting.flows
        return Flow(net=float(setting.net[state]), inflow=float(inflow[state]), outflow=float(outflow[state]))

    def _ways(self, state: int, buffer: Buffer) -> Ways:
        """Return the ways out under the generator in force. Those of the ends go by the rates of the regime."""
        rate = self._settings[buffer.regime].net[state]
        if self._if_empty and buffer.level == 0 and rate <= 0:
            return self._if_empty(state)
        if self._if_full and buffer.room == 0 and rate >= 0:
            return self._if_full(state)
        return self._in_regime[buffer.regime](state)


def qbd_jumps(model: FiniteQBD, world: World, level: float) -> Jumps:
    """Return a long run of a QBD, and one of its phases without boundaries."""

    @cache
    def ways(phase: int, at_bottom: bool, at_top: bool) -> Ways:
        local_bottom, local_top = model.end_rates
        blocks = {-1: model.down, 0: model.local, 1: model.up}
        if at_bottom:
            blocks |= {-1: 0 * model.down, 0: local_bottom}
        elif at_top:
            refused = np.diag(model.up.sum(1))  # an arrival that finds no room leaves the phase as it is
            blocks |= {0: local_top, 1: refused}
        rates = {(step, following): rate for step in blocks for following, rate in enumerate(blocks[step][phase])}
        return Ways.of(rates, (0, phase))

    def chain(height: int, phase: int, *, bounded: bool) -> Process:
        while True:
            at_bottom = bounded and height == 0
            at_top = bounded and height == model.top_level
            stay, (step, following) = world.race(ways(phase, at_bottom, at_top))
            yield world.env.timeout(stay)
            world.log((stay, phase, height, step))
            height += min(step, 0) if at_top else step
            phase = following

    def columns(height: int, *, bounded: bool) -> Iterator[Any]:
        log = world.run(chain(height, first_phase(model), bounded=bounded))
        return map(np.array, zip(*islice(log, world.events), strict=True))

    durations, phases, heights, steps = columns(int(level), bounded=True)
    free_durations, _, _, free_steps = columns(0, bounded=False)
    return Jumps(durations, phases, level=heights, step=steps, free_duration=free_durations, free_step=free_steps)
