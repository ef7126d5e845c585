"""Events that a plain run would seldom or never see: rare overflows, by importance sampling, and ultimate ruin.

A driver whose states can be listed is sampled by regenerative cycles (`_cycles`), superposed sources without listing
them (`_superposed`), and a level with jumps or noise by Siegmund's algorithm (`_additive`). Each weight is the
likelihood ratio of the simulated path, so a poor tilt costs variance and adds no bias. `_tilted_ruin` samples ruin in
the same way where it can, and elsewhere `_ruin` bounds what plain paths cannot show.
"""

from fluidq.simulate.rare._ruin import Ruin, ruin
from fluidq.simulate.rare._sampling import decay_of, rare_events, sample
from fluidq.simulate.rare._tilted_ruin import tilted_ruin

__all__ = ["Ruin", "decay_of", "rare_events", "ruin", "sample", "tilted_ruin"]
