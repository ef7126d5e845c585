"""Where a path starts. Any recurrent state would do in the long run; a typical one shortens the warm-up."""

import numpy as np

from fluidq._types import Array
from fluidq.models import FiniteQBD, MarkovFluid, OnOff
from fluidq.simulate._draws import leftover


def jump_rates(matrix: Array) -> Array:
    """Return a generator's rates of jumping. A state with no way out jumps to itself, so that events go on."""
    rates = np.maximum(matrix, 0)
    stuck = np.flatnonzero(~rates.any(1))
    rates[stuck, stuck] = rates.max() or 1.0
    return rates


def visits(rates: Array) -> Array:
    """Return about the share of jumps that each state takes in the long run, by squaring the jump chain."""
    jumps = (rates / rates.sum(1, keepdims=True) + np.eye(len(rates))) / 2
    for _ in range(70 if len(rates) <= 100 else 20 if len(rates) <= 400 else 0):
        jumps = jumps @ jumps
        jumps[jumps < 1e-100] = 0  # subnormal numbers are slow
        jumps /= jumps.sum(1, keepdims=True)
    return np.asarray(jumps.mean(0))


def first_state(model: MarkovFluid) -> int:
    """Return the recurrent state that is entered most often."""
    return int(model.recurrent[visits(jump_rates(model.generator))[model.recurrent].argmax()])


def first_phase(model: FiniteQBD) -> int:
    """Return the phase that is entered most often."""
    return int(visits(jump_rates(model.up + model.local + model.down)).argmax())


def first_sources(model: OnOff, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return each source's class, whether it is on, and the time until it switches."""
    classes = np.repeat(np.arange(len(model.sources)), [each.count for each in model.sources])
    on, left = [], []
    for each in model.sources:
        on.append(rng.random(each.count) * (each.on.expectation + each.off.expectation) < each.on.expectation)
        left.append(np.where(on[-1], leftover(each.on, rng, each.count), leftover(each.off, rng, each.count)))
    return classes, np.concatenate(on).astype(np.int64), np.concatenate(left)
