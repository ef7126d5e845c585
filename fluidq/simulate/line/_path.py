"""A sample path of a line, as users see it."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fluidq._types import Array
from fluidq.models import Line
from fluidq.simulate._counted import Reading
from fluidq.simulate._path import SamplePath
from fluidq.simulate.line._history import History

if TYPE_CHECKING:
    import pandas as pd

_STATES = np.array(["working", "down", "starved", "blocked"], dtype=object)


class LinePath(SamplePath):
    """One simulated history of all the machines and buffers."""

    def __init__(self, model: Line, history: History, events: int) -> None:
        self.model = model
        self.events = events
        self._history = history

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each piece in which no pace changes.

        The columns are its start `time` and `duration`, each machine's `pace` and `state`, and each buffer's `level` at
        the start. A machine that is "starved" or "blocked" may still run, below its speed.
        """
        import pandas as pd

        duration, pace, cause, levels = self._history
        columns = {"time": self.times[:-1], "duration": duration}
        for k in range(pace.shape[1]):
            columns |= {f"machines.{k}.pace": pace[:, k], f"machines.{k}.state": _STATES[cause[:, k]]}
        columns |= {f"buffers.{k}.level": level for k, level in enumerate(levels[:-1].T)}
        return pd.DataFrame(columns)

    @property
    def levels_by_part(self) -> Mapping[str, tuple[Array, Array]]:
        return {f"buffer {k}": (self.times, levels) for k, levels in enumerate(self._history.levels.T)}

    @cached_property
    def times(self) -> Array:
        return np.append(0, np.cumsum(self._history.duration))

    def readings(self) -> dict[str, Reading]:
        return self._history.readings()
