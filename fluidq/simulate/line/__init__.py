"""The simulator of a production line, event by event.

`_reference` is the definition, in SimPy, and `_kernel` the compiled loop. From the same draws they give the same sums.
"""

from fluidq.simulate.line._simulator import LineSimulator, throughput_and_slopes

__all__ = ["LineSimulator", "throughput_and_slopes"]
