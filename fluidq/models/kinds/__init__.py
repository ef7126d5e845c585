"""The kinds of model, a file for each."""

from fluidq.models.kinds._block_chain import BlockChain
from fluidq.models.kinds._line import Line
from fluidq.models.kinds._markov import MarkovFluid
from fluidq.models.kinds._mountain import Mountain
from fluidq.models.kinds._on_off import OnOff, Sources
from fluidq.models.kinds._priority import Priority
from fluidq.models.kinds._qbd import FiniteQBD
from fluidq.models.kinds._queue_fed import QueueFed
from fluidq.models.kinds._recorded import MOST_PASSES as MOST_PASSES, SAME_LEVEL as SAME_LEVEL, Recorded
from fluidq.models.kinds._recorded_timeline import Timeline as Timeline

__all__ = [
    "BlockChain",
    "FiniteQBD",
    "Line",
    "MarkovFluid",
    "Mountain",
    "OnOff",
    "Priority",
    "QueueFed",
    "Recorded",
    "Sources",
]
