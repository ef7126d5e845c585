"""Whether a run can be trusted: what it may have missed, and whether it was long enough.

Each tuned number says what it guards against, and what `python -m benchmarks.ablation` finds without it.
"""

from fluidq.compare.guards._blind_spots import BlindSpots
from fluidq.compare.guards._length import FEWEST_EVENTS, UNBATCHED, Shortfall, rounded_up, shortfall
from fluidq.compare.guards._memory import memory_of
from fluidq.compare.guards._motion import Motion, motion_of

__all__ = [
    "FEWEST_EVENTS",
    "UNBATCHED",
    "BlindSpots",
    "Motion",
    "Shortfall",
    "memory_of",
    "motion_of",
    "rounded_up",
    "shortfall",
]
