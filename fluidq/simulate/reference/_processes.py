"""The definition of the drivers that run whatever the level is, as processes that log their stays."""

import math
from collections.abc import Callable, Iterator
from functools import cache, singledispatch
from typing import NamedTuple

import numpy as np
import simpy

from fluidq import _limits
from fluidq.models import BlockChain, Model, Mountain, OnOff, QueueFed
from fluidq.models.durations import Exponential
from fluidq.simulate._starts import HIGH, LOW, MIDDLE, Starts, source_classes
from fluidq.simulate.reference._world import Process, Ways, World


class Stay(NamedTuple):
    """One sojourn of a driver. `rate` is the input of sources or servers, and the net rate of the other kinds."""

    duration: float
    state: int
    rate: float


Driver = Callable[[Starts, int], Iterator[Stay]]


@singledispatch
def driver(model: Model, world: World) -> Driver:
    """Return a function that yields the stays of one path, given some starts and that path's row in them."""
    raise NotImplementedError(model.kind)


@driver.register
def _mountain(model: Mountain, world: World) -> Driver:
    durations = {LOW: world.durations(model.low, LOW), HIGH: world.durations(model.high, HIGH)}
    ways = Ways.of({LOW: model.middle_to_low, HIGH: model.middle_to_high}, MIDDLE)
    slopes = model.slopes.tolist()

    def spend(duration: float, state: int) -> Process:
        world.log(Stay(duration, state, slopes[state]))
        yield world.env.timeout(duration)

    def mountain(state: int, left: float) -> Process:
        if state != MIDDLE:
            yield from spend(left, state)
        while True:
            in_middle, side = world.race(ways)
            yield from spend(in_middle, MIDDLE)
            yield from spend(next(durations[side]), side)

    return lambda starts, path: world.run(mountain(int(starts.state[path]), float(starts.left[path, 0])))


@driver.register
def _on_off(model: OnOff, world: World) -> Driver:
    classes = source_classes(model).tolist()
    peak_rates = [each.peak_rate for each in model.sources]
    off_times = [world.durations(each.off, (kind, "off")) for kind, each in enumerate(model.sources)]
    on_times = [world.durations(each.on, (kind, "on")) for kind, each in enumerate(model.sources)]

    def source(kind: int, is_on: bool, stay: float, sending: list[int]) -> Process:
        while True:
            yield world.env.timeout(stay)
            inflow = math.fsum(count * rate for count, rate in zip(sending, peak_rates, strict=True))
            world.log(Stay(world.lap(), sum(sending), inflow))
            is_on = not is_on
            sending[kind] += 1 if is_on else -1
            stay = next(on_times[kind] if is_on else off_times[kind])

    def stays(starts: Starts, path: int) -> Iterator[Stay]:
        sending = np.bincount(classes, starts.phase[path]).astype(int).tolist()  # in each class
        each_source = zip(classes, starts.phase[path].tolist(), starts.left[path].tolist(), strict=True)
        return world.run(*(source(kind, is_on, left, sending) for kind, is_on, left in each_source))

    return stays


class _Queue:
    """Customers who wait for a server, from `present` of them at time 0, with what is `left` of their services."""

    def __init__(self, model: QueueFed, world: World, present: int, left: list[float]) -> None:
        _limits.enforce(present, _limits.SOURCES, "customers for the engine 'simpy'", "use the compiled one")
        self._model = model
        self._world = world
        self._present = present
        self._left = left[:present]
        self._gaps = world.durations(Exponential(rate=model.arrival_rate), "arrivals")
        self._services = world.durations(model.service, "services")

    def arrivals(self) -> Process:
        env = self._world.env
        self._servers = simpy.Resource(env, self._model.servers)
        self._departure = env.event()
        for left in self._left:
            env.process(self._customer(left))
        for _ in range(self._present - len(self._left)):
            env.process(self._customer())
        while True:
            if self._present == self._model.places:  # Poisson arrivals have no memory, so they can wait for room
                self._departure = env.event()
                yield self._departure
            yield env.timeout(next(self._gaps))
            self._change(+1)
            env.process(self._customer())

    def _customer(self, left: float | None = None) -> Process:
        with self._servers.request() as turn:
            yield turn
            yield self._world.env.timeout(next(self._services) if left is None else left)
        self._change(-1)
        if not self._departure.triggered:
            self._departure.succeed()

    def _change(self, customers: int) -> None:
        busy = min(self._present, self._model.servers)
        self._world.log(Stay(self._world.lap(), self._present, busy * self._model.rate_per_server))
        self._present += customers


@driver.register
def _queue_fed(model: QueueFed, world: World) -> Driver:
    def stays(starts: Starts, path: int) -> Iterator[Stay]:
        queue = _Queue(model, world, present=int(starts.state[path]), left=starts.left[path].tolist())
        return world.run(queue.arrivals())

    return stays


@driver.register
def _block_chain(model: BlockChain, world: World) -> Driver:
    @cache
    def ways(height: int, phase: int) -> Ways:
        rates: dict[tuple[int, int], float] = {}
        for move in model.level_at(height).moves:
            for following, rate in enumerate(move.matrix[phase]):
                target = move.target(height), following
                rates[target] = rates.get(target, 0) + rate
        return Ways.of(rates, (height, phase))

    def chain(height: int, phase: int) -> Process:
        while True:
            stay, following = world.race(ways(height, phase))
            world.log(Stay(stay, height, float(model.level_at(height).rates[phase])))
            yield world.env.timeout(stay)
            height, phase = following

    return lambda starts, path: world.run(chain(int(starts.state[path]), int(starts.phase[path, 0])))
