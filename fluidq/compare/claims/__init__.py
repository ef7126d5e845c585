"""What is put to the test: fluidq's own solution, a user's object, or a table of values."""

from fluidq.compare.claims._attributes import Attributes
from fluidq.compare.claims._base import ROUNDING, UNDERFLOW, Claim, Claims, Key, is_passage_time, key_of, no_claim
from fluidq.compare.claims._solved import Solved
from fluidq.compare.claims._table import ClaimTable, read_claims

__all__ = [
    "ROUNDING",
    "UNDERFLOW",
    "Attributes",
    "Claim",
    "ClaimTable",
    "Claims",
    "Key",
    "Solved",
    "is_passage_time",
    "key_of",
    "no_claim",
    "read_claims",
]
