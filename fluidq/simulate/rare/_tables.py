"""A Markov driver as a table of rates, found by exploring the system's own moves. Only importance sampling needs it."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.models import BlockChain, MarkovFluid, Model, Mountain, OnOff, QueueFed, durations as laws, net_rates

_STATES, _MOVES = 1_500, 100_000
Moves = Iterator[tuple[Any, float]]
_END = -1


class Table(NamedTuple):
    """Rates of jumping with fluid in the buffer and without. `cut` marks states whose moves lead out of the table."""

    rates: Any
    empty_rates: Any
    net: Array
    inflow: Array
    cut: Array


@singledispatch
def table_of(model: Model) -> Table:
    """Return the table, or raise NotApplicableError."""
    raise NotApplicableError("importance sampling needs a fluid model")


@table_of.register
def _markov(model: MarkovFluid) -> Table:
    kept = model.recurrent
    generators = model.generator, model.generator if model.empty_generator is None else model.empty_generator
    busy, empty = (sparse.csr_matrix(np.maximum(each[np.ix_(kept, kept)], 0)) for each in generators)
    _require_small(busy.nnz)
    return Table(busy, empty, model.net[kept], (model.flows or [0 * model.net])[0][kept], np.zeros(len(kept), bool))


def _require_small(moves: int) -> None:
    if moves > _MOVES:
        raise NotApplicableError(f"importance sampling needs a driver with at most {_MOVES:,} transitions")


def _explore(
    start: Hashable, moves: Callable[[Any], Moves], rate: Callable[[Any], float], capacity: float = 0.0
) -> Table:
    states, numbers, entries, cut = [start], {start: 0}, [], np.zeros(_STATES, bool)
    for source, state in enumerate(states):
        for reached, speed in moves(state):
            if speed > 0 and reached != state:
                if reached not in numbers and len(states) < _STATES:
                    numbers[reached] = len(states)
                    states.append(reached)
                if reached in numbers:
                    entries.append((speed, source, numbers[reached]))
                cut[source] |= reached not in numbers
        if cut[source] and entries[-1][1] != source:  # a path that gets here is refused, but the tilt needs a way out
            entries.append((speed, source, 0))
        _require_small(len(entries))
    speeds, rows, columns = zip(*entries, strict=True)
    rates, flows = (
        sparse.csr_matrix((speeds, (rows, columns)), (len(states),) * 2),
        np.array([*map(rate, states)], float),
    )
    return Table(
        rates, rates, net_rates(flows, capacity) if capacity else flows, flows * bool(capacity), cut[: len(states)]
    )


def _stages(law: laws.Law) -> tuple[list[tuple[int, float]], list[list[tuple[int, float]]]]:
    """The stages in which a duration may begin, and for each stage the rates to others or to its end."""
    match law:
        case laws.Exponential():
            return [(0, 1.0)], [[(_END, 1 / law.expectation)]]
        case laws.Erlang():
            return [(0, 1.0)], [[(stage, law.shape / law.mean)] for stage in (*range(1, law.shape), _END)]
        case laws.Hyperexponential():
            return _positive(law.probs), [[(_END, 1 / mean)] for mean in law.means]
        case laws.PhaseType():
            return _positive(law.alpha), [[*_positive(row), (_END, -row.sum())] for row in law.subgenerator]
    raise NotApplicableError(f"importance sampling needs a Markov driver, and a duration is {law.dist}")


def _positive(values: Array) -> list[tuple[int, float]]:
    return [(index, value) for index, value in enumerate(values.tolist()) if value > 0]


def _swap(crowd: frozenset[tuple[Any, int]], old: Any, new: Any) -> frozenset[tuple[Any, int]]:
    """Replace one member of a multiset by another; None stands for nobody."""
    counts = Counter(dict(crowd))
    counts[old] -= 1
    counts[new] += 1
    return frozenset((member, count) for member, count in counts.items() if count and member is not None)


@table_of.register
def _mountain(model: Mountain) -> Table:
    sides = {0: (model.middle_to_low, *_stages(model.low)), 2: (model.middle_to_high, *_stages(model.high))}

    def moves(state: tuple[int, int]) -> Moves:
        if state[0] == 1:
            yield from (((side, stage), rate * p) for side, (rate, begins, _) in sides.items() for stage, p in begins)
        else:
            yield from (((1, 0) if to == _END else (state[0], to), rate) for to, rate in sides[state[0]][2][state[1]])

    return _explore((1, 0), moves, lambda state: model.slopes[state[0]])


@table_of.register
def _on_off(model: OnOff) -> Table:
    stages = [(_stages(each.off), _stages(each.on)) for each in model.sources]

    def moves(crowd: frozenset[tuple[tuple[int, int, int], int]]) -> Moves:
        for (kind, on, stage), count in sorted(crowd):
            for to, rate in stages[kind][on][1][stage]:
                for following, chance in stages[kind][1 - on][0] if to == _END else [(to, 1.0)]:
                    yield _swap(crowd, (kind, on, stage), (kind, on ^ (to == _END), following)), count * rate * chance

    def inflow(crowd: frozenset[tuple[tuple[int, int, int], int]]) -> float:
        return sum(on * count * model.sources[kind].peak_rate for (kind, on, _), count in sorted(crowd))

    start = frozenset(((kind, 0, stages[kind][0][0][0][0]), each.count) for kind, each in enumerate(model.sources))
    return _explore(start, moves, inflow, model.capacity)


@table_of.register
def _queue_fed(model: QueueFed) -> Table:
    begins, stages = _stages(model.service)
    nobody = [(None, 1.0)]

    def moves(state: tuple[int, frozenset[tuple[int, int]]]) -> Moves:
        present, serving = state
        if present != model.places:
            for new, chance in begins if present < model.servers else nobody:
                yield (present + 1, _swap(serving, None, new)), model.arrival_rate * chance
        for stage, count in sorted(serving):
            for to, rate in stages[stage]:
                for new, chance in [(to, 1.0)] if to != _END else begins if present > model.servers else nobody:
                    yield (present - (to == _END), _swap(serving, stage, new)), count * rate * chance

    return _explore((0, frozenset()), moves, lambda s: min(s[0], model.servers) * model.rate_per_server, model.capacity)


@table_of.register
def _block_chain(model: BlockChain) -> Table:
    def moves(state: tuple[int, int]) -> Moves:
        for move in model.level_at(state[0]).moves:
            yield from (((move.target(state[0]), to), rate) for to, rate in _positive(move.matrix[state[1]]))

    return _explore(model.recurrent[0], moves, lambda state: model.level_at(state[0]).rates[state[1]])
