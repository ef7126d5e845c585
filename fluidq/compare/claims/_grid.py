"""The arguments at which a claimed function is tested: those that the user names, or else its whole range.

A pilot run sees only the body of a law, and a short one not even that. So the range is taken from fluidq's solution,
where there is one. That chooses where to look, and never how much to allow.
"""

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fluidq import _limits
from fluidq._errors import NotApplicableError, UsageError
from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.measures import MATRICES, MEASURES, measure_of
from fluidq.models import Model
from fluidq.simulate import Run, run

if TYPE_CHECKING:
    from fluidq.compare.claims._solved import Solved

_OF_A_POINT = ("sf", "cdf", "pdf", "pmf", "joint_sf", "joint_cdf")
FUNCTIONS = (*_OF_A_POINT, "ppf", "moment", "laplace")
NUMBERS = ("mean", "var", "std")
CALLS = (*NUMBERS, *FUNCTIONS)  # all that may be claimed of a distribution
NAMES = (*MEASURES, *MATRICES)

# The shares of a law's mass between its two ends that lie beyond each point. They are not round, or they might fall on
# a step of a count.
_SHARES = np.array([1 - 1.3e-6, 1 - 1.3e-4, 0.987, 0.913, 0.737, 0.513, 0.237, 0.113, *1.3 * 0.1 ** np.r_[2:5, 6:13:2]])
_HIGHEST_QUANTILE = 1 - 1e-7  # beyond it, the rounding of the argument moves the quantile
_FOR_JOINT_LAWS = 5  # points, as each makes a claim for every state
_EVERY_COUNT = 20  # below it, no count is left out: a formula often has special cases there
_ORDERS = (1.0, 2.0, 3.0)
_ARGUMENTS = np.array([0.01, 0.3, 1.0, 3.0, 30.0])  # of a transform, over the law's scale
_PILOT_EVENTS = 20_000


class Grid:
    """`named` maps "level", or one function of it such as "level.laplace", to arguments. `own` is fluidq's solution."""

    def __init__(self, model: Model, named: Mapping[str, ArrayLike] | None, own: "Solved | None", engine: str) -> None:
        self.model = model
        self.own = own
        self._engine = engine
        if named is not None and not isinstance(named, Mapping):
            raise UsageError('points must map measures to points, as in {"level": [10, 20]}')
        self.named = {_key(model, name): _checked(name, at) for name, at in (named or {}).items()}
        self._ranges: dict[str, Array] = {}

    def names(self, measure: str) -> bool:
        """Whether the user has named the points of a measure's tail, so that no others are tested."""
        return any((measure, function) in self.named for function in ("", "sf", "cdf"))

    def arguments(self, measure: str, function: str, among: Collection[str] = ("sf",)) -> Array:
        """Return where to test one `among` the claimed functions. If none takes a point, the points serve any."""
        if (measure, function) in self.named:
            return self.named[measure, function]
        takes_the_points = function in _OF_A_POINT or not any(each in _OF_A_POINT for each in among)
        if takes_the_points and (measure, "") in self.named:
            return self.named[measure, ""]
        if function == "moment":
            return np.array(_ORDERS)
        if function == "ppf":
            return self._probabilities(measure)
        points = self._range(measure)
        if function in ("sf", "cdf"):
            return points if self.own and not self.names(measure) else np.zeros(0)
        if function == "laplace":
            inside = points[points > 0]
            scale = np.median(inside) if len(inside) else 1.0
            return np.array([float(f"{s:.2g}") for s in _ARGUMENTS / scale])
        if function.startswith("joint"):
            return points[:: max(len(points) // _FOR_JOINT_LAWS, 1)]
        if function == "pmf":
            return self._counts(measure, points)
        return points[points > 0]

    def _counts(self, measure: str, points: Array) -> Array:
        """Return the points with each of the first counts, and with the top, which has a mass like any other."""
        counts = np.r_[points, np.arange(min(points[-1], _EVERY_COUNT)), self._top_of(measure)]
        return np.unique(counts[counts < math.inf])

    def _top_of(self, measure: str) -> float:
        return self.model.top_of(measure) if measure_of(measure).below_top else math.inf

    def _pilot_points(self, measure: str) -> Array:
        """Return the points that a short run picks."""
        return np.zeros(0) if self._pilot is None or self._pilot.why_not(measure) else self._pilot.points(measure)

    @cached_property
    def _pilot(self) -> Run | None:
        try:
            return run(self.model, seed=0, events=_PILOT_EVENTS, engine=self._engine, workers=1)
        except NotApplicableError:
            return None

    def _range(self, measure: str) -> Array:
        """Return 0, and points from the lowest quantiles to the far tail."""
        if measure not in self._ranges:
            found = self.own.quantiles(measure, _SHARES) if self.own else None
            if found is None:
                found = self._pilot_points(measure)
            elif not self.model.is_count(measure):
                top = self._top_of(measure)
                found = np.array([_beside(x, top) for x in found if 0 < x < top])
            self._ranges[measure] = np.union1d(found[np.isfinite(found)], [0.0])
        return self._ranges[measure]

    def _probabilities(self, measure: str) -> Array:
        tails = self.own.between_the_ends(measure, _SHARES) if self.own else None
        below = 1 - (_SHARES if tails is None else tails)
        return np.unique(below[(below > 0) & (below < _HIGHEST_QUANTILE)])


def _beside(x: float, top: float) -> float:
    """Return a short number near x. It ends in 37, so that it is not an atom, where rounding would decide."""
    place = max(math.floor(math.log10(min(x, top - x))) - 2, math.floor(math.log10(x)) - 11)
    return float(f"{math.floor(x / 10.0**place)}.37e{place}")


def _key(model: Model, name: str) -> tuple[str, str]:
    """Return the measure's path, and the function or "" for any."""
    path, _, function = str(name).rpartition(".")
    if function not in FUNCTIONS or path.rpartition(".")[2] not in MEASURES:
        path, function = str(name), ""
    if not Quantity(path).declared.is_distribution:
        raise UsageError(f"points: '{path}' is not a distribution")
    return model.path_of(path), function


def _checked(name: str, at: ArrayLike) -> Array:
    try:
        points = np.unique(np.asarray(at, dtype=float))
    except (TypeError, ValueError):
        raise UsageError(f"points: those of '{name}' must be numbers") from None
    if not (len(points) and np.all(points >= 0)):
        raise UsageError(f"points: '{name}' needs one or more, each 0 or more")
    _limits.enforce(len(points), _limits.POINTS, "points of one distribution")
    return points
