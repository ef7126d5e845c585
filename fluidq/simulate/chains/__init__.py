"""A Markov driver as a table of rates, found by following the moves of its own sources, servers or levels.

The engines never run such a table in place of the system. It serves to sharpen their estimates.
"""

from fluidq.simulate.chains._classes import recurrent_classes, row_sums
from fluidq.simulate.chains._explore import ListedChain, chain_of

__all__ = ["ListedChain", "chain_of", "recurrent_classes", "row_sums"]
