"""Compiled paths that are played piece by piece, so that the level can act on the driver, or end the path.

`_buffer` moves the level, whatever drives it. `_chains` and `_clocks` have a loop for each kind of driver.
"""

from fluidq.simulate.compiled.stepwise._buffer import PLAIN, TOP, Flow, Stage, begin_next_path, move, press, stage_of
from fluidq.simulate.compiled.stepwise._player import Player

__all__ = ["PLAIN", "TOP", "Flow", "Player", "Stage", "begin_next_path", "move", "press", "stage_of"]
