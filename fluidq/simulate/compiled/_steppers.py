"""The drivers that run whatever the level is, one sojourn at a time.

A kind gives two kernels: `begin` puts the driver at the start of a path, and `advance` returns the length, the state
and the rate of its next sojourn. The rate is the input of sources or servers, and the net rate of the other kinds. Both
take at most one draw from each pool. The long run's blocks and the paths through regimes are made of these alone.
"""

from collections.abc import Callable
from functools import lru_cache, singledispatch
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fluidq._jit import inline_kernel
from fluidq._types import Array
from fluidq.models import BlockChain, Model, Mountain, OnOff, QueueFed
from fluidq.models.durations import Exponential, Law, Uniform
from fluidq.simulate._starts import HIGH, LOW, MIDDLE, Starts, source_classes
from fluidq.simulate.compiled._calendar import Calendar, set_clock, take
from fluidq.simulate.compiled.walks import choices, choose

Sojourn = tuple[float, int, float]

_ARRIVALS, _SERVICES = range(2)  # a queue's pools; the arrivals also have clock 0
_EXPONENTIALS, _UNIFORMS, _LOWS, _HIGHS = range(4)  # the pools of a chain, and two more of a mountain
_CHAIN_LAWS = Exponential(mean=1), Uniform(low=0, high=1)


class Stepper(NamedTuple):
    """A kind's two kernels, the `tables` that they are given, the `laws` of their pools, and how many `clocks` run."""

    begin: Callable[[Any, Calendar, Any, Starts, int], None]
    advance: Callable[[Any, Calendar, Any], Sojourn]
    tables: tuple[Any, ...]
    laws: list[Law]
    clocks: int = 1


@singledispatch
def stepper_of(model: Model) -> Stepper:
    """Return the driver of a model, with tables for one path at a time."""
    raise NotImplementedError(model.kind)


@stepper_of.register
def _on_off(model: OnOff) -> Stepper:
    """For each source: the pools of its off and its on durations, its peak rate, and whether it is on."""
    pool_of: dict[Law, int] = {}
    pools = [[pool_of.setdefault(law, len(pool_of)) for law in (each.off, each.on)] for each in model.sources]
    peak_rates = [each.peak_rate for each in model.sources]
    classes = source_classes(model)
    tables = np.array(pools)[classes], np.array(peak_rates)[classes], np.zeros(len(classes), np.int64)
    return Stepper(_begin_sources, _switch_source, tables, list(pool_of), clocks=len(classes))


@inline_kernel
def _begin_sources(ahead: Any, clocks: Calendar, tables: Any, starts: Starts, path: int) -> None:
    _, peak_rates, on = tables
    ahead.load = ahead.load_error = 0.0
    for source in range(len(on)):
        on[source] = starts.phase[path, source]
        _add_load(ahead, on[source] * peak_rates[source])
        set_clock(clocks.times, clocks.owners, source, starts.left[path, source])


@inline_kernel
def _switch_source(ahead: Any, clocks: Calendar, tables: Any) -> Sojourn:
    pools, peak_rates, on = tables
    times, owners, draws, used = clocks
    sojourn = times[1] - ahead.now, ahead.state, ahead.load + ahead.load_error if ahead.state > 0 else 0.0
    source = owners[1]
    change = 1 - 2 * on[source]
    on[source] += change
    ahead.state += change
    ahead.now = times[1]
    _add_load(ahead, change * peak_rates[source])
    set_clock(times, owners, source, ahead.now + take(ahead, draws, used, pools[source, on[source]]))
    return sojourn


@inline_kernel
def _add_load(ahead: Any, change: float) -> None:
    """Add to the load, and keep the rounding error of that sum (Knuth's two-sum), so that none builds up."""
    total = ahead.load + change
    change_taken = total - ahead.load
    ahead.load_error += (ahead.load - (total - change_taken)) + (change - change_taken)
    ahead.load = total


@stepper_of.register
def _queue_fed(model: QueueFed) -> Stepper:
    """The idle servers' clocks, stacked from the index that is the number of customers; the places, or -1; the rate."""
    tables = np.zeros(model.usable_servers, np.int64), model.places or -1, float(model.rate_per_server)
    laws = [Exponential(rate=model.arrival_rate), model.service]
    return Stepper(_begin_queue, _arrive_or_leave, tables, laws, clocks=1 + model.usable_servers)


@inline_kernel
def _begin_queue(ahead: Any, clocks: Calendar, tables: Any, starts: Starts, path: int) -> None:
    idle, places, _ = tables
    times, owners, draws, used = clocks
    set_clock(times, owners, _ARRIVALS, np.inf if ahead.state == places else take(ahead, draws, used, _ARRIVALS))
    for server in range(len(idle)):
        idle[server] = server + 1
        set_clock(times, owners, server + 1, starts.left[path, server] if server < ahead.state else np.inf)


