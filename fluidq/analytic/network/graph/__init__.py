"""The buffer as a Markov chain on (height, regime, state), with time discounted at any rate, 0 included."""

from fluidq.analytic.network.graph._band import Band
from fluidq.analytic.network.graph._buffer import Buffer, buffer_of
from fluidq.analytic.network.graph._earliest import Earliest
from fluidq.analytic.network.graph._embedding import required_phases
from fluidq.analytic.network.graph._layout import Edge, InitialLaw, Layout, Node, Stop, Stops
from fluidq.analytic.network.graph._network import Network, in_batches, seconds_for
from fluidq.analytic.network.graph._occupancy import Occupancy

__all__ = [
    "Band",
    "Buffer",
    "Earliest",
    "Edge",
    "InitialLaw",
    "Layout",
    "Network",
    "Node",
    "Occupancy",
    "Stop",
    "Stops",
    "buffer_of",
    "in_batches",
    "required_phases",
    "seconds_for",
]
