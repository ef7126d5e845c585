"""A whole path with jumps or noise, and its measures by their definitions."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fluidq._internal import internal
from fluidq._types import Array
from fluidq.models import MarkovFluid
from fluidq.simulate._counted import Counted, Reading
from fluidq.simulate._path import SamplePath
from fluidq.simulate._sojourns import Pieces
from fluidq.simulate.levy._steps import JUMP, NOISY
from fluidq.simulate.reference import readings as read

if TYPE_CHECKING:
    import pandas as pd


class LevyPath(SamplePath):
    """One simulated history of a buffer whose level also jumps or diffuses."""

    def __init__(self, model: MarkovFluid, steps: Array, level: float) -> None:
        super().__init__(model, Pieces(*(steps[name] for name in Pieces._fields)), level)
        self.steps = steps
        self._starts = np.append(level, steps["level"][:-1])
        was_full = np.append(level == model.top, steps["room"][:-1] == 0)
        self._is_empty = (self._starts == 0) & (steps["level"] == 0)
        self._is_full = was_full & (steps["room"] == 0)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each step: its start `time` and `level`, `duration`, `end_level`, and so on.

        A jump has no duration, and a `rate` of inf or -inf. What an end cuts off it is a row of its own, with the
        volume `lost` or `short`. Under noise the levels are exact, and the path between them is not straight.
        """
        frame = super().to_frame()
        frame.insert(list(frame).index("lost") + 1, "short", self.segments.unmet + 0.0)  # and not -0.0
        return frame

    @cached_property
    @internal
    def segments(self) -> read.Segments:
        """The steps, with each jump split where it meets an end."""
        steps = self.steps
        is_held = self._is_empty | self._is_full
        is_jump = steps["kind"] == JUMP
        is_split = is_jump & ~is_held & (steps["lost"] + steps["short"] > 0)
        event, half = np.nonzero(np.column_stack([~is_held, is_held | is_split]))
        steps, is_jump, is_held = steps[event], is_jump[event], half == 1
        has_volumes = is_held | ~is_jump
        offered, demanded = _offered(steps), _demanded(steps)
        is_first = np.diff(event, prepend=-1) > 0
        return read.Segments(
            event=event,
            duration=steps["duration"],
            start=np.where(is_held, steps["level"], self._starts[event]),
            end=steps["level"],
            empty=is_held & (steps["level"] == 0),
            full=is_held & (steps["room"] == 0),
            fills=~is_held & (steps["room"] == 0),
            net=np.where(is_jump, np.copysign(np.inf, steps["rise"]), steps["net"]),
            offered=offered * is_first,
            lost=steps["lost"] * has_volumes,
            served=(demanded - steps["short"]) * is_first,
            demanded=demanded * is_first,
            unmet=steps["short"] * has_volumes,
        )

    @internal
    def readings(self) -> dict[str, Reading]:
        steps = self.steps
        event, weight, last = np.arange(len(steps)), steps["weight"], steps["level"]
        first = np.where(steps["kind"] == NOISY, last, self._starts)
        regime = steps["regime"].astype(float)
        return read.distributions(self.segments, self.sojourns, capacity=0.0) | {
            "level": Reading(event, weight, np.minimum(first, last), np.maximum(first, last), steps["state"]),
            "regime": Reading(event, weight, regime, regime, steps["state"]),
        }

    @internal
    def batch_sums(self, sizes: Array, counted: Counted) -> Array:
        steps = self.steps
        time = steps["weight"]
        weights_and_totals = {
            "drift": (time, steps["rise"]),
            "p_empty": (time, time * self._is_empty),
            "p_full": (time, time * self._is_full),
            "p_shortfall": (time, time * self._is_empty * (steps["short"] > 0)),
            "loss_rate": (time, steps["lost"]),
            "shortfall_rate": (time, steps["short"]),
            "loss_fraction": (_offered(steps), steps["lost"]),
            "shortfall_fraction": (_demanded(steps), steps["short"]),
            "switch_rate": (time, steps["switches"]),
        }
        ratios = {name: read.Ratio(np.arange(len(steps)), *pair) for name, pair in weights_and_totals.items()}
        return read.batch_sums(ratios, self.readings(), sizes, counted)


def _offered(steps: Array) -> Array:
    return np.asarray(steps["inflow"] * steps["weight"] + np.maximum(steps["rise"], 0) * (steps["kind"] == JUMP))


def _demanded(steps: Array) -> Array:
    return np.asarray(steps["outflow"] * steps["weight"] + np.maximum(-steps["rise"], 0) * (steps["kind"] == JUMP))
