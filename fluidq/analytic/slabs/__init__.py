"""The default method, `doubling`: every stationary measure of a finite Markov-modulated fluid queue, from slabs.

Read `_slab` first, then `_sequence` and `_steady`. `_doubling` lists the measures.
"""

from fluidq.analytic.slabs._counts import ByPeaks, in_stacks
from fluidq.analytic.slabs._doubling import Doubling
from fluidq.analytic.slabs._level import level_of
from fluidq.analytic.slabs._noise import NoisyChain
from fluidq.analytic.slabs._return import return_phase, slab_of
from fluidq.analytic.slabs._sequence import DoublingSequence, Profile, Split
from fluidq.analytic.slabs._slab import Slab, checked_fundamental_matrix
from fluidq.analytic.slabs._stays import Stays

__all__ = [
    "ByPeaks",
    "Doubling",
    "DoublingSequence",
    "NoisyChain",
    "Profile",
    "Slab",
    "Split",
    "Stays",
    "checked_fundamental_matrix",
    "in_stacks",
    "level_of",
    "return_phase",
    "slab_of",
]
