"""What a system is: the kinds of model, and the reading and checking of their files."""

from typing import TYPE_CHECKING

from fluidq._lazy import on_first_use
from fluidq.models._base import Model
from fluidq.models._buffer import Setting as Setting, regime_on_arrival as regime_on_arrival
from fluidq.models._features import FEEDBACK as FEEDBACK, STRAIGHT_PATHS as STRAIGHT_PATHS, Feature as Feature
from fluidq.models._fluid import (
    NO_STEADY_STATE as NO_STEADY_STATE,
    FluidModel as FluidModel,
    ServedModel as ServedModel,
)
from fluidq.models._load import Draft as Draft, Source as Source, load
from fluidq.models._rates import ROUNDING as ROUNDING, net_rates as net_rates, require_drains as require_drains
from fluidq.models.kinds import KINDS as _KINDS

if TYPE_CHECKING:
    from fluidq.models.kinds import (
        MOST_PASSES as MOST_PASSES,
        SAME_LEVEL as SAME_LEVEL,
        BlockChain,
        FiniteQBD,
        Line,
        MarkovFluid,
        Mountain,
        OnOff,
        Priority,
        QueueFed,
        Recorded,
        Timeline as Timeline,
    )

__all__ = [
    "BlockChain",
    "FiniteQBD",
    "Line",
    "MarkovFluid",
    "Model",
    "Mountain",
    "OnOff",
    "Priority",
    "QueueFed",
    "Recorded",
    "load",
]

__getattr__ = on_first_use(__name__, {"kinds": [name for names in _KINDS.values() for name in names]})
