"""Control variates that take most of the noise out of a long run (Henderson and Glynn, 2002).

Level and driver together are a Markov process with a generator A. For any function g of the two, Dynkin's formula makes

    g(end) - g(start) - integral of A g dt

a martingale, so the long-run mean of A g is 0. Any multiple of the integral of A g may thus be taken from a total
without bias, and a g that nearly solves Poisson's equation for that total takes its noise along. The run itself finds
such a g, by regression on products of a function of the level (`_basis`) and a function of the state (`_features`).
Only the model's own rates are needed, and no solution.

With jumps or noise, A g has no closed form for sizes of any law. The controls are then the martingales themselves,
summed along the simulator's steps (`_martingales`).

`layout_of` plans the controls, `watcher_of` keeps their sums along each path, and `estimates_of` makes series of those.
"""

from fluidq.simulate.controls._choice import estimates_of, tally_shapes, watcher_of
from fluidq.simulate.controls._design import design_of
from fluidq.simulate.controls._layout import Layout, layout_of, may_have_controls
from fluidq.simulate.controls._martingales import has_martingales
from fluidq.simulate.controls._watcher import Tallies, Watching

__all__ = [
    "Layout",
    "Tallies",
    "Watching",
    "design_of",
    "estimates_of",
    "has_martingales",
    "layout_of",
    "may_have_controls",
    "tally_shapes",
    "watcher_of",
]
