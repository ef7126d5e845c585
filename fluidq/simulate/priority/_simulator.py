"""How a link with priority classes plugs into a run."""

from functools import cached_property

import numpy as np

from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.measures import measure_of, part_of
from fluidq.models import MarkovFluid, Priority
from fluidq.simulate._counted import Counted
from fluidq.simulate._draws import pick
from fluidq.simulate._simulator import Origin, Simulator, Tick
from fluidq.simulate._sojourns import ROW
from fluidq.simulate._workers import tick as tick_of_worker
from fluidq.simulate.compiled import BLOCK, Recorder
from fluidq.simulate.priority._compiled import Superposition, cascade
from fluidq.simulate.priority._path import LinkPath
from fluidq.simulate.priority._reference import queues_of, traffic_of
from fluidq.simulate.reference import World


class PrioritySimulator(Simulator):
    """An event is a switch of any source, or a move of the generator's chain."""

    model: Priority

    @cached_property
    def rows(self) -> tuple[str, ...]:
        """With the drift of each class, which shows whether one is unstable where the keys do not."""
        parts = dict.fromkeys(map(part_of, super().rows))
        return (*super().rows, *(f"{part}.drift" for part in parts))

    def can_count(self, quantity: Quantity) -> bool:
        return not quantity.entry

    def path(self, rng: np.random.Generator, events: int, origin: Origin) -> LinkPath:
        first = self._first_state(rng, origin)
        if self.engine == "simpy":
            traffic = traffic_of(self.model, World(rng, events, tick_of_worker), first)
        else:
            traffic = Superposition(self.model, rng, first).take(events)
        return LinkPath(self.model, traffic, [origin.level_in(each.buffer) for each in self.model.classes])

    def sums(self, rng: np.random.Generator, sizes: Array, origin: Origin, counted: Counted, tick: Tick) -> Array:
        if self.engine == "simpy":
            return self.path(rng, int(sizes.sum()), origin).batch_sums(sizes, counted)
        model = self.model
        stable = range(model.class_of(counted.rows[-1]) + 1)
        of_class = [_as_one_buffer(counted, f"classes.{index}") for index in stable]
        recorders = []
        for index, own in enumerate(of_class):
            top = model.classes[index].buffer
            recorders.append(Recorder(top, origin.level_in(top), own.points, model.capacity if index == 0 else None))
        tables = np.array([own.zeros(len(sizes)) for own in of_class])
        sums = counted.zeros(len(sizes))
        observed = {quantity.measure for quantity in counted.quantities}

        joint = Superposition(model, rng, self._first_state(rng, origin))
        at_once = BLOCK // len(stable)  # as each class may split a sojourn once more
        for batch, size in enumerate(sizes.tolist()):
            for done in range(0, size, at_once):
                count = min(at_once, size - done)
                blocks = list(cascade(model.capacity, joint.take(count), recorders, tables[:, batch]))
                for name in observed if done == 0 or not counted.thinned else ():
                    index = model.class_of(name)
                    reading = recorders[index].reading(measure_of(name).name, blocks[index], BLOCK)
                    counted.add_quantities(sums[batch], name, reading)
                tick(count)
        for row, name in enumerate(counted.rows):
            sums[:, row] = tables[model.class_of(name), :, ROW[measure_of(name).name]]
        return sums

    def _first_state(self, rng: np.random.Generator, origin: Origin) -> int | None:
        """Draw the state of the generator's chain from its stationary law, if a typical one will not do."""
        driven = [queue for queue in queues_of(self.model) if isinstance(queue, MarkovFluid)]
        return int(pick(driven[0].shares, rng.random(1))[0]) if driven and origin.is_restart else None


def _as_one_buffer(counted: Counted, part: str) -> Counted:
    """The table that a recorder fills, with the points of one class."""
    points = np.full((len(ROW), counted.points.shape[1]), np.inf)
    for name, at in zip(counted.rows, counted.points, strict=True):
        if part_of(name) == part:
            points[ROW[measure_of(name).name]] = at
    return Counted(tuple(ROW), points)
