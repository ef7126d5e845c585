"""Compiled walks of Markov chains, each step of which is one look-up in an alias table (Walker, 1977).

Indices are made unsigned where it counts, as Numba then leaves out its test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fluidq._jit import kernel
from fluidq._types import Array
from fluidq.simulate._sojourns import SNAP

_THRESHOLD, _BELOW, _ABOVE = range(3)  # the columns of a slot


class Choices(NamedTuple):
    """For each row of a matrix of rates: the mean stay, and a table that picks a column in proportion to its rate.

    The slots of row i run from `offsets[i]` to `offsets[i + 1]`, and are equally likely. Each holds a threshold, and
    the outcomes below and above it.
    """

    stay: Array
    offsets: Array
    slots: Array


def choices(rates: Any) -> Choices:
    """Return the tables for a matrix in which every row has a positive entry."""
    rows = sparse.csr_matrix(rates)
    rows.eliminate_zeros()
    totals = np.asarray(rows.sum(1)).ravel()
    offsets = rows.indptr.astype(np.int64)
    slots = _alias(offsets, rows.indices.astype(np.int32), rows.data, totals)
    return Choices(stay=1 / totals, offsets=offsets, slots=slots)


@kernel
def _alias(offsets: Array, columns: Array, rates: Array, totals: Array) -> Array:
    """Fill each slot whose mass is under 1 from one whose mass is over 1 (Vose, 1991)."""
    # Single precision halves the table, and keeps each probability to a relative 1e-7, however small it is.
    slots = np.ones((len(rates), 3), np.float32)
    mass = np.empty(len(rates))
    stack = np.empty(len(rates), np.int64)  # a row's light slots grow from its front, and the heavy ones from its back
    for row in range(len(totals)):
        first, last = offsets[row], offsets[row + 1]
        light, heavy = first, last
        for slot in range(first, last):
            mass[slot] = rates[slot] / totals[row] * (last - first)
            slots[slot, _BELOW] = slots[slot, _ABOVE] = columns[slot]
            if mass[slot] < 1:
                stack[light] = slot
                light += 1
            else:
                heavy -= 1
                stack[heavy] = slot
        while light > first and heavy < last:
            light -= 1
            small, large = stack[light], stack[heavy]
            slots[small, _THRESHOLD] = mass[small]
            slots[small, _ABOVE] = columns[large]
            mass[large] -= 1 - mass[small]
            if mass[large] < 1:
                heavy += 1
                stack[light] = large
                light += 1
    return slots


@kernel
def choose(table: Choices, row: int, uniform: float) -> Any:
    """Return the column of a row that a uniform draw picks."""
    first = table.offsets[np.uint64(row)]
    place = uniform * (table.offsets[np.uint64(row + 1)] - first)
    slot = np.uint64(first + int(place))
    is_above = place - int(place) >= table.slots[slot, _THRESHOLD]
    return int(table.slots[slot, np.uint64(_BELOW + is_above)])  # arithmetic, as a branch here cannot be predicted


@kernel
def walk(table: Choices, ahead: Array, state: int, uniforms: Array, times: Array, states: Array) -> int:
    """Fill `states`, scale the unit exponentials `times` into durations, and return the next state.

    `ahead` holds a successor for each state, drawn at its last visit, so that no step waits for a large table.
    """
    for index in range(len(times)):
        row = np.uint64(state)
        states[index] = state
        times[index] *= table.stay[row]
        following = ahead[row]
        ahead[row] = choose(table, state, uniforms[index])
        state = following
    return state


@kernel
def successors(table: Choices, uniforms: Array) -> Array:
    """Draw one successor for each state."""
    ahead = np.empty(len(uniforms), np.int64)
    for state in range(len(uniforms)):
        ahead[state] = choose(table, state, uniforms[state])
    return ahead


@kernel
def look_up(rates: Array, states: Array) -> Array:
    """Return the net, input and output rate of each sojourn."""
    found = np.empty((3, len(states)))
    for index in range(len(states)):
        state = np.uint64(states[index])
        for row in range(3):
            found[row, index] = rates[row, state]
    return found


@kernel
def walk_with_floor(
    table: Choices, net: Array, top: float, state: int, level: float, uniforms: Array, times: Array, states: Array
) -> tuple[int, float]:
    """Like `walk`, but the second half of the rows holds while the buffer is empty. Emptying it ends a sojourn."""
    for index in range(len(times)):
        rate = net[state]
        row = state + len(net) if level == 0 and rate <= 0 else state
        states[index] = state
        times[index] *= table.stay[row]
        step = rate * times[index]
        if rate < 0 < level and level + step <= -SNAP * step:
            times[index] = level / -rate
            level = 0.0
        else:
            level = min(max(level + step, 0.0), top)
            state = choose(table, row, uniforms[index])
    return state, level


@kernel
def walk_levels(
    table: Choices, first_rows: Array, moves: Array, width: int, at: Array, uniforms: Array, times: Array, out: Array
) -> None:
    """Walk levels of phases from `at`, with the last of `first_rows` serving all higher levels.

    An outcome is move x `width` + phase, and a move (a, b) leads to level a x level + b. `out` gets levels and rows.
    """
    levels, rows = out[0], out[1]
    level, phase = at
    for index in range(len(times)):
        row = first_rows[min(level, len(first_rows) - 1)] + phase
        levels[index] = level
        rows[index] = row
        times[index] *= table.stay[row]
        move, phase = divmod(choose(table, row, uniforms[index]), width)
        level = moves[move, 0] * level + moves[move, 1]
    at[0], at[1] = level, phase


@kernel
def walk_qbd(table: Choices, top: int, at: Array, uniforms: Array, times: Array, out: Array) -> None:
    """Walk a QBD whose rows are its phases inside, at the bottom and at the top. `out` gets phases, levels, steps."""
    phases, levels, steps = out[0], out[1], out[2]
    width = len(table.stay) // 3
    level, phase = at
    for index in range(len(times)):
        part = 1 if level == 0 else 2 if level == top else 0
        row = part * width + phase
        phases[index] = phase
        levels[index] = level
        times[index] *= table.stay[row]
        move, phase = divmod(choose(table, row, uniforms[index]), width)
        steps[index] = move - 1
        level = min(level + move - 1, top)
    at[0], at[1] = level, phase


@kernel
def regenerate(
    rng: np.random.Generator,
    table: Choices,
    net: Array,
    inflow: Array,
    log_h: Array,
    home: int,
    top: float,
    cycles: int,
    budget: int,
    conditioned: bool,
    tallies: Array,
    seen: Array,
) -> tuple[float, float, int]:
    """Run cycles from the state `home` at level 0 back to it; return their time, their input and the events spent.

    The rows of `table` are four chains: plain, plain at level 0, tilted, and at level 0 but bound to leave it before
    reaching home. With `conditioned`, a cycle starts under the last. The rows of `tallies` get, for each state, the
    weight of the first busy periods that start in it, and the weighted time that it spends idle after those.
    """
    size, time, offered, events = len(net), 0.0, 0.0, 0
    for _ in range(cycles):
        state, level, log_weight, weight, bound = home, 0.0, 0.0, 1.0, conditioned
        while events < budget:
            events += 1
            rate, seen[state] = net[state], True
            idle = level == 0 and rate <= 0
            if bound and not idle:
                weight, bound = np.exp(log_weight), False
                tallies[0, state] += weight
            row = state + size * (3 if bound else idle)
            stay = rng.standard_exponential() * table.stay[row]
            tallies[1, state] += weight * stay * (idle and not bound)
            empties = rate < 0 < level and level + rate * stay <= 0
            if empties:
                stay = level / -rate
            level = 0.0 if empties else min(max(level + rate * stay, 0.0), top)
            time, offered = time + stay, offered + stay * inflow[state]
            if not empties:
                following = choose(table, row, rng.random())
                if bound:
                    log_weight += stay * (1 / table.stay[row] - 1 / table.stay[state + size])
                    log_weight += log_h[state] - log_h[following]
                state = following
            if level == 0 and state == home:
                break
    return time, offered, events


@kernel
def climb(
    rng: np.random.Generator,
    table: Choices,
    net: Array,
    log_v: Array,
    origins: Array,
    target: float,
    top: float,
    rung: float,
    budget: int,
    seen: Array,
) -> tuple[float, float, float, int]:
    """Run a busy period from each origin, tilted until it reaches `target`, and weigh it by its path, over v.

    Return the weighted number that reach it, time above it (or at the top), volume lost, and the events spent. On the
    way down, a path survives each `rung` with probability 1/4 and has its weight raised to match.
    """
    size, reached, above, lost, events = len(net), 0.0, 0.0, 0.0, 0
    for state in origins:
        level, log_weight = 0.0, -log_v[state]
        while events < budget:
            events += 1
            rate, row, seen[state] = net[state], state + 2 * size, True
            stay = rng.standard_exponential() * table.stay[row]
            arrives = rate > 0 and level + rate * stay >= target
            if arrives:
                stay = (target - level) / rate
            log_weight += stay * (1 / table.stay[row] - 1 / table.stay[state])
            level = target if arrives else level + rate * stay
            if arrives or level <= 0:
                break
            following = choose(table, row, rng.random())
            log_weight, state = log_weight + log_v[state] - log_v[following], following
        if level < target:
            continue
        weight, floor = np.exp(log_weight), target - rung
        reached += weight
        while events < budget:
            events += 1
            rate, seen[state] = net[state], True
            stay = rng.standard_exponential() * table.stay[state]
            end = level + rate * stay
            if rate == 0:
                above += weight * stay * (level > target or level == top)
            else:
                above += weight * max(max(level, end) - max(min(level, end), target), 0.0) / abs(rate)
            lost += weight * max(end - top, 0.0)
            level, state = min(end, top), choose(table, state, rng.random())
            if level <= 0 or (level < floor and rng.random() >= 0.25):
                break
            if level < floor:
                weight, floor = 4 * weight, floor - rung
    return reached, above, lost, events
