"""Importance sampling of rare overflows.

A driver whose states can be listed is sampled by cycles (`_cycles`), and a crowd of independent sources without listing
them (`_crowd`). Either way each weight is the likelihood ratio of the simulated path, so a poor tilt costs variance and
adds no bias.
"""

from fluidq.simulate.rare._sampling import decay_of, rare_events, sample

__all__ = ["decay_of", "rare_events", "sample"]
