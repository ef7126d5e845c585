"""A model of any fluid kind -> a Markov chain, or ever deeper cuts of one."""

from fluidq.analytic.drivers._chain import Chain, law_of
from fluidq.analytic.drivers._cuts import cuts_of, too_deep
from fluidq.analytic.drivers._expand import Cuts, NotCoveredError, expand
from fluidq.analytic.drivers._phases import Phases, phases_of
from fluidq.analytic.drivers._unit_chain import UnitChain

__all__ = [
    "Chain",
    "Cuts",
    "NotCoveredError",
    "Phases",
    "UnitChain",
    "cuts_of",
    "expand",
    "law_of",
    "phases_of",
    "too_deep",
]
