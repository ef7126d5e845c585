"""How far a projected solution may be wrong, from how it differs from its rivals.

The rivals are the solutions on earlier, smaller bases, and those whose matrices were perturbed as rounding might. Every
iteration of growth answers the residual at new frequencies, so a basis cannot stand still while its solution is wrong.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.analytic.distributions import Estimate
from fluidq.analytic.projection._modes import Modes, Places, above_floor, under_top

_SAFETY = 5  # the error, in units of the largest difference from a rival
_PROBES_A_DECADE = 6
_NEAREST_PROBE = 0.03  # of the thinnest layer
_FARTHEST_PROBE = 150  # decay lengths, after which a tail is far below the floor of the error


class Probed(NamedTuple):
    """A solution, and its probabilities at the probes."""

    modes: Modes
    values: Array


class Probes:
    """The places at which solutions are compared: from each end, geometrically, to the middle or the tail's end."""

    def __init__(self, top: float, *, fastest: float, decay: float) -> None:
        farthest = min(top / 2, _FARTHEST_PROBE / decay) if decay > 0 else top / 2
        nearest = _NEAREST_PROBE * min(1 / fastest, farthest)
        count = math.ceil(_PROBES_A_DECADE * math.log10(farthest / nearest))
        distances = np.append(0.0, np.geomspace(nearest, farthest, count))
        self._places = above_floor(distances, top)
        if top < math.inf:
            self._places = Places(*np.hstack([self._places, under_top(distances, top)]))

    def of(self, modes: Modes) -> Probed:
        """Read a solution at the probes, and at the top."""
        return Probed(modes, np.concatenate([modes.tail(self._places), modes.at_top()]))


class WithErrors:
    """A solution with the error of each probability that is read from it. No error is below `floor`."""

    def __init__(self, probed: Probed, rivals: Sequence[Probed], floor: float) -> None:
        self.modes = probed.modes
        self._rivals = [rival.modes for rival in rivals]
        self._floor = floor
        self._sizes = np.abs(probed.values)
        self._differences = np.max([np.abs(rival.values - probed.values) for rival in rivals], axis=0)

    def read(self, reader: Callable[[Modes], Array]) -> tuple[Array, Array]:
        """Return the probabilities that `reader` takes from the solution, and their errors."""
        values = reader(self.modes)
        differences = np.max([np.abs(reader(rival) - values) for rival in self._rivals], axis=0)
        errors = _SAFETY * np.maximum(differences, self._from_probes(np.abs(values)))
        return np.clip(values, 0, 1), errors + self._floor

    @property
    def decay(self) -> Estimate:
        """The rate at which the slowest mode of the floor fades."""
        difference = max(abs(rival.decay - self.modes.decay) for rival in self._rivals)
        return Estimate(self.modes.decay, _SAFETY * difference)

    def relative_error(self, *, least_tail: float, least_rest: float) -> float:
        """Return the worst error of a probe p, relative to p or to 1 - p, where those are not below the given sizes."""
        errors = _SAFETY * self._from_probes(self._sizes)
        scales = np.minimum(np.maximum(self._sizes, least_tail), np.maximum(1 - self._sizes, least_rest))
        worst = float(np.max(errors / scales))
        return math.inf if math.isnan(worst) else worst

    def _from_probes(self, sizes: Array) -> Array:
        """Rivals may agree at one place by chance. So a value is held to be no better than any probe.

        It has the relative difference of each larger probe, and the absolute difference of each smaller one.
        """
        shares = np.divide(
            sizes[:, None], self._sizes, out=np.ones((len(sizes), len(self._sizes))), where=self._sizes > 0
        )
        return np.asarray(np.max(self._differences * np.minimum(shares, 1), axis=1))
