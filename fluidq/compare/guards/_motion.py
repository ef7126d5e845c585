"""The level of a run, taken for a Brownian motion between the two ends of the buffer."""

import math
from typing import NamedTuple

from fluidq.simulate import Run

# A drift that cannot be told from 0 is taken to be this many standard errors, if there is no top to hold the level.
# That keeps the advice on length finite; such a run is too short either way.
_LEAST_PULL = 0.5


class Motion(NamedTuple):
    """A run's `time`, the volume `offered` per unit of it, and its `drift` with the standard `error`."""

    time: float
    offered: float
    drift: float
    error: float
    top: float

    @property
    def variance(self) -> float:
        """The variance that the free level gains per unit of time."""
        return self.error**2 * self.time

    @property
    def speed(self) -> float:
        """How fast a heap of fluid goes: by the drift, or by diffusion to an end."""
        return abs(self.drift) + self.error + self.variance / (self.top or 1)

    @property
    def relaxations(self) -> float:
        """The run's length in relaxation times: time (drift^2 / variance + pi^2 variance / top^2) / 2."""
        if not (self.error > 0 and self.top > 0):
            return math.inf
        pull = (self.drift / self.error) ** 2 - 1  # noise alone gives the square a mean of 1
        pull = max(pull, _LEAST_PULL**2 if self.top == math.inf else 0.0)
        walls = min(math.pi * self.error * self.time / self.top, 1e100) ** 2  # capped, or the square would overflow
        return max(pull + walls, 1e-20) / 2


def motion_of(run: Run) -> Motion:
    """Read the motion off a run."""
    drift = run.whole("drift")
    offered = float(run.whole("loss_fraction").weights.sum()) / run.time
    return Motion(run.time, offered, drift=drift.estimate, error=drift.standard_error, top=run.model.top)
