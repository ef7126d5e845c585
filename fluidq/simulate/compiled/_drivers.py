"""The compiled engine's drivers: for each kind of model, a function that returns its next so many sojourns."""

from collections.abc import Callable
from functools import lru_cache, singledispatch

import numpy as np
from scipy import sparse

from fluidq._types import Array
from fluidq.models import BlockChain, FiniteQBD, MarkovFluid, Model, Mountain, OnOff, QueueFed, net_rates
from fluidq.models.durations import Exponential, Law
from fluidq.simulate._draws import draw
from fluidq.simulate._sojourns import Jumps, Sojourns
from fluidq.simulate._starts import first_phase, first_sources, first_state, jump_rates
from fluidq.simulate.compiled import _calendar, walks

Driver = Callable[[int], Sojourns | Jumps]
Rng = np.random.Generator


@singledispatch
def driver(model: Model, rng: Rng, level: float) -> Driver:
    """Start the driver of a model whose buffer holds `level`."""
    raise NotImplementedError(model.kind)


@lru_cache(maxsize=1)
def _markov_tables(model: MarkovFluid) -> tuple[walks.Choices, int]:
    generators = [each for each in (model.generator, model.empty_generator) if each is not None]
    return walks.choices(np.vstack([jump_rates(each) for each in generators])), first_state(model)


@driver.register
def _markov(model: MarkovFluid, rng: Rng, level: float) -> Driver:
    table, state = _markov_tables(model)
    net = np.array(model.net)
    rates = np.array([net, *(model.flows or np.zeros((2, len(net))))])
    ahead = walks.successors(table, rng.random(len(net)))

    def more(count: int) -> Sojourns:
        nonlocal state, level
        uniforms, times, states = rng.random(count), rng.standard_exponential(count), np.empty(count, np.int64)
        if model.empty_generator is None:
            state = walks.walk(table, ahead, state, uniforms, times, states)
        else:
            state, level = walks.walk_with_floor(table, net, model.buffer, state, level, uniforms, times, states)
        return Sojourns(times, states, *walks.look_up(rates, states))

    return more


@driver.register
def _mountain(model: Mountain, rng: Rng, level: float) -> Driver:
    leaving, in_middle = model.middle_to_low + model.middle_to_high, True

    def more(count: int) -> Sojourns:
        nonlocal in_middle
        times, states = np.empty(count), np.ones(count, np.int64)
        middle, outer = times[1 - in_middle :: 2], times[int(in_middle) :: 2]
        middle[:] = rng.standard_exponential(len(middle)) / leaving
        high = rng.random(len(outer)) * leaving < model.middle_to_high
        for law, places in ((model.low, np.flatnonzero(~high)), (model.high, np.flatnonzero(high))):
            outer[places] = draw(law, rng, len(places))
        states[int(in_middle) :: 2] = 2 * high
        in_middle ^= count % 2 == 1
        return Sojourns(times, states, model.slopes.take(states), *np.zeros((2, count)))

    return more


def _refilling(
    clocks: _calendar.Calendar, laws: list[Law], rng: Rng, advance: Callable[[int], tuple[int, int]]
) -> None:
    done, empty = advance(0)
    while empty >= 0:
        clocks.pools[empty], clocks.used[empty] = draw(laws[empty], rng, clocks.pools.shape[1]), 0
        done, empty = advance(done)


def _served(times: Array, states: Array, inflow: Array, capacity: float) -> Sojourns:
    return Sojourns(times, states, net_rates(inflow, capacity), inflow, np.full(len(times), capacity))


