"""Control variates that take most of the noise out of a long run (Henderson and Glynn, 2002).

Level and driver together are a Markov process with a generator A. For any function g of the two, Dynkin's formula makes

    g(end) - g(start) - integral of A g dt

a martingale, so the long-run mean of A g is 0. Any multiple of the integral of A g may thus be taken from a total
without bias, and a g that nearly solves Poisson's equation for that total takes its noise along. The run itself finds
such a g, by regression on products of a function of the level (`_basis`) and a function of the state (`_features`).
Only the model's own rates are needed, and no solution.

`layout_of` plans the controls, a `Watcher` keeps their sums along each path, and `Estimates` makes series of those.
"""

from fluidq.simulate.controls._design import Design, design_of
from fluidq.simulate.controls._estimates import Estimates
from fluidq.simulate.controls._layout import Layout, layout_of, may_have_controls
from fluidq.simulate.controls._watcher import Tallies, Watcher, shapes_of

__all__ = [
    "Design",
    "Estimates",
    "Layout",
    "Tallies",
    "Watcher",
    "design_of",
    "layout_of",
    "may_have_controls",
    "shapes_of",
]
