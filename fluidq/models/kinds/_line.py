"""The `line` kind: unreliable machines in series, with a buffer between each two, and a continuous flow."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from fluidq import _limits
from fluidq._errors import ModelError, suggest
from fluidq._internal import internal
from fluidq._types import Array
from fluidq.measures import part_of
from fluidq.models._features import Feature
from fluidq.models._fields import Positive, Vector, require_non_negative, require_shape
from fluidq.models._in_parts import ModelInParts
from fluidq.models._numbers import to_float
from fluidq.models._record import Record
from fluidq.models.durations import Duration, Exponential, Law
from fluidq.models.kinds._line_table import is_table, keys_of_table

_MOST_MACHINES = 100
_FAILURES = ("operation", "time")


def _failures(value: Any) -> str:
    word = str(value).strip().lower()
    if word not in _FAILURES:
        raise ModelError(f"unknown kind of failure '{word:.40}'; {suggest(word, _FAILURES)}")
    return word


class Machine(Record):
    """A machine that makes up to `speed` per unit time.

    It lasts for `up` at full speed, and its repair takes `down`. `mtbf` and `mttr` are short for exponential ones.
    """

    name: str | None = None
    speed: Positive
    mtbf: Positive | None = None
    mttr: Positive | None = None
    up: Duration | None = None
    down: Duration | None = None

    def _check(self) -> None:
        for mean, law in (("mtbf", "up"), ("mttr", "down")):
            if (getattr(self, mean) is None) == (getattr(self, law) is None):
                raise ModelError(f"a machine takes exactly one of '{mean}' and the duration '{law}'")

    @cached_property
    def uptime(self) -> Law:
        """The law of the time to failure."""
        return self.up or Exponential(mean=self.mtbf)

    @cached_property
    def downtime(self) -> Law:
        """The law of the time to repair."""
        return self.down or Exponential(mean=self.mttr)


class Line(ModelInParts):
    """Machines in series. `buffers` is the room after each but the last, or one number for them all.

    The first machine is never starved, and the last never blocked. With `failures` by "operation" a machine wears in
    step with its pace, and by "time" it wears whether it works or not.
    """

    kind: str = "line"
    machines: tuple[Machine, ...]
    buffers: Vector
    failures: Annotated[str, PlainValidator(_failures)] = "operation"

    _measures: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "": ("throughput", "lead_time"),
        "machines": ("down", "starved", "blocked"),
        "buffers": ("level", "p_empty", "p_full"),
    }

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        if is_table(keys.get("machines")):
            listed = keys_of_table(keys["machines"])
            if "buffers" in listed and "buffers" in keys:
                raise ModelError("buffers: are given here, and by a column of the table of machines too; keep one")
            keys = keys | listed
        if isinstance(keys.get("machines"), list | tuple):
            count = len(keys["machines"])
            _limits.enforce(count, _MOST_MACHINES, "machines")
            if count < 2:
                raise ModelError(f"machines: a line has 2 or more, not {count}")
            if (room := to_float(keys.get("buffers"))) is not None:
                keys = keys | {"buffers": [room] * (count - 1)}
        return keys

    def _check(self) -> None:
        require_shape("buffers", self.buffers, (len(self.machines) - 1,), "one after each machine but the last")
        require_non_negative("buffers", self.buffers)
        super()._check()

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset({Feature.MACHINES})

    @cached_property
    def parts(self) -> Mapping[str, tuple[str | None, ...]]:
        return {"machines": tuple(each.name for each in self.machines), "buffers": (None,) * len(self.buffers)}

    def top_of(self, measure: str) -> float:
        group, _, index = part_of(measure).partition(".")
        return float(self.buffers[int(index)]) if group == "buffers" else math.inf

    @property
    @internal
    def speeds(self) -> Array:
        """The speed of each machine."""
        return np.array([each.speed for each in self.machines])

    @property
    @internal
    def mean_uptimes(self) -> Array:
        """The mean time to failure of each machine."""
        return np.array([each.uptime.expectation for each in self.machines])

    @property
    @internal
    def mean_downtimes(self) -> Array:
        """The mean time to repair of each machine."""
        return np.array([each.downtime.expectation for each in self.machines])

    @property
    @internal
    def isolated_rates(self) -> Array:
        """What each machine would make alone. The least is the throughput with unlimited room."""
        return np.asarray(self.speeds / (1 + self.mean_downtimes / self.mean_uptimes))

    @property
    @internal
    def machine_names(self) -> list[str]:
        """What tables and figures call each machine."""
        return [each.name or f"machine {index}" for index, each in enumerate(self.machines)]
