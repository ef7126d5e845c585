"""What is put to the test: fluidq's own solution, a user's object, or a table of values."""

from fluidq.compare.claims._claims import Attributes, Claim, Claims, Key, Solved, key_of
from fluidq.compare.claims._table import ClaimTable, read_claims

__all__ = ["Attributes", "Claim", "ClaimTable", "Claims", "Key", "Solved", "key_of", "read_claims"]
