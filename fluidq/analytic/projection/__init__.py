"""The method `projection`: a large sparse Markov-modulated fluid queue, by a rational Krylov method.

The level's equation R w' = A w has n states. With V of the shape (n, m), orthonormal, and m a few hundred, the Galerkin
equation V^T R V u' = V^T A V u is solved by an ordered Schur form, and w is V u. V grows by (p R - A)^-1 times the
residual, at poles p. Read `_equation` first, then `_basis` and `_modes` for one projected solution, and `_poles`,
`_krylov` and `_error_estimate` for how the subspace grows and when it stops.

A. Ruhe (1984), Rational Krylov sequence methods for eigenvalue computation, Linear Algebra and its Applications 58,
391-405. For the equation: D. Anick, D. Mitra and M. M. Sondhi (1982), Stochastic theory of a data-handling system with
multiple sources, Bell System Technical Journal 61, 1871-1894.
"""

from fluidq.analytic.projection._answers import Projection
from fluidq.analytic.projection._driver import sparse_driver
from fluidq.analytic.projection._sparse_lu import Ordering

__all__ = ["Ordering", "Projection", "sparse_driver"]