@driver.register
def _on_off(model: OnOff, rng: Rng, level: float) -> Driver:
    numbers: dict[Law, int] = {}
    pairs = [[numbers.setdefault(law, len(numbers)) for law in (each.off, each.on)] for each in model.sources]
    classes, on, left = first_sources(model, rng)
    laws, rates = np.array(pairs)[classes], np.array([each.peak_rate for each in model.sources])[classes]
    clocks, exact = _calendar.calendar(left, len(numbers)), rates.astype(np.longdouble) @ on
    load = np.array([on.sum(), exact, exact - float(exact)], dtype=float)

    def more(count: int) -> Sojourns:
        out, states = np.empty((2, count)), np.empty(count, np.int64)
        _refilling(
            clocks,
            [*numbers],
            rng,
            lambda done: _calendar.switch_sources(clocks, laws, rates, on, load, done, out, states),
        )
        return _served(out[0], states, out[1], model.capacity)

    return more


@driver.register
def _queue_fed(model: QueueFed, rng: Rng, level: float) -> Driver:
    servers, laws = model.usable_servers, [Exponential(rate=model.arrival_rate), model.service]
    clocks = _calendar.calendar(np.append(draw(laws[0], rng, 1), np.full(servers, np.inf)), 2)
    free, places, present = np.arange(1, servers + 1), model.places or -1, np.zeros(1, np.int64)

    def more(count: int) -> Sojourns:
        times, states = np.empty(count), np.empty(count, np.int64)
        _refilling(
            clocks,
            laws,
            rng,
            lambda done: _calendar.serve_customers(clocks, free, places, present, done, times, states),
        )
        return _served(times, states, np.minimum(states, servers) * model.rate_per_server, model.capacity)

    return more


@lru_cache(maxsize=1)
def _block_tables(model: BlockChain) -> tuple[walks.Choices, Array, Array, int]:
    first_rows = np.cumsum([0, *(len(level.rates) for level in model.levels)])
    width, moves = max(len(level.rates) for level in model.levels), {(1, 0): 0}
    entries = []
    for first, level in zip(first_rows, model.levels, strict=False):
        stuck = np.ones(len(level.rates), bool)
        for move in level.moves:
            number = moves.setdefault((1, move.step or 0) if move.to is None else (0, move.to), len(moves))
            source, target = move.matrix.nonzero()
            entries.append((move.matrix[source, target], first + source, number * width + target))
            stuck[source] = False
        entries.append((np.ones(stuck.sum()), first + np.flatnonzero(stuck), np.flatnonzero(stuck)))
    rates, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return walks.choices(sparse.coo_matrix((rates, (rows, columns)))), first_rows[:-1], np.array(list(moves)), width


@driver.register
def _block_chain(model: BlockChain, rng: Rng, level: float) -> Driver:
    tables, at = _block_tables(model), np.array(model.recurrent[0])
    net = np.concatenate([level.rates for level in model.levels])

    def more(count: int) -> Sojourns:
        times, out = rng.standard_exponential(count), np.empty((2, count), np.int64)
        walks.walk_levels(*tables, at, rng.random(count), times, out)
        return Sojourns(times, out[0], net.take(out[1]), *np.zeros((2, count)))

    return more


@driver.register
def _qbd(model: FiniteQBD, rng: Rng, level: float) -> Driver:
    bottom, ceiling = model.end_rates
    refused = np.diag(model.up.sum(1))
    rates = np.block(
        [[model.down, model.local, model.up], [0 * bottom, bottom, model.up], [model.down, ceiling, refused]]
    )
    stuck = np.flatnonzero(~rates.any(1))
    rates[stuck, len(bottom) + stuck % len(bottom)] = rates.max()
    table, phase, far = walks.choices(rates), first_phase(model), 2**61
    walkers = (model.top_level, np.array([int(level), phase])), (2 * far, np.array([far, phase]))

    def more(count: int) -> Jumps:
        times, out = rng.standard_exponential((2, count)), np.empty((2, 3, count), np.int64)
        for index, (top, at) in enumerate(walkers):
            walks.walk_qbd(table, top, at, rng.random(count), times[index], out[index])
        return Jumps(times[0], out[0, 0], out[0, 1], out[0, 2], times[1], out[1, 2])

    return more
