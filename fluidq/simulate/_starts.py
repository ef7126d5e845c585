"""Where a long run starts. Any recurrent state would do in the long run; a typical one shortens the warm-up."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fluidq._types import Array
from fluidq.models import BlockChain, FiniteQBD, MarkovFluid, Model, Mountain, OnOff, QueueFed
from fluidq.simulate._draws import leftover

LOW, MIDDLE, HIGH = range(3)  # a mountain's states

_NEGLIGIBLE = 1e-100  # smaller chances are dropped, as subnormal numbers are slow
EXACT_VISITS = 100  # the most states for which `visits` is right to rounding
_SQUARINGS = {EXACT_VISITS: 70, 400: 20}  # by the most states for which so many take a few milliseconds
_SPARSE_STEPS = 200  # enough to leave the far corners of a large chain, in a tenth of a second
# A heavy tail can leave a duration so long that a clock which has passed it no longer resolves the next ones.
_LONGEST_LEFTOVER = 1e6  # mean cycles of the source


class Starts(NamedTuple):
    """The driver at the start of some paths, with a row for each path.

    `state` is a chain's or a mountain's state, a block chain's level, or the number of customers. `phase` has a column
    for a block chain's phase, or one for each source, which is 1 if it is on. `left` has the time until each source,
    each busy server or the mountain moves; a middle state has no memory, and needs none. The driver runs alone for
    the time `settle` before its path begins.
    """

    state: Array
    phase: Array = np.zeros((0, 0), np.int64)
    left: Array = np.zeros((0, 0))
    settle: float = 0.0


def jump_rates(matrix: Any) -> Any:
    """Return a generator's rates of jumping, sparse if it is.

    A state with no way out jumps to itself, so that events go on.
    """
    if sparse.issparse(matrix):
        rates = sparse.csr_array(matrix.maximum(0))
        is_stuck = rates.sum(1) == 0
        return rates + sparse.diags_array(np.where(is_stuck, rates.max() or 1.0, 0.0))
    rates = np.maximum(matrix, 0)
    stuck = np.flatnonzero(~rates.any(1))
    rates[stuck, stuck] = rates.max() or 1.0
    return rates


def visits(rates: Any) -> Array:
    """Return about the share of jumps that each state takes in the long run.

    The chain of jumps is made to stay put half of the time, so that it has no period, and raised to a high power.
    """
    size = rates.shape[0]
    if sparse.issparse(rates):
        totals = rates.sum(1)
        shares = np.full(size, 1 / size)
        for _ in range(_SPARSE_STEPS):
            shares = (shares + (shares / totals) @ rates) / 2
        return shares
    jumps = (rates / rates.sum(1, keepdims=True) + np.eye(size)) / 2
    squarings = next((count for states, count in _SQUARINGS.items() if size <= states), 0)
    for _ in range(squarings):
        jumps = jumps @ jumps
        jumps[jumps < _NEGLIGIBLE] = 0
        jumps /= jumps.sum(1, keepdims=True)
    return np.asarray(jumps.mean(0))


def first_state(model: MarkovFluid) -> int:
    """Return the recurrent state that is entered most often."""
    recurrent = model.recurrent
    shares = visits(jump_rates(model.driver_generator()))
    return int(recurrent[shares[recurrent].argmax()])


def first_phase(model: FiniteQBD) -> int:
    """Return the phase that is entered most often."""
    return int(visits(jump_rates(model.up + model.local + model.down)).argmax())


def source_classes(model: OnOff) -> Array:
    """Return the class of each source."""
    return np.repeat(np.arange(len(model.sources)), [each.count for each in model.sources])


def steady_sources(model: OnOff, rng: np.random.Generator, paths: int) -> Starts:
    """Draw the sources exactly as they are at a random time, independently for each path."""
    all_on = []
    all_left = []
    for each in model.sources:
        share_on = each.on.expectation / (each.on.expectation + each.off.expectation)
        on = rng.random((paths, each.count)) < share_on
        left = np.empty(on.shape)
        left[on] = leftover(each.on, rng, int(on.sum()))
        left[~on] = leftover(each.off, rng, int((~on).sum()))
        all_on.append(on)
        all_left.append(left)
    phase = np.hstack(all_on).astype(np.int64)
    return Starts(state=phase.sum(1), phase=phase, left=np.hstack(all_left))


def first_sources(model: OnOff, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return each source's class, whether it is on, and the time until it switches."""
    classes = source_classes(model)
    start = steady_sources(model, rng, paths=1)
    cycles = np.array([each.on.expectation + each.off.expectation for each in model.sources])
    left = np.minimum(start.left[0], _LONGEST_LEFTOVER * cycles[classes])
    return classes, start.phase[0], left


def typical_start(model: Model, rng: np.random.Generator) -> Starts:
    """Return the start of one long run of a fluid model."""
    match model:
        case MarkovFluid():
            return Starts(state=np.array([first_state(model)]))
        case OnOff():
            _, on, left = first_sources(model, rng)
            return Starts(state=np.array([on.sum()]), phase=np.array([on]), left=np.array([left]))
        case BlockChain():
            height, phase = model.recurrent[0]
            return Starts(state=np.array([height]), phase=np.array([[phase]]))
        case Mountain():
            return Starts(state=np.array([MIDDLE]), left=np.zeros((1, 1)))
        case QueueFed():
            return Starts(state=np.array([0]), left=np.zeros((1, 0)))
    raise NotImplementedError(model.kind)
