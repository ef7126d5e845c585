"""Priority classes. The link is a cascade of ordinary buffers: the output of each is what the one before leaves unused.

`_reference` is the definition, in SimPy and NumPy. `_compiled` does the same in blocks, with the compiled recorder.
"""

from fluidq.simulate.priority._simulator import PrioritySimulator

__all__ = ["PrioritySimulator"]
