"""The plan of the paths from a start.

There are up to four questions, and each has paths of its own, which go only as far as it needs: where the level is up
to the horizon, when it empties, when it fills, and which of those comes first. So a slow passage does not make the
paths to a near horizon few.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.models import Model
from fluidq.simulate._counted import quantities_from
from fluidq.simulate._sojourns import BEYOND, Aim

HORIZON = "horizon"
QUESTIONS = {
    HORIZON: ("final_level", "highest_level", "lowest_level", "total_loss", "total_empty_time"),
    "time_to_empty": ("time_to_empty",),
    "time_to_full": ("time_to_full",),
    "p_full_first": ("p_full_first",),
}
QUESTION_OF = {measure: question for question, measures in QUESTIONS.items() for measure in measures}

# A unit's sums have a row for each measure, like those of a long run, and a last column for the paths that were cut
# off. Checkpoints hold them, so the order of the questions and of their measures is fixed.
ROW = {measure: row for row, measure in enumerate(QUESTION_OF)}
CUT = -1
BATCHES = 256


def aim_of(question: str, level: float, cutoff: float = math.inf, most_pieces: float = math.inf) -> Aim:
    """Return how far a question's paths are followed."""
    return Aim(
        level=level,
        cutoff=float(cutoff),
        stops_at_empty=question in ("time_to_empty", "p_full_first"),
        stops_at_full=question in ("time_to_full", "p_full_first"),
        most_pieces=float(most_pieces),
    )


class PathSet(NamedTuple):
    """The number of `paths` for one question, and the time at which they are cut off; or the reason for having none."""

    paths: int = 0
    cutoff: float = 0.0
    why_none: str | None = None


class PathPlan(NamedTuple):
    """All that a unit of work needs. Nothing in it owes anything to the paths that will be counted."""

    model: Model
    engine: str
    seed: int
    events: int
    units: int
    sets: dict[str, PathSet]
    points: dict[str, Array]
    quantities: tuple[Quantity, ...] = ()  # moments and transforms, whose rows follow those of the measures

    @property
    def unit_shape(self) -> tuple[int, int, int]:
        """The shape of a unit's sums: batches, measures and columns."""
        most_points = max(map(len, self.points.values()), default=0)
        return BATCHES // self.units, len(ROW) + len(self.quantities), BEYOND + most_points + 1

    def bounds(self, question: str, unit: int) -> Array:
        """Return where each of a unit's batches begins among its paths, and their number."""
        batches = BATCHES // self.units
        edges = self.sets[question].paths * np.arange(unit * batches, (unit + 1) * batches + 1) // BATCHES
        return np.asarray(edges - edges[0])

    def why_not(self, measure: str) -> str | None:
        """Say why a measure from the start is not simulated, or return None if it is."""
        paths = self.sets.get(QUESTION_OF[measure], PathSet(why_none="the run was not asked for it"))
        return self.model.why_not(measure) or paths.why_none

    def to_dict(self) -> dict[str, Any]:
        """Return all but the model, as plain JSON."""
        return {
            "engine": self.engine,
            "seed": self.seed,
            "events": self.events,
            "units": self.units,
            "sets": {question: each._asdict() for question, each in self.sets.items()},
            "points": {measure: points.tolist() for measure, points in self.points.items()},
            "quantities": [list(each) for each in self.quantities],
        }

    @classmethod
    def from_dict(cls, model: Model, keys: dict[str, Any]) -> "PathPlan":
        """Read what `to_dict` returns."""
        sets = {question: PathSet(**each) for question, each in keys["sets"].items()}
        points = {measure: np.array(each, dtype=float) for measure, each in keys["points"].items()}
        plain = {key: keys[key] for key in ("engine", "seed", "events", "units")}
        quantities = quantities_from(keys.get("quantities", ()))
        return cls(model, sets=sets, points=points, quantities=quantities, **plain)
