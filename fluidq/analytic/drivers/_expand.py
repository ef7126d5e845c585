"""From a model of any fluid kind to a Markov chain: a finite one, or ever deeper cuts of an infinite one."""

import math
from collections.abc import Callable, Iterator
from functools import reduce, singledispatch
from typing import Any, NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic.drivers._chain import Chain
from fluidq.analytic.drivers._phases import Phases, phases_of
from fluidq.models import BlockChain, MarkovFluid, Model, Mountain, OnOff, QueueFed, net_rates
from fluidq.models.durations import Law
from fluidq.models.kinds import Sources

_ADVICE = "`simulate` still works"


class NotCoveredError(SolverError):
    """A condition of a method fails."""


class Cuts(NamedTuple):
    """A chain too deep to hold: `chain(depth)` keeps its levels 0 to `depth`, which hold `size(depth)` states."""

    chain: Callable[[int], Chain]
    size: Callable[[int], int]
    least: int
    most: float = math.inf


@singledispatch
def expand(model: Model) -> Chain | Cuts:
    """Return the Markov chain that drives a fluid model."""
    raise NotCoveredError(f"the kind '{model.kind}' is not a fluid queue")


@expand.register
def _markov(model: MarkovFluid) -> Chain:
    empty = None if model.empty_generator is None else (model.empty_generator, *model.long_run_classes[0])
    return Chain(model.generator, model.net, model.buffer, model.state_names, model.flows, empty)


@expand.register
def _mountain(model: Mountain) -> Chain:
    low, high = _phases(model.low, "low"), _phases(model.high, "high")
    middle = len(low.alpha)
    off = np.zeros((middle + 1 + len(high.alpha),) * 2)
    for part, phases, rate in (
        (slice(middle), low, model.middle_to_low),
        (slice(middle + 1, None), high, model.middle_to_high),
    ):
        off[part, part], off[part, middle], off[middle, part] = phases.off, phases.exits, rate * phases.alpha
    names = [*_numbered("low", middle), "middle", *_numbered("high", len(high.alpha))]
    return Chain(off, np.repeat(model.slopes, [middle, 1, len(high.alpha)]), model.buffer, names)


@expand.register
def _on_off(model: OnOff) -> Chain:
    counts: dict[Sources, int] = {}
    phases = {}
    for index, each in enumerate(model.sources):
        one = Sources(peak_rate=each.peak_rate, on=each.on, off=each.off)
        counts[one] = counts.get(one, 0) + each.count
        phases[one] = _phases(each.off, f"sources[{index}].off"), _phases(each.on, f"sources[{index}].on")
    size = math.prod(_ways(count, sum(len(each.alpha) for each in phases[one])) for one, count in counts.items())
    _limits.enforce(size, _limits.STATES, "states, with equal sources lumped,", _ADVICE)
    parts = [_lumped(count, one.peak_rate, *phases[one]) for one, count in counts.items()]
    off, inflow, names = reduce(_side_by_side, parts)
    return _served(off, inflow, names, model)


def _lumped(count: int, peak_rate: float, off: Phases, on: Phases) -> tuple[Array, Array, list[str]]:
    """The chain that counts equal sources in each phase."""
    one = np.block([[off.off, np.outer(off.exits, on.alpha)], [np.outer(on.exits, off.alpha), on.off]])
    states = {state: index for index, state in enumerate(_spreads(count, len(one)))}
    rates: Array = np.zeros((len(states),) * 2)
    for state, index in states.items():
        for source in np.flatnonzero(state):
            for target in np.flatnonzero(one[source]):
                rates[index, states[_moved(state, source, target)]] += state[source] * one[source, target]
    sending = [sum(state[len(off.alpha) :]) for state in states]
    names = [f"{n} on" + (f" {list(state)}" if len(one) > 2 else "") for n, state in zip(sending, states, strict=True)]
    return rates, peak_rate * np.array(sending), names


def _side_by_side(
    a: tuple[Array, Array, list[str]], b: tuple[Array, Array, list[str]]
) -> tuple[Array, Array, list[str]]:
    off = np.kron(a[0], np.eye(len(b[0]))) + np.kron(np.eye(len(a[0])), b[0])
    return off, np.add.outer(a[1], b[1]).ravel(), [f"{first}, {second}" for first in a[2] for second in b[2]]


