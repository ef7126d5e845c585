"""The Numba engine: drivers that draw sojourns in blocks, and a recorder that keeps only sums.

Most drivers run ahead of the level (`_drivers`). In `stepwise` the buffer follows them piece by piece, where the level
gives feedback, and for paths from a start.
"""

from collections.abc import Callable

import numpy as np

from fluidq.models import FEEDBACK, FluidModel, Model
from fluidq.simulate._sojourns import Aim, Block
from fluidq.simulate._starts import typical_start
from fluidq.simulate.compiled import _drivers
from fluidq.simulate.compiled._drivers import chain_driver
from fluidq.simulate.compiled._periods import Periods
from fluidq.simulate.compiled._recorder import BLOCK, Recorder
from fluidq.simulate.compiled._steps import draw_steps
from fluidq.simulate.compiled._trajectory import Trajectory
from fluidq.simulate.compiled.stepwise import Player

__all__ = ["BLOCK", "Periods", "Player", "Recorder", "Trajectory", "chain_driver", "draw_steps", "driver"]


def driver(model: Model, rng: np.random.Generator, level: float) -> Callable[[int], Block]:
    """Start a long run whose buffer holds `level`, and return a function that gives its next so many events."""
    if not (isinstance(model, FluidModel) and model.features & FEEDBACK):
        return _drivers.driver(model, rng, level)
    player = Player(model, rng)
    player.begin(typical_start(model, rng), Aim(float(level)))
    return player.pieces
