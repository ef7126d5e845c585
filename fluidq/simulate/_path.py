"""A sample path, as users see it."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

import fluidq
from fluidq._errors import NotApplicableError
from fluidq._internal import internal
from fluidq._types import Array
from fluidq.models import MarkovFluid, Model, Mountain
from fluidq.simulate._sojourns import Jumps, Sojourns
from fluidq.simulate.reference import readings as read

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def capacity_of(model: Model) -> float | None:
    """Return the model's constant output rate, None if it varies, or 0 if the model has no delay."""
    if model.why_not("delay"):
        return 0.0
    rates = np.unique(model.flows[1] if isinstance(model, MarkovFluid) and model.flows else model.capacity)  # type: ignore[attr-defined]
    return float(rates[0]) if len(rates) == 1 else None


class SamplePath:
    """One simulated history of the buffer."""

    def __init__(self, model: Model, sojourns: Sojourns | Jumps, level: float) -> None:
        self.model, self.events = model, len(sojourns.duration)
        self.sojourns, self._level = sojourns, level

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each straight piece: its start `time` and `level`, `duration`, `end_level`, and so on.

        `state` is the state's name, the number of sources on or of customers, a block chain's level, or a QBD's phase.
        """
        import pandas as pd

        path, state = self.segments, self.sojourns.state[self.segments.event]
        if isinstance(self.model, MarkovFluid | Mountain):
            names = self.model.state_names if isinstance(self.model, MarkovFluid) else ("low", "middle", "high")
            state = np.array(names, dtype=object)[state]
        columns = {"time": self.times[:-1], "duration": path.duration, "state": state, "rate": path.net}
        return pd.DataFrame(columns | {"level": path.start, "end_level": path.end, "lost": path.lost})

    def busy_periods(self) -> "pd.DataFrame":
        """Return a row for each whole busy period: its `start`, and its measures under their own names."""
        import pandas as pd

        self._require("busy_period")
        first, _, measures = read.busy_periods(self.segments)
        frame = pd.DataFrame({"start": self.times[first], **measures})
        return frame.astype({"peak_count": int, "loss_periods": int})

    def loss_periods(self) -> "pd.DataFrame":
        """Return a row for each whole stay at the top: `start`, `duration`, `volume` lost, and `busy_period`.

        The last is the row of `busy_periods()` in which the stay lies, or -1 if that busy period is not whole.
        """
        import pandas as pd

        self._require("loss_periods")
        first, duration, volume = read.loss_periods(self.segments)
        starts, ends, _ = read.busy_periods(self.segments)
        period = np.where(first <= ends.max(initial=-1), np.searchsorted(starts, first, side="right") - 1, -1)
        return pd.DataFrame({"start": self.times[first], "duration": duration, "volume": volume, "busy_period": period})

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the level, with its peaks, valleys and loss periods."""
        return fluidq.report.plot(self, ax=ax)

    def __repr__(self) -> str:
        return f"<SamplePath of {self.model.name or self.model.kind!r}: {self.events:,} events>"

    def _require(self, measure: str) -> None:
        if reason := self.model.why_not(measure):
            raise NotApplicableError(f"{measure} is not applicable: {reason}")

    @cached_property
    @internal
    def segments(self) -> read.Segments:
        return read.segments_of(self.sojourns, self._level, float(self.model.top))

    @cached_property
    @internal
    def times(self) -> Array:
        return np.append(0, np.cumsum(self.segments.duration))

    @internal
    def readings(self) -> dict[str, read.Reading]:
        return read.distributions(self.segments, capacity_of(self.model))

    @internal
    def batch_sums(self, sizes: Array, points: Array) -> Array:
        return read.sums_of(read.numbers(self.segments, self.sojourns), self.readings(), sizes, points)
