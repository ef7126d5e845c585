"""A `recorded` model in SimPy. It is the readable definition, against which `validate` holds the compiled replay.

_store      the store as a process, and the record played once or until it repeats
_simulator  the measures, read off its path
"""

from fluidq.simulate.record._simulator import RecordSimulator

__all__ = ["RecordSimulator"]
