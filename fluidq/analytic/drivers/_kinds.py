"""The states and moves of each fluid kind's driver."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from fluidq.analytic.drivers._listing import Levels, Listing, Moves, NotCoveredError, joined, moves_of
from fluidq.analytic.drivers._phases import required_phases
from fluidq.analytic.drivers._queue import levels_of_queue
from fluidq.analytic.drivers._sources import levels_of_sources
from fluidq.models import Model

if TYPE_CHECKING:
    from fluidq.models import BlockChain, MarkovFluid, Mountain


def levels_of(model: Model) -> Levels:
    """Return the Markov chain that drives a fluid model. Nothing large is made until a listing is asked for."""
    if model.kind not in _DRIVERS:
        raise NotCoveredError(f"the kind '{model.kind}' is not a fluid queue")
    return _DRIVERS[model.kind](model)


def _markov(model: "MarkovFluid") -> Levels:
    def listing(_: int) -> Listing:
        return Listing(moves_of(model.generator), model.net, names=lambda: model.state_names, flows=model.flows)

    return Levels(listing, size=lambda _: model.size)


def _mountain(model: "Mountain") -> Levels:
    """The phases of the low state, then the middle state, then the phases of the high state."""
    low = required_phases(model.low, "low")
    high = required_phases(model.high, "high")
    middle = len(low.alpha)
    size = middle + 1 + len(high.alpha)

    def listing(_: int) -> Listing:
        off = np.zeros((size, size))
        for states, phases, rate_of_entry in (
            (slice(middle), low, model.middle_to_low),
            (slice(middle + 1, None), high, model.middle_to_high),
        ):
            off[states, states] = phases.off
            off[states, middle] = phases.exits
            off[middle, states] = rate_of_entry * phases.alpha
        rates = np.repeat(model.slopes, [len(low.alpha), 1, len(high.alpha)])
        names = [*_numbered("low", len(low.alpha)), "middle", *_numbered("high", len(high.alpha))]
        return Listing(moves_of(off), rates, names=lambda: names)

    return Levels(listing, size=lambda _: size)


def _numbered(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name} {index}" for index in range(count)]


def _block_chain(model: "BlockChain") -> Levels:
    listed_states = sum(len(level.rates) for level in model.levels)

    def size(depth: int) -> int:
        repeats = depth + 1 - len(model.levels)
        return listed_states + repeats * len(model.levels[-1].rates)

    return Levels(lambda depth: _cut_of_blocks(model, depth), size, least=model.depth, most=math.inf)


def _cut_of_blocks(model: "BlockChain", depth: int) -> Listing:
    """The levels 0 to `depth`. A move to a level beyond ends in the deepest one."""
    rates = [model.level_at(index).rates for index in range(depth + 1)]
    first_of_level = np.cumsum([0, *map(len, rates)])
    repeating = len(model.levels) - 1
    moves = []
    for index, level in enumerate(model.levels):
        copies = np.arange(index, depth + 1) if index == repeating else np.array([index])
        for move in level.moves:
            reached = np.minimum([move.target(each) for each in copies.tolist()], depth)
            by_phase = moves_of(move.matrix)
            sources = np.add.outer(first_of_level[copies], by_phase.sources)
            targets = np.add.outer(first_of_level[reached], by_phase.targets)
            moves.append(Moves(sources.ravel(), targets.ravel(), np.tile(by_phase.rates, len(copies))))

    def names() -> list[str]:
        return [f"level {level} phase {phase}" for level, each in enumerate(rates) for phase in range(len(each))]

    return Listing(joined(moves), np.concatenate(rates), names)


# By name, so that no kind's class is imported for another's sake.
_DRIVERS: dict[str, Callable[[Any], Levels]] = {
    "markov": _markov,
    "on_off": levels_of_sources,
    "queue_fed": levels_of_queue,
    "block_chain": _block_chain,
    "mountain": _mountain,
}
