"""The kinds of model. Each has a file of its name, which is imported when the kind is first used."""

from typing import TYPE_CHECKING

from fluidq._lazy import on_first_use

if TYPE_CHECKING:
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

# For each value of the key `kind`: its class, and what else its file offers.
KINDS = {
    "markov": ["MarkovFluid"],
    "on_off": ["OnOff", "Sources"],
    "queue_fed": ["QueueFed"],
    "block_chain": ["BlockChain"],
    "mountain": ["Mountain"],
    "qbd": ["FiniteQBD"],
    "line": ["Line"],
    "priority": ["Priority"],
    "recorded": ["Recorded", "Timeline", "MOST_PASSES", "SAME_LEVEL"],
}
__getattr__ = on_first_use(__name__, {f"_{kind}": names for kind, names in KINDS.items()})
