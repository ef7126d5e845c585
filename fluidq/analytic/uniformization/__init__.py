"""The method of Guillemin and Sericola for an infinite buffer, and their formula for the level at a given time.

The driver is clocked by distance and uniformized at the rate theta. Then P(level <= x, state j) is the mean of
b_j(n, N) as n grows, for N Poisson of the mean theta x. `_triangle` has the recursion for b.

F. Guillemin and B. Sericola (2007), Stationary analysis of a fluid queue driven by some countable state space Markov
chain, Methodology and Computing in Applied Probability 9, 521-540.
"""

from fluidq.analytic.uniformization._stationary import Uniformization
from fluidq.analytic.uniformization._transient import transient

__all__ = ["Uniformization", "transient"]
