"""The compiled engine's drivers: for each kind of model, a function that returns its next so many sojourns."""

from collections.abc import Callable
from functools import lru_cache, partial, singledispatch
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fluidq._types import Array
from fluidq.models import BlockChain, FiniteQBD, MarkovFluid, Model, Mountain, OnOff, QueueFed, net_rates
from fluidq.models.durations import Exponential
from fluidq.simulate._draws import draw
from fluidq.simulate._sojourns import Jumps, Sojourns
from fluidq.simulate._starts import first_phase, first_state, jump_rates
from fluidq.simulate.compiled import _calendar, walks
from fluidq.simulate.compiled._steps import draw_steps
from fluidq.simulate.compiled._switches import Sources

Driver = Callable[[int], Sojourns | Jumps]
Rng = np.random.Generator

_LOW, _MIDDLE, _HIGH = range(3)  # the states of a mountain
_FAR = 2**61  # a QBD that starts so far from its ends never meets them


@singledispatch
def driver(model: Model, rng: Rng, level: float) -> Driver:
    """Start the driver of a model whose buffer holds `level`."""
    raise NotImplementedError(model.kind)


def _without_flows(times: Array, states: Array, net: Array) -> Sojourns:
    inflow, outflow = np.zeros((2, len(times)))
    return Sojourns(times, states, net, inflow, outflow)


def _served(times: Array, states: Array, inflow: Array, capacity: float) -> Sojourns:
    return Sojourns(times, states, net_rates(inflow, capacity), inflow, np.full(len(times), capacity))


@lru_cache(maxsize=1)
def _markov_tables(model: MarkovFluid) -> tuple[walks.Choices, int]:
    generators = [each for each in (model.generator, model.empty_generator) if each is not None]
    rates = sparse.vstack([sparse.csr_array(jump_rates(each)) for each in generators])
    return walks.choices(rates), first_state(model)


@driver.register
def _markov(model: MarkovFluid, rng: Rng, level: float) -> Driver:
    table, state = _markov_tables(model)
    net = np.array(model.net)
    flows = model.flows or np.zeros((2, len(net)))
    rates = np.array([net, *flows])
    ahead = walks.successors(table, rng.random(len(net)))

    def more(count: int) -> Sojourns:
        nonlocal state
        uniforms, times = draw_steps(rng, count)
        states = np.empty(count, np.int64)
        found = np.empty((3, count))
        state = walks.walk(table, rates, ahead, state, uniforms, times, states, found)
        nets, inflow, outflow = found
        return Sojourns(times, states, nets, inflow, outflow)

    def more_with_floor(count: int) -> Sojourns:
        nonlocal state, level
        uniforms, times = draw_steps(rng, count)
        states = np.empty(count, np.int64)
        state, level = walks.walk_with_floor(table, net, model.buffer, state, level, uniforms, times, states)
        nets, inflow, outflow = rates.take(states, axis=1)
        return Sojourns(times, states, nets, inflow, outflow)

    return more if model.empty_generator is None else more_with_floor


@driver.register
def _mountain(model: Mountain, rng: Rng, level: float) -> Driver:
    leaving = model.middle_to_low + model.middle_to_high
    first_middle = 0  # every other sojourn is in the middle state, and this is the first such in the next block

    def more(count: int) -> Sojourns:
        nonlocal first_middle
        times = np.empty(count)
        middle = times[first_middle::2]
        outer = times[1 - first_middle :: 2]
        middle[:] = rng.standard_exponential(len(middle)) / leaving
        is_high = rng.random(len(outer)) * leaving < model.middle_to_high
        for law, is_chosen in ((model.low, ~is_high), (model.high, is_high)):
            places = np.flatnonzero(is_chosen)
            outer[places] = draw(law, rng, len(places))
        states = np.full(count, _MIDDLE)
        states[1 - first_middle :: 2] = np.where(is_high, _HIGH, _LOW)
        first_middle = (first_middle + count) % 2
        return _without_flows(times, states, model.slopes.take(states))

    return more


@driver.register
def _on_off(model: OnOff, rng: Rng, level: float) -> Driver:
    sources = Sources(model, rng)

    def more(count: int) -> Sojourns:
        times, sending, inflow = sources.take(count)
        return _served(times, sending, inflow, model.capacity)

    return more


