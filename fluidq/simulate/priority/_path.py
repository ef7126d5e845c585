"""A sample path of a link, class by class."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from fluidq._types import Array
from fluidq.models import Priority
from fluidq.simulate._counted import Counted, Reading
from fluidq.simulate._path import SamplePath
from fluidq.simulate.priority._reference import Traffic, class_paths
from fluidq.simulate.reference import readings as read

if TYPE_CHECKING:
    import pandas as pd


class LinkPath(SamplePath):
    """One simulated history of all the classes."""

    model: Priority

    def __init__(self, model: Priority, traffic: Traffic, levels: Sequence[float]) -> None:
        self.model = model
        self.events = len(traffic.duration)
        self._classes = list(class_paths(model, traffic, levels))

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each straight piece of each `class`: its start `time` and `level`, and so on."""
        import pandas as pd

        frames = []
        for index, (_, path) in enumerate(self._classes):
            columns = {"class": index, "time": _corners(path)[0][:-1], "duration": path.duration, "rate": path.net}
            frames.append(pd.DataFrame(columns | {"level": path.start, "end_level": path.end, "lost": path.lost}))
        return pd.concat(frames, ignore_index=True)

    @property
    def levels_by_part(self) -> Mapping[str, tuple[Array, Array]]:
        return {self.model.title(index): _corners(each.segments) for index, each in enumerate(self._classes)}

    def couplings(self) -> list[Array]:
        """A class in overload never returns to 0, so either end counts. An unstable class has nothing to settle to."""
        return [
            path.event[(path.end == 0) | (path.end == self.model.classes[index].buffer)]
            for index, (_, path) in enumerate(self._classes)
            if not self.model.why_not(f"classes.{index}.level")
        ]

    def readings(self) -> dict[str, Reading]:
        readings: dict[str, Reading] = {}
        for index, (sojourns, segments) in enumerate(self._classes):
            found = read.distributions(segments, sojourns, self.model.capacity if index == 0 else None)
            readings |= {f"classes.{index}.{name}": found[name] for name in ("level", "delay")}
        return readings

    def batch_sums(self, sizes: Array, counted: Counted) -> Array:
        ratios: dict[str, read.Ratio] = {}
        for index, (sojourns, segments) in enumerate(self._classes):
            ratios |= {f"classes.{index}.{name}": ratio for name, ratio in read.numbers(segments, sojourns).items()}
        return read.batch_sums(ratios, self.readings(), sizes, counted)


def _corners(path: read.Segments) -> tuple[Array, Array]:
    return np.append(0, np.cumsum(path.duration)), np.append(path.start[:1], path.end)
