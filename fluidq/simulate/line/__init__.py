"""The simulator of a production line, event by event.

`_reference` is the definition, in SimPy, and `_kernel` the compiled loop. From the same draws they give the same sums.
"""

from fluidq.simulate.line._replications import Replications
from fluidq.simulate.line._simulator import LineSimulator

__all__ = ["LineSimulator", "Replications"]
