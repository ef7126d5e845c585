"""Compiled walks of Markov chains, each step of which is one look-up in an alias table (Walker, 1977).

Indices are made unsigned where it counts, as Numba then leaves out its test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fluidq._jit import inline_kernel, inner_kernel, kernel
from fluidq._types import Array
from fluidq.simulate._sojourns import SNAP

# Both outcomes lie beside the threshold, so that a choice from a large table misses the processor's cache only once.
_SLOT = np.dtype([("threshold", np.int64), ("below", np.int32), ("above", np.int32)])
_CACHED_SLOTS = 2**15
_UNIFORM_BITS = 53
_PLACE_BITS = 63


class Choices(NamedTuple):
    """For each row of a matrix of rates: the mean stay, and a table that picks a column in proportion to its rate.

    Row i has `widths[i]` of the `slots`, from `offsets[i]` on. A place between 0 and the width lies in the slot
    k = floor(place), which has a threshold between k and k + 1, and an outcome for either side of it.
    Places and thresholds are whole numbers of 2^-`bits`, as a walk waits longer for the arithmetic of floats.
    """

    stay: Array
    offsets: Array
    widths: Array
    slots: Array
    bits: int


def choices(rates: Any) -> Choices:
    """Return the tables for a matrix in which every row has a positive entry."""
    rows = sparse.csr_matrix(rates)
    rows.eliminate_zeros()
    totals = np.asarray(rows.sum(1)).ravel()
    offsets = rows.indptr.astype(np.int64)
    widths = np.diff(offsets)
    bits = min(_UNIFORM_BITS, _PLACE_BITS - int(widths.max()).bit_length())
    slots = np.zeros(len(rows.data), _SLOT)
    slots["below"] = slots["above"] = rows.indices
    _fill_slots(slots, offsets, rows.data, totals, bits)
    return Choices(stay=1 / totals, offsets=offsets, widths=widths, slots=slots, bits=bits)


@kernel
def _fill_slots(slots: Array, offsets: Array, rates: Array, totals: Array, bits: int) -> None:
    """Fill each slot whose mass is under 1 from one whose mass is over 1 (Vose, 1991)."""
    mass = np.empty(len(rates))
    stack = np.empty(len(rates), np.int64)  # a row's light slots grow from its front, and the heavy ones from its back
    for row in range(len(totals)):
        first, last = offsets[row], offsets[row + 1]
        light, heavy = first, last
        for slot in range(first, last):
            mass[slot] = rates[slot] / totals[row] * (last - first)
            if mass[slot] < 1:
                stack[light] = slot
                light += 1
            else:
                heavy -= 1
                stack[heavy] = slot
        while light > first and heavy < last:
            light -= 1
            small, large = stack[light], stack[heavy]
            slots[small]["threshold"] = ((small - first) << bits) + int(mass[small] * (1 << bits))
            slots[small]["above"] = slots[large]["below"]
            mass[large] -= 1 - mass[small]
            if mass[large] < 1:
                heavy += 1
                stack[light] = large
                light += 1


@inner_kernel
def choose(table: Choices, row: int, uniform: float) -> Any:
    """Return the column of a row that a uniform draw picks."""
    place = int(uniform * (1 << table.bits)) * table.widths[np.uint64(row)]
    slot = table.slots[np.uint64(table.offsets[np.uint64(row)] + (place >> table.bits))]
    is_above = place >= slot["threshold"]
    return slot["below"] + (slot["above"] - slot["below"]) * is_above  # arithmetic, as a branch cannot be predicted


@kernel
def successors(table: Choices, uniforms: Array) -> Array:
    """Draw one successor for each state."""
    ahead = np.empty(len(uniforms), np.int64)
    for state in range(len(uniforms)):
        ahead[state] = choose(table, state, uniforms[state])
    return ahead


@kernel
def walk(
    table: Choices, rates: Array, ahead: Array, state: int, uniforms: Array, times: Array, states: Array, flows: Array
) -> int:
    """Fill `states`, and `flows` with their three `rates`, and scale the unit exponentials `times` into durations.

    Return the next state. `ahead` holds a successor for each state, drawn at its last visit, so that no step waits for
    a large table.
    """
    # Work within the walk fills its waits for a small table, but keeps those for a large one from overlapping.
    is_small = len(table.slots) <= _CACHED_SLOTS
    stay = table.stay
    for index in range(len(states)):
        row = np.uint64(state)
        states[index] = state
        if is_small:
            _describe(index, row, stay, rates, times, flows)
        following = ahead[row]
        ahead[row] = choose(table, state, uniforms[index])
        state = following
    if not is_small:
        for index in range(len(states)):
            _describe(index, np.uint64(states[index]), stay, rates, times, flows)
    return state


@inline_kernel
def _describe(index: int, row: Any, stay: Array, rates: Array, times: Array, flows: Array) -> None:
    times[index] *= stay[row]
    for kind in range(3):
        flows[kind, index] = rates[kind, row]


@kernel
def walk_with_floor(
    table: Choices, net: Array, top: float, state: int, level: float, uniforms: Array, times: Array, states: Array
) -> tuple[int, float]:
    """Fill `states`, and scale the unit exponentials `times` into durations. Return the next state and the level.

    The second half of the table's rows holds while the buffer is empty, and emptying it ends a sojourn.
    """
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
