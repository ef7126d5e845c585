"""One random walk for every model that the method covers: rises and falls of any law, in a buffer of any size.

With U a rise, D a fall and B the top, the level where a rise begins obeys Lindley's recursion with two barriers,

    W' = max(min(W + U, B) - D, 0).

Its steady state solves an integral equation, here by Galerkin's method with a polynomial in each cell of a mesh. Cells
widen away from the ends, so the work grows only with the logarithm of the range of the level: a load near 1, a heavy
tail and a huge buffer cost little more than a plain case.

D. V. Lindley (1952), The theory of queues with a single server, Proceedings of the Cambridge Philosophical Society 48,
277-289.
"""

from fluidq.analytic.transform.walk._jump import Increment, edges_for, increment_of, mixed_increment, tabulate
from fluidq.analytic.transform.walk._kinks import Kinks, merged
from fluidq.analytic.transform.walk._mesh import FLOOR, Resolution
from fluidq.analytic.transform.walk._piecewise import Piecewise, gauss, nodes_in
from fluidq.analytic.transform.walk._steady import SteadyWalk
from fluidq.analytic.transform.walk._waiting import Waiting, solve_waiting
from fluidq.analytic.transform.walk._walk import Periods, Walk

__all__ = [
    "FLOOR",
    "Increment",
    "Kinks",
    "Periods",
    "Piecewise",
    "Resolution",
    "SteadyWalk",
    "Waiting",
    "Walk",
    "edges_for",
    "gauss",
    "increment_of",
    "merged",
    "mixed_increment",
    "nodes_in",
    "solve_waiting",
    "tabulate",
]
