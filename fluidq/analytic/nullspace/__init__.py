"""The method of Telek and Vecsei for finite buffers: two matrix-geometric parts, weighted by a null vector.

It uses the paper's W', since its W vanishes identically, and sums that need no inverse near zero drift. The null vector
has absolute accuracy only, so tiny probabilities lose their digits.

M. Telek and M. Vecsei (2012), Finite queues at the limit of saturation, Ninth International Conference on Quantitative
Evaluation of Systems, 33-42.
"""

from fluidq.analytic.nullspace._fluid import FluidNullspace
from fluidq.analytic.nullspace._qbd import QBDNullspace

__all__ = ["FluidNullspace", "QBDNullspace"]