@driver.register
def _queue_fed(model: QueueFed, rng: Rng, level: float) -> Driver:
    servers = model.usable_servers
    gaps = Exponential(rate=model.arrival_rate)
    laws = [gaps, model.service]
    first_rings = np.append(draw(gaps, rng, 1), np.full(servers, np.inf))
    clocks = _calendar.calendar(first_rings, len(laws))
    free = np.arange(1, servers + 1)
    places = model.places or -1
    present = np.zeros(1, np.int64)
    serve = partial(_calendar.serve_customers, clocks, free, places, present)

    def more(count: int) -> Sojourns:
        times = np.empty(count)
        states = np.empty(count, np.int64)
        done, spent = serve(0, times, states)
        while spent >= 0:
            clocks.pools[spent] = draw(laws[spent], rng, clocks.pools.shape[1])
            clocks.used[spent] = 0
            done, spent = serve(done, times, states)
        inflow = np.minimum(states, servers) * model.rate_per_server
        return _served(times, states, inflow, model.capacity)

    return more


class BlockTables(NamedTuple):
    """What `walks.walk_levels` needs of a block chain."""

    table: walks.Choices
    first_rows: Array
    moves: Array
    width: int


@lru_cache(maxsize=1)
def block_tables(model: BlockChain) -> BlockTables:
    """Return a row for each phase of each listed level. A phase with no way out jumps to itself."""
    sizes = [len(level.rates) for level in model.levels]
    first_rows = np.cumsum([0, *sizes[:-1]])
    width = max(sizes)
    numbers = {(1, 0): 0}  # of each move (a, b), which leads to level a x level + b
    rates, rows, columns = [], [], []
    for first, level in zip(first_rows, model.levels, strict=True):
        is_stuck = np.ones(len(level.rates), bool)
        for move in level.moves:
            line = (1, move.step or 0) if move.to is None else (0, move.to)
            number = numbers.setdefault(line, len(numbers))
            source, target = move.matrix.nonzero()
            rates.append(move.matrix[source, target])
            rows.append(first + source)
            columns.append(number * width + target)
            is_stuck[source] = False
        stuck = np.flatnonzero(is_stuck)
        rates.append(np.ones(len(stuck)))
        rows.append(first + stuck)
        columns.append(stuck)
    matrix = sparse.coo_matrix((np.concatenate(rates), (np.concatenate(rows), np.concatenate(columns))))
    return BlockTables(table=walks.choices(matrix), first_rows=first_rows, moves=np.array(list(numbers)), width=width)


@driver.register
def _block_chain(model: BlockChain, rng: Rng, level: float) -> Driver:
    table, first_rows, moves, width = block_tables(model)
    at = np.array(model.recurrent[0])
    net = np.concatenate([each.rates for each in model.levels])

    def more(count: int) -> Sojourns:
        times = rng.standard_exponential(count)
        out = np.empty((2, count), np.int64)
        walks.walk_levels(table, first_rows, moves, width, at, rng.random(count), times, out)
        levels, rows = out
        return _without_flows(times, levels, net.take(rows))

    return more


def _qbd_table(model: FiniteQBD) -> walks.Choices:
    """Rows for the phases inside, at the bottom and at the top; columns for a step down, none, and a step up."""
    bottom, ceiling = model.end_rates
    phases = len(bottom)
    refused = np.diag(model.up.sum(1))
    rates = np.block(
        [
            [model.down, model.local, model.up],
            [np.zeros_like(bottom), bottom, model.up],
            [model.down, ceiling, refused],
        ]
    )
    stuck = np.flatnonzero(~rates.any(1))
    rates[stuck, phases + stuck % phases] = rates.max()
    return walks.choices(rates)


@driver.register
def _qbd(model: FiniteQBD, rng: Rng, level: float) -> Driver:
    table = _qbd_table(model)
    phase = first_phase(model)
    bounded_at = np.array([int(level), phase])
    free_at = np.array([_FAR, phase])

    def more(count: int) -> Jumps:
        times, free_times = rng.standard_exponential((2, count))
        bounded, free = np.empty((2, 3, count), np.int64)
        walks.walk_qbd(table, model.top_level, bounded_at, rng.random(count), times, bounded)
        walks.walk_qbd(table, 2 * _FAR, free_at, rng.random(count), free_times, free)
        phases, levels, steps = bounded
        _, _, free_steps = free
        return Jumps(
            duration=times, state=phases, level=levels, step=steps, free_duration=free_times, free_step=free_steps
        )

    return more
