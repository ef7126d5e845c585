"""The `priority` kind: classes of traffic on one link, each of which gets what those before it leave."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

from pydantic import Field

from fluidq import _limits
from fluidq._chains import closed_classes
from fluidq._errors import ModelError, UnstableError
from fluidq._internal import internal
from fluidq.measures import part_of
from fluidq.models._features import Feature
from fluidq.models._fields import Generator, Positive, Rates, Size, require_non_negative, require_shape
from fluidq.models._fluid import NO_OFFER, NO_TOP
from fluidq.models._in_parts import ModelInParts
from fluidq.models._labels import aligned
from fluidq.models._rates import ROUNDING, checked_generator, require_one_class
from fluidq.models._record import Record, fold_keys
from fluidq.models.kinds._markov import MarkovFluid
from fluidq.models.kinds._on_off import OnOff, Sources

_MOST_CLASSES = 32  # each is simulated on what the one before it leaves, so the work grows as their square


class TrafficClass(Record):
    """Traffic with a `buffer` of its own: on-off `sources`, or `input_rates` by the state of the model's generator."""

    name: str | None = None
    sources: tuple[Sources, ...] | None = Field(default=None, min_length=1)
    input_rates: Rates | None = None
    buffer: Size = math.inf

    def _check(self) -> None:
        if (self.sources is None) == (self.input_rates is None):
            raise ModelError("a class takes exactly one of 'sources' and 'input_rates'")


class Priority(ModelInParts):
    """`classes`, the highest first, share the `capacity` under strict, preemptive priority.

    Each is served first in, first out. `generator` drives all the classes that have `input_rates`.
    """

    kind: str = "priority"
    capacity: Positive
    classes: tuple[TrafficClass, ...] = Field(min_length=1)
    generator: Generator | None = None

    _measures: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "classes": ("level", "delay", "p_empty", "p_full", "loss_rate", "loss_fraction")
    }

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        """Put labelled input rates in the order of the generator's states."""
        if not isinstance(keys.get("classes"), list | tuple) or keys.get("generator") is None:
            return keys
        classes = [fold_keys(each) if isinstance(each, Mapping) else each for each in keys["classes"]]
        driven = {
            f"classes[{index}].input_rates": each
            for index, each in enumerate(classes)
            if isinstance(each, dict) and each.get("input_rates") is not None
        }
        by_state = {"generator": keys["generator"]} | {place: each["input_rates"] for place, each in driven.items()}
        by_state = aligned(by_state, list(by_state))
        for place, each in driven.items():
            each["input_rates"] = by_state[place]
        return keys | {"classes": classes, "generator": by_state["generator"]}

    def _check(self) -> None:
        super()._check()
        _limits.enforce(len(self.classes), _MOST_CLASSES, "classes")
        count = sum(sources.count for each in self.classes for sources in each.sources or ())
        _limits.enforce(count, _limits.SOURCES, "sources ('count')")
        self._check_generator()
        if reason := self._instabilities[0]:
            raise UnstableError(reason)

    def _check_generator(self) -> None:
        driven = {index: each.input_rates for index, each in enumerate(self.classes) if each.input_rates is not None}
        if self.generator is None:
            if driven:
                raise ModelError(f"classes[{min(driven)}].input_rates: need a 'generator', whose states they go by")
            return
        if not driven:
            raise ModelError("generator: drives the classes that have 'input_rates', and none has; leave it out")
        self._settle("generator", checked_generator("generator", self.generator))
        require_one_class("generator", [each.tolist() for each in closed_classes(self.generator)])
        for index, rates in driven.items():
            key = f"classes[{index}].input_rates"
            require_non_negative(key, rates)
            if len(rates) > 1:
                require_shape(key, rates, (len(self.generator),), "one for each row of 'generator' (or one for all)")

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset({Feature.CLASSES})

    @cached_property
    def parts(self) -> Mapping[str, tuple[str | None, ...]]:
        return {"classes": tuple(each.name for each in self.classes)}

    def top_of(self, measure: str) -> float:
        return self.classes[self.class_of(measure)].buffer

    @internal
    def class_of(self, measure: str) -> int:
        """The index of the class that a measure's path names."""
        return int(part_of(measure).removeprefix("classes."))

    @internal
    def title(self, index: int) -> str:
        """What messages call a class."""
        name = self.classes[index].name
        return f"class {index}" + (f" ('{name:.40}')" if name else "")

    @internal
    def alone(self, index: int, buffer: float = 0.0) -> OnOff | MarkovFluid:
        """Return a class as an ordinary queue that has the link to itself."""
        traffic = self.classes[index]
        if traffic.sources is not None:
            return OnOff(sources=traffic.sources, capacity=self.capacity, buffer=buffer)
        rates = {"input_rates": traffic.input_rates, "output_rates": self.capacity}
        return MarkovFluid(generator=self.generator, **rates, buffer=buffer)

    @cached_property
    @internal
    def loads(self) -> tuple[float, ...]:
        """The mean rate that each class offers."""
        return tuple(self._load(index) for index in range(len(self.classes)))

    def _load(self, index: int) -> float:
        queue = self.alone(index)
        if isinstance(queue, OnOff):
            return queue.mean_input
        assert queue.flows is not None
        return float(queue.shares @ queue.flows[0])

    @cached_property
    def _instabilities(self) -> list[str | None]:
        """Why the keys show that each class has no steady state.

        A stable class with an infinite buffer takes its whole load off the link. What one with a finite buffer takes is
        not known here, so a class behind it may be unstable without these showing it.
        """
        reasons: list[str | None] = []
        taken = 0.0
        for index, (traffic, load) in enumerate(zip(self.classes, self.loads, strict=True)):
            if traffic.buffer == math.inf:
                if load > 0 and taken + load >= self.capacity * (1 - ROUNDING):
                    starved = f"{self.title(index)} is unstable, and leaves nothing for the classes after it"
                    later = len(self.classes) - index - 1
                    return [*reasons, self.instability(index, self.capacity - taken), *[starved] * later]
                taken += load
            reasons.append(None)
        return reasons

    @internal
    def instability(self, index: int, left: float) -> str:
        """Say that a class is unstable, given the mean rate that it is left, or a bound on that."""
        return (
            f"{self.title(index)} is unstable: it offers {self.loads[index]:.6g} on average and gets at most "
            f"{left:.6g}, so its level grows without bound; give it a finite buffer, or raise 'capacity'"
        )

    def _lacks_for(self, measure: str) -> dict[str, str]:
        index = self.class_of(measure)
        lacks = {}
        if reason := self._instabilities[index]:
            lacks["steady state"] = reason
        if self.classes[index].buffer == math.inf:
            lacks["top"] = NO_TOP
        if self.loads[index] == 0:
            lacks["input"] = NO_OFFER
        return lacks
