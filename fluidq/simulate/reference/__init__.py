"""The SimPy engine, which is the readable definition.

Processes drive the buffer (`_processes`), one with feedback from its level is followed piece by piece (`_buffer`), and
each measure is read off the path (`readings`).
"""

from fluidq.simulate.reference._buffer import Buffer, Flow, Piece
from fluidq.simulate.reference._chains import ways_by_state
from fluidq.simulate.reference._play import Player, play
from fluidq.simulate.reference._world import Process, Ways, World

__all__ = ["Buffer", "Flow", "Piece", "Player", "Process", "Ways", "World", "play", "ways_by_state"]
