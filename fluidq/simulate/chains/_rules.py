"""For each kind whose states are not listed: the moves out of a state, and the rate at which it feeds the buffer."""

import math
from collections.abc import Callable, Hashable, Iterator
from functools import singledispatch
from typing import Any, NamedTuple

from fluidq._errors import NotApplicableError
from fluidq.models import BlockChain, Model, Mountain, OnOff, QueueFed
from fluidq.simulate.chains._stages import END, Weighted, positive, stages_of

Moves = Iterator[tuple[Any, float]]
Occupancy = tuple[tuple[Any, int], ...]  # how many sources or servers are in each condition, sorted, and without zeros

_LOW, _MIDDLE, _HIGH = range(3)
_OFF, _ON = range(2)
_NOBODY = [(None, 1.0)]


class Rules(NamedTuple):
    """A driver from a typical `start`. Its `feed` is an input rate if it has a `capacity`, and else a net rate.

    `label` gives what the engines report as a sojourn's state.
    """

    start: Hashable
    moves: Callable[[Any], Moves]
    feed: Callable[[Any], float]
    label: Callable[[Any], int]
    capacity: float | None = None


@singledispatch
def rules_of(model: Model) -> Rules:
    """Return the rules, or raise NotApplicableError."""
    raise NotApplicableError(f"a {model.kind} has no driver apart from its level")


def _swapped(occupancy: Occupancy, old: Any, new: Any) -> Occupancy:
    """Replace one member by another; None stands for nobody."""
    counts = dict(occupancy)
    if old is not None:
        counts[old] -= 1
        if not counts[old]:
            del counts[old]
    if new is not None:
        counts[new] = counts.get(new, 0) + 1
    return tuple(sorted(counts.items()))


@rules_of.register
def _mountain(model: Mountain) -> Rules:
    """A state is a side and its stage."""
    entering = {_LOW: model.middle_to_low, _HIGH: model.middle_to_high}
    stages = {_LOW: stages_of(model.low), _HIGH: stages_of(model.high)}
    middle = (_MIDDLE, 0)

    def moves(state: tuple[int, int]) -> Moves:
        side, stage = state
        if side == _MIDDLE:
            for outer, rate in entering.items():
                for first, chance in stages[outer].begins:
                    yield (outer, first), rate * chance
        else:
            for following, rate in stages[side].exits[stage]:
                yield middle if following == END else (side, following), rate

    def side_of(state: tuple[int, int]) -> int:
        side, _ = state
        return side

    return Rules(start=middle, moves=moves, feed=lambda state: model.slopes[side_of(state)], label=side_of)


@rules_of.register
def _on_off(model: OnOff) -> Rules:
    """A state is the occupancy numbers of the sources, each with its class, whether it is on, and its stage."""
    stages = [{_OFF: stages_of(each.off), _ON: stages_of(each.on)} for each in model.sources]

    def moves(occupancy: Occupancy) -> Moves:
        for source, count in occupancy:
            kind, on, stage = source
            for following, rate in stages[kind][on].exits[stage]:
                if following != END:
                    yield _swapped(occupancy, source, (kind, on, following)), count * rate
                    continue
                for first, chance in stages[kind][1 - on].begins:
                    yield _swapped(occupancy, source, (kind, 1 - on, first)), count * rate * chance

    def inflow(occupancy: Occupancy) -> float:
        return math.fsum(count * model.sources[kind].peak_rate for (kind, on, _), count in occupancy if on)

    def sending(occupancy: Occupancy) -> int:
        return sum(count for (_, on, _), count in occupancy if on)

    start = []
    for kind, each in enumerate(model.sources):
        usually_on = round(each.count * each.on.expectation / (each.on.expectation + each.off.expectation))
        for on, count in ((_OFF, each.count - usually_on), (_ON, usually_on)):
            first, _ = stages[kind][on].begins[0]
            if count:
                start.append(((kind, on, first), count))
    return Rules(start=tuple(start), moves=moves, feed=inflow, label=sending, capacity=model.capacity)


@rules_of.register
def _queue_fed(model: QueueFed) -> Rules:
    """A state is the number of customers, and the occupancy of the stages of those in service."""
    service = stages_of(model.service)

    def entrants(someone_starts: bool) -> Weighted | list[tuple[None, float]]:
        return service.begins if someone_starts else _NOBODY

    def moves(state: tuple[int, Occupancy]) -> Moves:
        present, serving = state
        if present != model.places:
            for first, chance in entrants(present < model.servers):
                yield (present + 1, _swapped(serving, None, first)), model.arrival_rate * chance
        for stage, count in serving:
            for following, rate in service.exits[stage]:
                if following != END:
                    yield (present, _swapped(serving, stage, following)), count * rate
                    continue
                for first, chance in entrants(present > model.servers):
                    yield (present - 1, _swapped(serving, stage, first)), count * rate * chance

    def customers(state: tuple[int, Occupancy]) -> int:
        present, _ = state
        return present

    def inflow(state: tuple[int, Occupancy]) -> float:
        return min(customers(state), model.servers) * model.rate_per_server

    return Rules(start=(0, ()), moves=moves, feed=inflow, label=customers, capacity=model.capacity)


@rules_of.register
def _block_chain(model: BlockChain) -> Rules:
    """A state is a level and its phase."""

    def moves(state: tuple[int, int]) -> Moves:
        level, phase = state
        for move in model.level_at(level).moves:
            for following, rate in positive(move.matrix[phase]):
                yield (move.target(level), following), rate

    def net(state: tuple[int, int]) -> float:
        level, phase = state
        return float(model.level_at(level).rates[phase])

    def level_of(state: tuple[int, int]) -> int:
        level, _ = state
        return level

    return Rules(start=model.recurrent[0], moves=moves, feed=net, label=level_of)
