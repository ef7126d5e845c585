"""A sample path, as users see it."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

import fluidq
from fluidq._errors import NotApplicableError
from fluidq._internal import internal
from fluidq._types import Array
from fluidq.models import FluidModel, MarkovFluid, Model, Mountain
from fluidq.simulate._counted import Counted, Reading
from fluidq.simulate._sojourns import Block, Pieces
from fluidq.simulate.reference import readings as read

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def capacity_of(model: Model) -> float | None:
    """Return the model's constant output rate, None if it varies, or 0 if the model has no delay."""
    if model.why_not("delay"):
        return 0.0
    assert isinstance(model, FluidModel)
    in_each_regime = [each.capacity if each.flows is None else each.flows[1] for each in model.settings]
    rates = np.unique(np.hstack(in_each_regime))
    return float(rates[0]) if len(rates) == 1 else None


class SamplePath:
    """One simulated history of the buffer."""

    def __init__(self, model: Model, sojourns: Block, level: float) -> None:
        self.model = model
        self.events = len(sojourns.duration)
        self.sojourns = sojourns
        self._level = level

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each straight piece: its start `time` and `level`, `duration`, `end_level`, and so on.

        `state` is the state's name, the number of sources on or of customers, a block chain's level, or a QBD's phase.
        A model with regimes also has the column `regime`.
        """
        import pandas as pd

        path = self.segments
        columns = {
            "time": self.times[:-1],
            "duration": path.duration,
            "state": self._named(self.sojourns.state[path.event]),
            "rate": path.net,
            "level": path.start,
            "end_level": path.end,
            "lost": path.lost,
        }
        if isinstance(self.sojourns, Pieces) and "regime" in self.model.vocabulary:
            columns["regime"] = self.sojourns.regime[path.event]
        return pd.DataFrame(columns)

    def busy_periods(self) -> "pd.DataFrame":
        """Return a row for each whole busy period: its `start`, and its measures under their own names.

        One that is under way at time 0 is left out, even if the level starts from 0: its driver was already rising.
        """
        import pandas as pd

        self._require("busy_period")
        periods = read.busy_periods(self.segments)
        frame = pd.DataFrame({"start": self.times[periods.first], **periods.measures})
        return frame.astype({"peak_count": int, "loss_periods": int})

    def loss_periods(self) -> "pd.DataFrame":
        """Return a row for each whole stay at the top: `start`, `duration`, `volume` lost, and `busy_period`.

        The last is the row of `busy_periods()` in which the stay lies, or -1 if that busy period is not whole.
        """
        import pandas as pd

        self._require("loss_periods")
        stays = read.loss_periods(self.segments)
        periods = read.busy_periods(self.segments)
        latest_begun = np.searchsorted(periods.first, stays.first, side="right") - 1
        is_in_whole_period = stays.first <= periods.last.max(initial=-1)
        columns = {
            "start": self.times[stays.first],
            "duration": stays.duration,
            "volume": stays.volume,
            "busy_period": np.where(is_in_whole_period, latest_begun, -1),
        }
        return pd.DataFrame(columns)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the level, with its peaks, valleys and loss periods."""
        return fluidq.report.plot(self, ax=ax)

    def __repr__(self) -> str:
        return f"<SamplePath of {self.model.name or self.model.kind!r}: {self.events:,} events>"

    def _named(self, states: Array) -> Array:
        if isinstance(self.model, MarkovFluid):
            return np.array(self.model.state_names, dtype=object)[states]
        if isinstance(self.model, Mountain):
            return np.array(["low", "middle", "high"], dtype=object)[states]
        return states

    def _require(self, measure: str) -> None:
        """A path without a steady state still has the periods that it shows."""
        if self.model.has_steady_state and (reason := self.model.why_not(measure)):
            raise NotApplicableError(f"{measure} is not applicable: {reason}")

    @cached_property
    @internal
    def segments(self) -> read.Segments:
        """The straight pieces."""
        return read.segments_of(self.sojourns, self._level, float(self.model.top))

    @cached_property
    @internal
    def times(self) -> Array:
        """When each segment begins, and when the last one ends."""
        return np.append(0, np.cumsum(self.segments.duration))

    @property
    @internal
    def levels_by_part(self) -> Mapping[str, tuple[Array, Array]]:
        """For a model with several buffers, the times and the levels of the corners of each, by its title."""
        return {}

    @internal
    def couplings(self) -> list[Array]:
        """Return, for each buffer, the events by which a path from another level has met this one.

        For a path that began at an end, they are its returns there.
        """
        return [self.segments.event[self.segments.end == self._level]]

    @internal
    def readings(self) -> dict[str, Reading]:
        """Return the observations of each distribution."""
        return read.distributions(self.segments, self.sojourns, capacity_of(self.model))

    @internal
    def batch_sums(self, sizes: Array, counted: Counted) -> Array:
        """Return the sums of successive batches that hold `sizes` events."""
        return read.batch_sums(read.numbers(self.segments, self.sojourns), self.readings(), sizes, counted)
