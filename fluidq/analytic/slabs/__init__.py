"""The default method, `doubling`: every stationary measure of a finite chain, from slabs."""

from fluidq.analytic.slabs._doubling import Doubling
from fluidq.analytic.slabs._ladder import Ladder
from fluidq.analytic.slabs._periods import ByPeaks
from fluidq.analytic.slabs._slab import RARE_DESCENT, Slab, doublings, return_phase, returned, slab_of, thin_slab

__all__ = [
    "RARE_DESCENT",
    "ByPeaks",
    "Doubling",
    "Ladder",
    "Slab",
    "doublings",
    "return_phase",
    "returned",
    "slab_of",
    "thin_slab",
]
