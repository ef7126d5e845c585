"""The SimPy engine, which is the readable definition: processes, and each measure read off their path (`readings`)."""

from fluidq.simulate.reference._processes import World, play

__all__ = ["World", "play"]
