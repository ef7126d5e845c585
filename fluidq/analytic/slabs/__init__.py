"""The default method, `doubling`: every stationary measure of a finite chain, from slabs.

Read `_slab` first, then `_ladder` and `_steady`. `_doubling` lists the measures.
"""

from fluidq.analytic._exponential import doublings
from fluidq.analytic.slabs._counts import ByPeaks, in_stacks
from fluidq.analytic.slabs._doubling import Doubling
from fluidq.analytic.slabs._slab import Crossings, Slab, return_phase, slab_of, stacked, thin_slab

__all__ = [
    "ByPeaks",
    "Crossings",
    "Doubling",
    "Slab",
    "doublings",
    "in_stacks",
    "return_phase",
    "slab_of",
    "stacked",
    "thin_slab",
]
