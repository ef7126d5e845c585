"""What a system is: the kinds of model, and the reading and checking of their files."""

from fluidq.models._base import Model
from fluidq.models._block_chain import BlockChain
from fluidq.models._load import load
from fluidq.models._markov import MarkovFluid
from fluidq.models._mountain import Mountain
from fluidq.models._on_off import OnOff
from fluidq.models._qbd import FiniteQBD
from fluidq.models._queue_fed import QueueFed

__all__ = ["BlockChain", "FiniteQBD", "MarkovFluid", "Model", "Mountain", "OnOff", "QueueFed", "load"]