@expand.register
def _queue_fed(model: QueueFed) -> Chain | Cuts:
    service, servers = _phases(model.service, "service"), model.usable_servers
    width = len(service.alpha)

    def size(depth: int) -> int:
        return _ways(min(depth, servers), width + 1) + max(depth - servers, 0) * _ways(servers, width)

    def chain(depth: int) -> Chain:
        found = ((n, spread) for n in range(depth + 1) for spread in _spreads(min(n, servers), width))
        states = {state: index for index, state in enumerate(found)}
        off = np.zeros((len(states),) * 2)
        for (n, spread), index in states.items():
            for customers, reached, rate in _queue_moves(model, service, n, spread):
                if customers <= depth:
                    off[index, states[customers, reached]] += rate
        names = [f"{n} customers" + (f" {list(spread)}" if width > 1 else "") for n, spread in states]
        return _served(off, model.rate_per_server * np.array([min(n, servers) for n, _ in states]), names, model)

    if model.places is not None and size(model.places) <= 300:
        return chain(model.places)
    rising = min(model.capacity / model.rate_per_server, servers)
    return Cuts(chain, size, int(rising) + 3, model.places or math.inf)


def _queue_moves(
    model: QueueFed, service: Phases, n: int, spread: tuple[int, ...]
) -> Iterator[tuple[int, tuple[int, ...], float]]:
    """Yield the customers and the phases of the busy servers after each move, and its rate."""
    starts = np.flatnonzero(service.alpha)
    if n >= model.usable_servers:
        yield n + 1, spread, model.arrival_rate
    else:
        yield from ((n + 1, _moved(spread, None, j), model.arrival_rate * service.alpha[j]) for j in starts)
    for i in np.flatnonzero(spread):
        yield from ((n, _moved(spread, i, j), spread[i] * service.off[i, j]) for j in np.flatnonzero(service.off[i]))
        ends = spread[i] * service.exits[i]
        if n > model.usable_servers:
            yield from ((n - 1, _moved(spread, i, j), ends * service.alpha[j]) for j in starts)
        else:
            yield n - 1, _moved(spread, i, None), ends


@expand.register
def _block_chain(model: BlockChain) -> Cuts:
    def size(depth: int) -> int:
        return sum(len(level.rates) for level in model.levels) + (depth + 1 - len(model.levels)) * len(
            model.levels[-1].rates
        )

    def chain(depth: int) -> Chain:
        levels = [model.level_at(index) for index in range(depth + 1)]
        edges = np.cumsum([0, *(len(level.rates) for level in levels)])
        off = np.zeros((edges[-1],) * 2)
        for index, level in enumerate(levels):
            for move in level.moves:
                target = min(move.target(index), depth)
                off[edges[index] : edges[index + 1], edges[target] : edges[target + 1]] += move.matrix
        names = [f"level {i} phase {j}" for i, level in enumerate(levels) for j in range(len(level.rates))]
        return Chain(off, np.concatenate([level.rates for level in levels]), model.buffer, names)

    return Cuts(chain, size, model.depth)


def _served(off: Array, inflow: Array, names: list[str], model: OnOff | QueueFed) -> Chain:
    flows = inflow, np.full(len(inflow), model.capacity)
    return Chain(off, net_rates(*flows), model.buffer, names, flows)


def _phases(law: Law, key: str) -> Phases:
    if (phases := phases_of(law)) is None:
        raise NotCoveredError(f"it needs phase-type durations, and '{key}' is {law.dist}")
    return phases


def _numbered(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name} {index}" for index in range(count)]


def _ways(count: int, phases: int) -> int:
    return math.comb(count + phases - 1, phases - 1)


def _spreads(count: int, phases: int) -> Iterator[tuple[int, ...]]:
    """Yield each way to spread `count` items over the phases, starting with all in the first."""
    spread = [count] + [0] * (phases - 1)
    while True:
        yield tuple(spread)
        if spread[-1] == count:
            return
        first = next(index for index, items in enumerate(spread) if items)
        items, spread[first] = spread[first], 0
        spread[0], spread[first + 1] = items - 1, spread[first + 1] + 1


def _moved(spread: tuple[int, ...], source: Any, target: Any) -> tuple[int, ...]:
    moved = list(spread)
    for phase, change in ((source, -1), (target, 1)):
        if phase is not None:
            moved[phase] += change
    return tuple(moved)
