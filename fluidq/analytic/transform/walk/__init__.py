"""One random walk for every model that the method covers: rises and falls of any law, in a buffer of any size.

Its steady state solves an integral equation (Lindley, 1952), here by Galerkin's method with a polynomial in each cell
of a mesh. Cells widen away from the ends, so the work grows only with the logarithm of the range of the level: a load
near 1, a heavy tail and a huge buffer cost little more than a plain case.
"""

from fluidq.analytic.transform.walk._jump import Jump, edges_for, jump_of, mixed_jump, tabulate
from fluidq.analytic.transform.walk._kinks import Kinks, merged
from fluidq.analytic.transform.walk._mesh import FLOOR, Effort
from fluidq.analytic.transform.walk._piecewise import Piecewise, gauss, nodes_in
from fluidq.analytic.transform.walk._steady import SteadyWalk
from fluidq.analytic.transform.walk._waiting import Waiting, solve_waiting
from fluidq.analytic.transform.walk._walk import Periods, Walk

__all__ = [
    "FLOOR",
    "Effort",
    "Jump",
    "Kinks",
    "Periods",
    "Piecewise",
    "SteadyWalk",
    "Waiting",
    "Walk",
    "edges_for",
    "gauss",
    "jump_of",
    "merged",
    "mixed_jump",
    "nodes_in",
    "solve_waiting",
    "tabulate",
]
