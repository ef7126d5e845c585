"""The plan of a run: its units and batches, and the points at which tails are counted.

The points come from a pilot path with a stream of its own, so they owe nothing to the sample under test.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fluidq import _limits
from fluidq._errors import UsageError, suggest
from fluidq._types import Array
from fluidq.measures import MEASURES
from fluidq.models import FiniteQBD, Model
from fluidq.simulate._draws import PILOT, stream
from fluidq.simulate._engines import path_of
from fluidq.simulate._path import SamplePath
from fluidq.simulate._sojourns import ROW
from fluidq.simulate.reference import readings as read

_TAILS = np.array([0.85, 0.6, 0.35, 0.15, 0.05, 0.01])
_FURTHER = np.array([1.5, 3.0, 4.5, 6.0])  # steps beyond the last quantile, each about a factor of 5 in the tail


class Plan(NamedTuple):
    """All that a unit of work needs. Every path starts at `level`."""

    model: Model
    engine: str
    seed: int
    events: int
    level: float
    points: Array

    @property
    def units(self) -> int:
        """The number of independent paths. Both it and their length grow as the root of the events."""
        return 1 if self.engine == "simpy" else int(2 ** np.clip(math.log2(self.events / 1e5) // 2, 0, 8))

    def sizes(self, unit: int) -> Array:
        """Return the events of a unit's warm-up, and then of each of its batches."""
        events = self.events // self.units + (unit < self.events % self.units)
        batches = min(max((256 if self.events < 5e6 else 512) // self.units, 8), events)
        warm_up = min(events // min(batches + 1, 20), events - batches)
        return np.array([warm_up, *np.diff([(events - warm_up) * index // batches for index in range(batches + 1)])])


def plan_of(model: Model, engine: str, seed: int, events: int, points: Mapping[str, ArrayLike] | None) -> Plan:
    """Return the plan. `points`, if given, replace the pilot's."""
    if engine == "simpy":
        _limits.enforce(events, _limits.PATH_EVENTS, "events for the engine 'simpy'", "use the compiled one")
    level, chosen = _pilot(model, engine, 20_000 if events < 5e6 else 200_000)
    if points is not None:
        chosen = {name: _checked(name, at) for name, at in points.items()}
    table = np.full((len(ROW), max([1, *map(len, chosen.values())])), np.inf)
    for name, at in chosen.items():
        table[ROW[name], : len(at)] = at
    return Plan(model, engine, seed, events, level, table)


def _checked(name: str, at: ArrayLike) -> Array:
    known = [each for each, measure in MEASURES.items() if measure.is_distribution]
    if name not in known:
        raise UsageError(f"points: '{name}' is not a distribution; {suggest(name, known)}")
    points = np.unique(np.asarray(at, dtype=float))
    if not np.all((points >= 0) & (points < np.inf)):
        raise UsageError(f"points: those of '{name}' must be finite, and 0 or more")
    _limits.enforce(len(points), _limits.POINTS, "points of one distribution")
    return points


@lru_cache(maxsize=4)
def _pilot(model: Model, engine: str, events: int) -> tuple[float, dict[str, Array]]:
    """Return the level to start from, which is the top in overload, and the points of each distribution."""
    path, level = path_of(model, engine, stream(0, PILOT), events, 0.0), 0.0
    if model.top < math.inf and read.numbers(path.segments, path.sojourns)["drift"][2].sum() > 0:
        level = float(model.top)
        same = isinstance(model, FiniteQBD) or getattr(model, "empty_generator", None) is not None
        path = (
            path_of(model, engine, stream(0, PILOT), events, level) if same else SamplePath(model, path.sojourns, level)
        )
    points = {}
    for name, reading in path.readings().items():
        if not model.why_not(name):
            top = model.top if MEASURES[name].below_top else math.inf
            points[name] = _spread(reading, top, model.is_count(name))
    return level, points


def _spread(reading: read.Reading, top: float, whole: bool) -> Array:
    """Points at quantiles of the part between the two ends, then further out, and at shares of the buffer."""
    values = reading.low + (reading.high - reading.low) * (np.arange(len(reading.low)) * 0.618 % 1)
    inside = (values > 0) & (values < top) & (reading.weight > 0)
    found = np.array([0.5, 0.9]) * top if top < math.inf else np.zeros(0)
    if inside.any():
        quantiles = np.quantile(values[inside], 1 - _TAILS, weights=reading.weight[inside], method="inverted_cdf")
        further = quantiles[-1] + max(quantiles[-1] - quantiles[-2], whole) * _FURTHER
        found = np.concatenate([quantiles, further[further < top], found[found > quantiles[-1]]])
    found = np.unique(np.append(np.floor(found) if whole else [_unround(x, top) for x in found if 0 < x < top], 0))
    return found[found < top]


def _unround(x: float, top: float) -> float:
    """Shorten a number and end it in 37, so that it does not fall on an atom, where rounding would decide."""
    place = max(math.floor(math.log10(min(x, top - x))) - 1, math.floor(math.log10(x)) - 11)
    return float(f"{math.floor(x / 10.0**place)}.37e{place}")
