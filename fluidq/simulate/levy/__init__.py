"""Paths of a `markov` model whose level also jumps or diffuses: a reflected Markov additive process.

`_reference` defines the steps of a path, as a SimPy process, and `_kernels` makes the same steps from the same draws.
A jump is drawn from its own law. Noise has no time step: `brownian` gives the exact law of each stretch of it.
"""

from fluidq.simulate.levy._simulator import LevySimulator

__all__ = ["LevySimulator"]
