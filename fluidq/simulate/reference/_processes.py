"""The SimPy engine: the readable definition of each kind of model, as processes that write to a log."""

import math
from bisect import bisect
from collections.abc import Callable, Generator, Iterator
from functools import cache, singledispatch
from typing import Any

import numpy as np
import simpy

from fluidq._types import Array
from fluidq.models import BlockChain, FiniteQBD, MarkovFluid, Model, Mountain, OnOff, QueueFed, net_rates
from fluidq.models.durations import Exponential, Uniform
from fluidq.simulate._draws import one_by_one
from fluidq.simulate._sojourns import Jumps, Sojourns
from fluidq.simulate._starts import first_phase, first_sources, first_state, jump_rates

Process = Generator[simpy.Event, Any, None]
Ways = tuple[list[Any], list[float]]


class World:
    """An environment, its random draws, and the log of sojourns. `on_progress` is told of each thousand."""

    def __init__(self, rng: np.random.Generator, events: int, on_progress: Callable[[int], None]) -> None:
        self.env, self.rng, self._events, self._on_progress = simpy.Environment(), rng, events, on_progress
        self._exponentials, self._uniforms = (
            one_by_one(law, rng) for law in (Exponential(mean=1), Uniform(low=0, high=1))
        )
        self._rows: list[tuple[float, ...]] = []
        self._since = 0.0

    def race(self, ways: Ways) -> tuple[float, Any]:
        """Return how long it takes until the first of some exponential clocks rings, and its outcome."""
        outcomes, sums = ways
        return next(self._exponentials) / sums[-1], outcomes[
            bisect(sums, next(self._uniforms) * sums[-1], hi=len(sums) - 1)
        ]

    def log(self, *row: float) -> None:
        """Note a sojourn that has ended."""
        self._rows.append(row)
        if len(self._rows) % 1000 == 0:
            self._on_progress(1000)

    def log_until_now(self, *row: float) -> None:
        """Note the sojourn since the last such note, where several processes share it."""
        self.log(self.env.now - self._since, *row)
        self._since = self.env.now

    def run(self, *processes: Process) -> list[Array]:
        """Run until the log is full, and return its columns: durations, states, and whatever else was noted."""
        for process in processes:
            self.env.process(process)
        while len(self._rows) < self._events:
            self.env.step()
        columns, self._rows = list(np.array(self._rows).T.copy()), []
        return [columns[0], columns[1].astype(np.int64), *columns[2:]]


def _ways(rates: dict[Any, float], itself: Any) -> Ways:
    """The outcomes that have a rate, and the running sums of the rates. A state with no way out jumps to itself."""
    rates = {outcome: rate for outcome, rate in rates.items() if rate > 0} or {itself: 1.0}
    return list(rates), np.cumsum(list(rates.values())).tolist()


@singledispatch
def play(model: Model, world: World, level: float) -> Sojourns | Jumps:
    """Return the sojourns of a model whose buffer holds `level` at first."""
    raise NotImplementedError(model.kind)


@play.register
def _markov(model: MarkovFluid, world: World, level: float) -> Sojourns:
    net, has_floor = model.net.tolist(), model.empty_generator is not None
    generators = [jump_rates(each) for each in (model.generator, model.empty_generator) if each is not None]

    @cache
    def ways(state: int, empty: bool) -> Ways:
        return _ways(dict(enumerate(generators[empty][state])), state)

    def chain(state: int, level: float) -> Process:
        while True:
            stay, following = world.race(ways(state, has_floor and level == 0 and net[state] <= 0))
            if has_floor and level > 0 >= level + net[state] * stay:  # the other generator takes over
                stay, following, level = level / -net[state], state, 0.0
            yield world.env.timeout(stay)
            world.log(stay, state)
            state, level = following, min(max(level + net[state] * stay, 0.0), model.buffer)

    times, states = world.run(chain(first_state(model), level))
    inflow, outflow = model.flows or np.zeros((2, len(net)))
    return Sojourns(times, states, model.net[states], inflow[states], outflow[states])


@play.register
def _mountain(model: Mountain, world: World, level: float) -> Sojourns:
    durations = {0: one_by_one(model.low, world.rng), 2: one_by_one(model.high, world.rng)}
    ways = _ways({0: model.middle_to_low, 2: model.middle_to_high}, 1)

    def mountain() -> Process:
        while True:
            in_middle, side = world.race(ways)
            for stay, state in ((in_middle, 1), (next(durations[side]), side)):
                yield world.env.timeout(stay)
                world.log(stay, state)

    times, states = world.run(mountain())
    return Sojourns(times, states, model.slopes[states], *np.zeros((2, len(times))))


