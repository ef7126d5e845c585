"""A path from someone else's simulator, as a Run.

`_corners` reads its times and levels, `_pieces` checks that the model can make it, and `_run` reads the measures off it
by the same definitions as the engine "simpy".
"""

from fluidq.simulate.foreign._pieces import ImpossiblePath
from fluidq.simulate.foreign._run import read_path

__all__ = ["ImpossiblePath", "read_path"]
