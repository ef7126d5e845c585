"""The method `projection`: a large sparse driver, solved in a subspace of a few hundred vectors.

Read `_equation` first, then `_basis` and `_modes` for one projected solution, and `_poles`, `_rounds` and `_judging`
for how the subspace grows and when it stops.
"""

from fluidq.analytic.projection._answers import Projection
from fluidq.analytic.projection._driver import sparse_driver
from fluidq.analytic.projection._sparse_lu import Factors, Ordering

__all__ = ["Factors", "Ordering", "Projection", "sparse_driver"]
