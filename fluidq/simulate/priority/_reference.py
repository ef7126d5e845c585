"""The definition of a link with priority classes: SimPy switches the sources, and each class gets what is left."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.models import MarkovFluid, OnOff, Priority, net_rates
from fluidq.simulate._sojourns import Sojourns
from fluidq.simulate._starts import first_state, source_classes, typical_start
from fluidq.simulate.reference import Process, World, readings as read, ways_by_state


class Traffic(NamedTuple):
    """The `duration` of successive sojourns of the joint driver, and a row of `inflows` for each class."""

    duration: Array
    inflows: Array


class ClassPath(NamedTuple):
    """What one class's buffer is given, and the `segments` of its level. Their events are those of the joint driver."""

    sojourns: Sojourns
    segments: read.Segments


@lru_cache(maxsize=2)
def queues_of(model: Priority) -> tuple[OnOff | MarkovFluid, ...]:
    """Return each class as a queue that has the link to itself."""
    return tuple(map(model.alone, range(len(model.classes))))


def traffic_of(model: Priority, world: World, first: int | None = None) -> Traffic:
    """Play every source, and the generator's chain from the state `first` or a typical one, side by side."""
    inflows = [0.0] * len(model.classes)

    def end_sojourn() -> None:
        world.log((world.lap(), *inflows))

    def sources(index: int, queue: OnOff) -> Iterator[Process]:
        groups = source_classes(queue).tolist()
        start = typical_start(queue, world.rng)
        sending = np.bincount(groups, start.phase[0]).astype(int).tolist()

        def add_up() -> None:
            inflows[index] = math.fsum(on * each.peak_rate for on, each in zip(sending, queue.sources, strict=True))

        def source(group: int, is_on: bool, stay: float) -> Process:
            laws = queue.sources[group].off, queue.sources[group].on
            while True:
                yield world.env.timeout(stay)
                end_sojourn()
                is_on = not is_on
                sending[group] += 1 if is_on else -1
                add_up()
                stay = next(world.durations(laws[is_on], (index, group, is_on)))

        add_up()
        return map(source, groups, start.phase[0].astype(bool).tolist(), start.left[0].tolist())

    def chain(driven: dict[int, MarkovFluid]) -> Process:
        ways = ways_by_state(model.generator)
        state = first_state(next(iter(driven.values()))) if first is None else first
        while True:
            for index, queue in driven.items():
                assert queue.flows is not None
                inflows[index] = float(queue.flows[0][state])
            stay, state = world.race(ways(state))
            yield world.env.timeout(stay)
            end_sojourn()

    queues = dict(enumerate(queues_of(model)))
    processes = [each for index, queue in queues.items() if isinstance(queue, OnOff) for each in sources(index, queue)]
    if driven := {index: queue for index, queue in queues.items() if isinstance(queue, MarkovFluid)}:
        processes.append(chain(driven))
    duration, *rows = np.array(list(islice(world.run(*processes), world.events))).T
    return Traffic(duration, np.array(rows))


def class_paths(model: Priority, traffic: Traffic, levels: Sequence[float]) -> Iterator[ClassPath]:
    """Follow each class's buffer from its first level.

    A class takes all that it is left. Only while its buffer is empty does it pass on what its input does not use.
    """
    event = np.arange(len(traffic.duration))
    duration = traffic.duration
    outflow = np.full(len(duration), model.capacity)
    for each, inflows, level in zip(model.classes, traffic.inflows, levels, strict=True):
        inflow = inflows[event]
        sojourns = Sojourns(duration, np.zeros_like(event), net_rates(inflow, outflow), inflow, outflow)
        segments = read.segments_of(sojourns, level, each.buffer)
        event = event[segments.event]
        yield ClassPath(sojourns, segments._replace(event=event))
        duration = segments.duration
        outflow = np.where(segments.empty, np.maximum(-segments.net, 0), 0)
