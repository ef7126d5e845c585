"""What is put to the test: fluidq's own solution, a user's object, or a table of values."""

from fluidq.compare.claims._attributes import Attributes
from fluidq.compare.claims._base import RELATIONS, ROUNDING, UNDERFLOW, Claim, Claims
from fluidq.compare.claims._grid import Grid
from fluidq.compare.claims._solved import REFUSALS, Solved
from fluidq.compare.claims._table import ClaimTable, read_claims

__all__ = [
    "REFUSALS",
    "RELATIONS",
    "ROUNDING",
    "UNDERFLOW",
    "Attributes",
    "Claim",
    "ClaimTable",
    "Claims",
    "Grid",
    "Solved",
    "read_claims",
]
