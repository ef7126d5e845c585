"""A model of any fluid kind -> a Markov chain, or ever deeper cuts of one.

`levels_of` lists a driver's states and moves, which suits any size. `expand` makes dense chains of that list.
"""

from fluidq.analytic.drivers._chain import Chain, WhileEmpty
from fluidq.analytic.drivers._cuts import Cuts, cuts_of, first_cut, too_deep
from fluidq.analytic.drivers._expand import expand, has_few_moves, is_large, require_dense
from fluidq.analytic.drivers._kinds import levels_of
from fluidq.analytic.drivers._listing import Levels, Listing, NotCoveredError, deep_end
from fluidq.analytic.drivers._phases import Phases, phases_of
from fluidq.analytic.drivers._unit_chain import UnitChain

__all__ = [
    "Chain",
    "Cuts",
    "Levels",
    "Listing",
    "NotCoveredError",
    "Phases",
    "UnitChain",
    "WhileEmpty",
    "cuts_of",
    "deep_end",
    "expand",
    "first_cut",
    "has_few_moves",
    "is_large",
    "levels_of",
    "phases_of",
    "require_dense",
    "too_deep",
]
