"""Importance sampling of rare overflows."""

from fluidq.simulate.rare._sampling import rare_events, sample, sampler_of

__all__ = ["rare_events", "sample", "sampler_of"]
