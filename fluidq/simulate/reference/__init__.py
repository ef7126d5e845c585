"""The SimPy engine, which is the readable definition.

Processes drive the buffer (`_processes`), a buffer that reacts to its level is followed piece by piece (`_buffer`), and
each measure is read off the path (`readings`).
"""

from fluidq.simulate.reference._play import Player, play
from fluidq.simulate.reference._world import World

__all__ = ["Player", "World", "play"]
