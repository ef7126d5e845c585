"""What is put to the test: fluidq's own solution, a user's object, or a table of values."""

from fluidq.compare.claims._attributes import Attributes
from fluidq.compare.claims._base import RELATIONS, ROUNDING, UNDERFLOW, Claim, Claims, no_claim
from fluidq.compare.claims._grid import Grid
from fluidq.compare.claims._solved import Solved
from fluidq.compare.claims._table import ClaimTable, read_claims

__all__ = [
    "RELATIONS",
    "ROUNDING",
    "UNDERFLOW",
    "Attributes",
    "Claim",
    "ClaimTable",
    "Claims",
    "Grid",
    "Solved",
    "no_claim",
    "read_claims",
]
