"""Compiled paths that are played piece by piece, so that the level can act on the driver, or end the path.

`_buffer` moves the level. In `_player` it follows the sojourns of any driver, and in `_chains` it acts on a chain.
"""

from fluidq.simulate.compiled.stepwise._buffer import PLAIN, TOP, Flow, Stage, begin_next_path, move, press, stage_of
from fluidq.simulate.compiled.stepwise._player import Player

__all__ = ["PLAIN", "TOP", "Flow", "Player", "Stage", "begin_next_path", "move", "press", "stage_of"]