@inline_kernel
def _arrive_or_leave(ahead: Any, clocks: Calendar, tables: Any) -> Sojourn:
    idle, places, rate_per_server = tables
    times, owners, draws, used = clocks
    clock, now, before, servers = owners[1], times[1], ahead.state, len(idle)
    sojourn = now - ahead.now, before, min(before, servers) * rate_per_server
    arrives = clock == _ARRIVALS
    after = before + 1 if arrives else before - 1
    ahead.now = now
    ahead.state = after
    if arrives or before == places:  # Poisson arrivals have no memory, so they can stop while the queue is full
        set_clock(times, owners, _ARRIVALS, np.inf if after == places else now + take(ahead, draws, used, _ARRIVALS))
    if not arrives and after < servers:
        idle[after] = clock
        set_clock(times, owners, clock, np.inf)
    elif not arrives or before < servers:
        set_clock(times, owners, idle[before] if arrives else clock, now + take(ahead, draws, used, _SERVICES))
    return sojourn


@stepper_of.register
def _mountain(model: Mountain) -> Stepper:
    """The slopes, the mean stay in the middle state, and the chance that the low one follows."""
    leaving = model.middle_to_low + model.middle_to_high
    tables = np.array(model.slopes), 1 / leaving, model.middle_to_low / leaving
    return Stepper(_begin_mountain, _change_slope, tables, [*_CHAIN_LAWS, model.low, model.high])


@inline_kernel
def _begin_mountain(ahead: Any, clocks: Calendar, tables: Any, starts: Starts, path: int) -> None:
    ahead.left = starts.left[path, 0]


@inline_kernel
def _change_slope(ahead: Any, clocks: Calendar, tables: Any) -> Sojourn:
    slopes, mean_in_middle, to_low = tables
    _, _, draws, used = clocks
    state, length = ahead.state, ahead.left
    if state == MIDDLE:
        length = take(ahead, draws, used, _EXPONENTIALS) * mean_in_middle
        ahead.state = LOW + (HIGH - LOW) * (take(ahead, draws, used, _UNIFORMS) >= to_low)
        ahead.left = -1.0  # still to be drawn
    else:
        if length < 0:
            length = take(ahead, draws, used, _LOWS + (_HIGHS - _LOWS) * (state == HIGH))
        ahead.state = MIDDLE
    return length, state, slopes[state]


@stepper_of.register
@lru_cache(maxsize=1)
def _block_chain(model: BlockChain) -> Stepper:
    """A row of choices for each phase of each listed level, each level's first row, the moves, and each row's rate.

    An outcome is move x 2^bits + phase, and a move (a, b) leads to level a x level + b. A phase with no way out jumps
    to itself.
    """
    sizes = [len(level.rates) for level in model.levels]
    first_rows = np.cumsum([0, *sizes[:-1]])
    bits = max(sizes).bit_length()
    numbers = {(1, 0): 0}  # of each move
    rates, rows, columns = [], [], []
    for first, level in zip(first_rows, model.levels, strict=True):
        is_stuck = np.ones(len(level.rates), bool)
        for move in level.moves:
            line = (1, move.step or 0) if move.to is None else (0, move.to)
            number = numbers.setdefault(line, len(numbers))
            source, target = move.matrix.nonzero()
            rates.append(move.matrix[source, target])
            rows.append(first + source)
            columns.append((number << bits) + target)
            is_stuck[source] = False
        stuck = np.flatnonzero(is_stuck)
        rates.append(np.ones(len(stuck)))
        rows.append(first + stuck)
        columns.append(stuck)
    matrix = sparse.coo_matrix((np.concatenate(rates), (np.concatenate(rows), np.concatenate(columns))))
    net: Array = np.concatenate([level.rates for level in model.levels])
    tables = choices(matrix), first_rows, np.array(list(numbers)), bits, net
    return Stepper(_begin_levels, _move_in_levels, tables, list(_CHAIN_LAWS))


@inline_kernel
def _begin_levels(ahead: Any, clocks: Calendar, tables: Any, starts: Starts, path: int) -> None:
    ahead.phase = starts.phase[path, 0]


@inline_kernel
def _move_in_levels(ahead: Any, clocks: Calendar, tables: Any) -> Sojourn:
    table, first_rows, moves, bits, net = tables
    _, _, draws, used = clocks
    level = ahead.state
    listed = np.uint64(min(level, len(first_rows) - 1))  # the last listed level serves all higher ones
    row: Any = np.uint64(first_rows[listed] + ahead.phase)
    length = take(ahead, draws, used, _EXPONENTIALS) * table.stay[row]
    outcome = choose(table, row, take(ahead, draws, used, _UNIFORMS))
    move = np.uint64(outcome >> bits)
    ahead.phase = outcome & ((1 << bits) - 1)
    ahead.state = moves[move, 0] * level + moves[move, 1]
    return length, level, net[row]
