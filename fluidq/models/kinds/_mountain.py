"""The `mountain` kind: a three-state semi-Markov driver."""

import math
from typing import Any

import numpy as np

from fluidq._errors import ModelError
from fluidq.models._fields import Positive, Vector, require_shape
from fluidq.models._fluid import NO_INPUT, FluidModel, lacks_of_driver
from fluidq.models._labels import aligned, names_as_axis
from fluidq.models._rates import require_drains
from fluidq.models.durations import Duration


class Mountain(FluidModel):
    """The model of Boxma, Perry and van der Duyn Schouten: low <-> middle <-> high, with net rates `slopes`.

    The low and high states last for any durations; the middle one is left at exponential rates.
    """

    kind: str = "mountain"
    slopes: Vector
    low: Duration
    high: Duration
    middle_to_low: Positive
    middle_to_high: Positive

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return aligned(keys, ["slopes"], order=names_as_axis("the states", ["low", "middle", "high"]))

    def _check_driver(self) -> None:
        require_shape("slopes", self.slopes, (3,), "for the low, middle and high state")
        if not self.slopes[0] < 0 < self.slopes[2]:
            raise ModelError(f"slopes: must be [low, middle, high] with low < 0 < high, not {self.slopes.tolist()}")

    def _require_drains(self) -> None:
        if self.buffer == math.inf:
            times = [self.middle_to_low * self.low.expectation, 1, self.middle_to_high * self.high.expectation]
            require_drains(np.array(times) / sum(times), self.slopes)

    def _driver_lacks(self) -> dict[str, str]:
        return lacks_of_driver(rises=True, falls=True, no_flows=NO_INPUT)
