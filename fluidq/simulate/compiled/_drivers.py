"""Drivers that run ahead of the level: for each kind of model, a function that returns its next so many sojourns.

Any kind's stepper will do. Chains and sources, on which most runs are spent, have quicker ways to fill a whole block.
"""

from collections.abc import Callable
from functools import cache, lru_cache, singledispatch
from typing import Any

import numpy as np
from scipy import sparse

from fluidq._jit import borrowing_kernel
from fluidq._types import Array
from fluidq.models import FiniteQBD, MarkovFluid, Model, OnOff, ServedModel, net_rates
from fluidq.simulate._sojourns import Jumps, Sojourns
from fluidq.simulate._starts import Starts, first_phase, first_state, jump_rates, typical_start
from fluidq.simulate.compiled import walks
from fluidq.simulate.compiled._calendar import Calendar, Clockwork
from fluidq.simulate.compiled._steppers import stepper_of
from fluidq.simulate.compiled._steps import draw_steps
from fluidq.simulate.compiled._switches import Sources

Driver = Callable[[int], Sojourns | Jumps]
Rng = np.random.Generator

_FAR = 2**61  # a QBD that starts so far from its ends never meets them


@singledispatch
def driver(model: Model, rng: Rng, level: float) -> Driver:
    """Start the driver of a model whose buffer holds `level`."""
    begin, advance, tables, laws, clocks = stepper_of(model)
    clockwork = Clockwork(clocks, laws, rng)
    fill = _filler(begin, advance)
    start = typical_start(model, rng)
    is_new = True

    def more(count: int) -> Sojourns:
        nonlocal is_new
        times, rates = np.empty((2, count))
        states = np.empty(count, np.int64)
        done = 0
        while done < count:
            clockwork.wind()
            rest = times[done:], states[done:], rates[done:]
            done += fill(clockwork.ahead, clockwork.calendar, tables, start, is_new, *rest)
            is_new = False
        return _sojourns(model, times, states, rates)

    return more


@cache
def _filler(begin: Any, advance: Any) -> Callable[..., int]:
    @borrowing_kernel
    def fill(
        ahead: Any,
        clocks: Calendar,
        tables: Any,
        start: Starts,
        is_new: bool,
        times: Array,
        states: Array,
        rates: Array,
    ) -> int:
        """Fill in sojourns until the arrays are full or a pool is spent, and return their number."""
        if is_new:
            ahead.state = start.state[0]
            begin(ahead, clocks, tables, start, 0)
        for index in range(len(times)):
            if ahead.is_spent:
                return index
            times[index], states[index], rates[index] = advance(ahead, clocks, tables)
        return len(times)

    return fill


def _sojourns(model: Model, times: Array, states: Array, rates: Array) -> Sojourns:
    if isinstance(model, ServedModel):
        return Sojourns(times, states, net_rates(rates, model.capacity), rates, np.full(len(times), model.capacity))
    inflow, outflow = np.zeros((2, len(times)))
    return Sojourns(times, states, rates, inflow, outflow)


@lru_cache(maxsize=1)
def _markov_tables(model: MarkovFluid) -> tuple[walks.Choices, int]:
    generators = [each for each in (model.generator, model.empty_generator) if each is not None]
    rates = sparse.vstack([sparse.csr_array(jump_rates(each)) for each in generators])
    return walks.choices(rates), first_state(model)


@driver.register
def chain_driver(model: MarkovFluid, rng: Rng, level: float, first: int | None = None) -> Driver:
    """Start a chain in a typical state, or in the `first` that is given."""
    table, typical = _markov_tables(model)
    state = typical if first is None else first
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
def _on_off(model: OnOff, rng: Rng, level: float) -> Driver:
    sources = Sources(model, rng)
    return lambda count: _sojourns(model, *sources.take(count))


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