@play.register
def _on_off(model: OnOff, world: World, level: float) -> Sojourns:
    classes, first_on, first_left = first_sources(model, world.rng)
    sending = np.bincount(classes, first_on).tolist()
    peak_rates = [each.peak_rate for each in model.sources]
    durations = [(one_by_one(each.off, world.rng), one_by_one(each.on, world.rng)) for each in model.sources]

    def source(kind: int, on: int, stay: float) -> Process:
        while True:
            yield world.env.timeout(stay)
            world.log_until_now(sum(sending), math.fsum(map(float.__mul__, sending, peak_rates)))
            sending[kind] += -1 if on else 1
            on = 1 - on
            stay = next(durations[kind][on])

    times, states, inflow = world.run(*map(source, classes.tolist(), first_on.tolist(), first_left.tolist()))
    return Sojourns(times, states, net_rates(inflow, model.capacity), inflow, np.full(len(times), model.capacity))


@play.register
def _queue_fed(model: QueueFed, world: World, level: float) -> Sojourns:
    env, present = world.env, 0
    servers, services = simpy.Resource(env, model.servers), one_by_one(model.service, world.rng)
    departure = env.event()

    def customer() -> Process:
        nonlocal present
        with servers.request() as turn:
            yield turn
            yield env.timeout(next(services))
        world.log_until_now(present)
        present -= 1
        if not departure.triggered:
            departure.succeed()

    def arrivals(gaps: Iterator[float]) -> Process:
        nonlocal present, departure
        while True:
            yield env.timeout(next(gaps))
            world.log_until_now(present)
            present += 1
            env.process(customer())
            if present == model.places:  # Poisson arrivals have no memory, so they can wait for room
                departure = env.event()
                yield departure

    times, states = world.run(arrivals(one_by_one(Exponential(rate=model.arrival_rate), world.rng)))
    inflow = np.minimum(states, model.servers) * model.rate_per_server
    return Sojourns(times, states, net_rates(inflow, model.capacity), inflow, np.full(len(times), model.capacity))


@play.register
def _block_chain(model: BlockChain, world: World, level: float) -> Sojourns:
    @cache
    def ways(height: int, phase: int) -> Ways:
        rates: dict[tuple[int, int], float] = {}
        for move in model.level_at(height).moves:
            for following, rate in enumerate(move.matrix[phase]):
                rates[move.target(height), following] = rates.get((move.target(height), following), 0) + rate
        return _ways(rates, (height, phase))

    def chain(height: int, phase: int) -> Process:
        while True:
            stay, following = world.race(ways(height, phase))
            yield world.env.timeout(stay)
            world.log(stay, height, model.level_at(height).rates[phase])
            height, phase = following

    times, states, net = world.run(chain(*model.recurrent[0]))
    return Sojourns(times, states, net, *np.zeros((2, len(times))))


@play.register
def _qbd(model: FiniteQBD, world: World, level: float) -> Jumps:
    @cache
    def ways(phase: int, at_bottom: bool, at_top: bool) -> Ways:
        local = model.end_rates[0] if at_bottom else model.end_rates[1] if at_top else model.local
        blocks = {-1: model.down * (not at_bottom), 0: local, 1: np.diag(model.up.sum(1)) if at_top else model.up}
        return _ways({(step, j): rate for step in blocks for j, rate in enumerate(blocks[step][phase])}, (0, phase))

    def chain(height: int, phase: int, bounded: bool) -> Process:
        while True:
            at_top = bounded and height == model.top_level
            stay, (step, following) = world.race(ways(phase, bounded and height == 0, at_top))
            yield world.env.timeout(stay)
            world.log(stay, phase, height, step)
            height, phase = height + (min(step, 0) if at_top else step), following

    times, phases, heights, steps = world.run(chain(int(level), first_phase(model), True))
    world.env = simpy.Environment()
    free_times, _, _, free_steps = world.run(chain(0, first_phase(model), False))
    return Jumps(
        times, phases, heights.astype(np.int64), steps.astype(np.int64), free_times, free_steps.astype(np.int64)
    )
