"""The method `replay`: a `recorded` model, played row by row in machine code.

_store      the store and its record as arrays; one pass, the repeating record, and a path from each day
_kernel     the level's motion through the rows
_answers    the measures, with the laws of _mixture
"""

from fluidq.analytic.replay._answers import Replay, prepare
from fluidq.analytic.replay._store import Path, Store

__all__ = ["Path", "Replay", "Store", "prepare"]
