"""Which classes of a link have exact answers, and by which route."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._errors import LimitError, UnstableError
from fluidq._types import Array
from fluidq.analytic._answers import Answers
from fluidq.analytic._choice import Request, started
from fluidq.analytic.distributions import Distribution, Estimate
from fluidq.analytic.drivers import NotCoveredError
from fluidq.analytic.priority._link import JointDriver, joint_driver
from fluidq.analytic.priority._waiting import Waiting
from fluidq.measures import measure_of
from fluidq.models import ROUNDING, MarkovFluid, Model, Priority, net_rates

_SIMULATE = "`simulate` gives it, and `size` and `sweep` answer by simulation"


def prepare(model: Model) -> Callable[[float], Answers]:
    """Return what starts the method, or raise NotCoveredError if not even the first class can be solved."""
    assert isinstance(model, Priority)
    answers = ByClass(model)
    if isinstance(first := answers.of_class(0), Unsolved):
        raise NotCoveredError(first.reason)
    return lambda _: answers


class Unsolved(NamedTuple):
    """Why a class has no answers. One that `is_unstable` has none by simulation either."""

    reason: str
    is_unstable: bool = False


class ByClass(Answers):
    """Each class is solved when it is first asked for.

    A class that never holds fluid, as its buffer is 0 or its peak fits, leaves a capacity that depends on the driver's
    state alone. Behind any number of those, the next class is an ordinary queue with a varying output. If that one's
    buffer is infinite, so may be those of the classes that wait behind it.
    """

    def __init__(self, model: Priority) -> None:
        self._model = model
        self._classes: dict[int, Answers | Unsolved] = {}
        self._queues: dict[int, Model] = {}  # of the classes that are ordinary queues

    def of_class(self, index: int) -> Answers | Unsolved:
        """Return the answers for a class, or the reason why there are none."""
        if index not in self._classes:
            try:
                with np.errstate(all="ignore"):
                    self._classes[index] = self._solved(index)
            except UnstableError as error:
                self._classes[index] = Unsolved(str(error), is_unstable=True)
            except (NotCoveredError, LimitError) as error:
                self._classes[index] = Unsolved(f"{self._model.title(index)} is not solved: {error}")
        return self._classes[index]

    def _solved(self, index: int) -> Answers:
        model = self._model
        buffer = model.classes[index].buffer
        if index == 0:
            return self._ordinary(index, model.alone(0, buffer))
        driver = joint_driver(model, index)
        passing, capacity = self._passing(driver)
        queueing = model.classes[passing : index + 1]
        if len(queueing) > 1 and any(each.buffer < math.inf for each in queueing):
            raise NotCoveredError(
                f"it waits behind the queue of {model.title(passing)}, which is exact only if all their buffers are "
                "infinite"
            )
        higher = driver.inflows[passing:index].sum(0)
        own = driver.inflows[index]
        left = float(driver.shares @ (capacity - higher))
        if buffer == math.inf and model.loads[index] >= left - ROUNDING * model.capacity and model.loads[index] > 0:
            raise UnstableError(model.instability(index, max(left, 0.0)))
        if passing == index or model.loads[index] == 0:
            queue = MarkovFluid(generator=driver.off, input_rates=own, output_rates=capacity, buffer=buffer)
            return self._ordinary(index, queue)
        _limits.enforce(len(own), _limits.WAITING_STATES, "joint states of the class and those before it")
        before = joint_driver(model, index - 1)
        own_states = len(own) // len(before.shares)
        return Waiting(driver, before.queue(net_rates(higher, capacity)[::own_states]))

    def _ordinary(self, index: int, queue: Model) -> Answers:
        self._queues[index] = queue
        try:
            return started(Request(queue, method=None, tol=None)).answers
        except NotCoveredError:
            raise NotCoveredError("no method covers its durations, which are not of phase type") from None

    def _passing(self, driver: JointDriver) -> tuple[int, Array]:
        """Count the first classes that never hold fluid, but for the last one. Return the capacity that they leave."""
        capacity = np.full(len(driver.shares), self._model.capacity)
        for index, inflow in enumerate(driver.inflows[:-1]):
            net = net_rates(inflow, capacity)
            if self._model.classes[index].buffer > 0 and net[driver.shares > 0].max() > 0:
                return index, capacity
            capacity = np.maximum(-net, 0)
        return len(driver.inflows) - 1, capacity

    def _asked(self, measure: str) -> tuple[Answers | Unsolved, str]:
        return self.of_class(self._model.class_of(measure)), measure_of(measure).name

    def covers(self, measure: str) -> bool:
        answers, name = self._asked(measure)
        return not isinstance(answers, Unsolved) and answers.covers(name)

    def is_unstable(self, measure: str) -> bool:
        answers, _ = self._asked(measure)
        return isinstance(answers, Unsolved) and answers.is_unstable

    def why_not(self, measure: str) -> str | None:
        answers, name = self._asked(measure)
        if isinstance(answers, Unsolved):
            return answers.reason if answers.is_unstable else f"{answers.reason}; {_SIMULATE}"
        queue = self._queues.get(self._model.class_of(measure))
        return (queue and queue.why_not(name)) or answers.why_not(name)

    def get(self, measure: str) -> Estimate | Distribution:
        answers, name = self._asked(measure)
        assert not isinstance(answers, Unsolved)
        return answers.get(name)

    def details(self) -> dict[str, Any]:
        return {"classes": len(self._model.classes)}
