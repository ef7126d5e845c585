"""A sample path, as users see it."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

import fluidq
from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.models import MarkovFluid, Model, Mountain
from fluidq.simulate import _readings
from fluidq.simulate._sojourns import Jumps, Sojourns

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def capacity_of(model: Model) -> float | None:
    """Return the model's constant output rate, None if it varies, or 0 if the model has no delay."""
    if model._why_not("delay"):
        return 0.0
    rates = np.unique(model._flows[1] if isinstance(model, MarkovFluid) and model._flows else model.capacity)  # type: ignore[attr-defined]
    return float(rates[0]) if len(rates) == 1 else None


class SamplePath:
    """One simulated history of the buffer."""

    def __init__(self, model: Model, sojourns: Sojourns | Jumps, level: float) -> None:
        self.model, self.events = model, len(sojourns.duration)
        self._sojourns, self._level = sojourns, level

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each straight piece: its start `time` and `level`, `duration`, `end_level`, and so on.

        `state` is the state's name, the number of sources on or of customers, a block chain's level, or a QBD's phase.
        """
        import pandas as pd

        path, state = self._segments, self._sojourns.state[self._segments.event]
        if isinstance(self.model, MarkovFluid | Mountain):
            names = self.model._names if isinstance(self.model, MarkovFluid) else ("low", "middle", "high")
            state = np.array(names, dtype=object)[state]
        columns = {"time": self._times[:-1], "duration": path.duration, "state": state, "rate": path.net}
        return pd.DataFrame(columns | {"level": path.start, "end_level": path.end, "lost": path.lost})

    def busy_periods(self) -> "pd.DataFrame":
        """Return a row for each whole busy period: its `start`, and its measures under their own names."""
        import pandas as pd

        self._require("busy_period")
        first, _, measures = _readings.busy_periods(self._segments)
        frame = pd.DataFrame({"start": self._times[first], **measures})
        return frame.astype({"peak_count": int, "loss_periods": int})

    def loss_periods(self) -> "pd.DataFrame":
        """Return a row for each whole stay at the top: `start`, `duration`, `volume` lost, and `busy_period`.

        The last is the row of `busy_periods()` in which the stay lies, or -1 if that busy period is not whole.
        """
        import pandas as pd

        self._require("loss_periods")
        first, duration, volume = _readings.loss_periods(self._segments)
        starts, ends, _ = _readings.busy_periods(self._segments)
        period = np.where(first <= ends.max(initial=-1), np.searchsorted(starts, first, side="right") - 1, -1)
        return pd.DataFrame(
            {"start": self._times[first], "duration": duration, "volume": volume, "busy_period": period}
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the level, with its peaks, valleys and loss periods."""
        return fluidq.report.plot(self, ax=ax)

    def __repr__(self) -> str:
        return f"<SamplePath of {self.model.name or self.model.kind!r}: {self.events:,} events>"

    def _require(self, measure: str) -> None:
        if reason := self.model._why_not(measure):
            raise NotApplicableError(f"{measure} is not applicable: {reason}")

    @cached_property
    def _segments(self) -> _readings.Segments:
        return _readings.segments_of(self._sojourns, self._level, float(self.model._top))

    @cached_property
    def _times(self) -> Array:
        return np.append(0, np.cumsum(self._segments.duration))

    def _distributions(self) -> dict[str, _readings.Reading]:
        return _readings.distributions(self._segments, capacity_of(self.model))

    def _sums(self, sizes: Array, points: Array) -> Array:
        return _readings.sums_of(
            _readings.numbers(self._segments, self._sojourns), self._distributions(), sizes, points
        )
