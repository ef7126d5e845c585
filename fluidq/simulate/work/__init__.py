"""A run as independent units of work, which may be done anywhere and in any order, and kept in a checkpoint."""

from fluidq.simulate.work._checkpoint import Checkpoint
from fluidq.simulate.work._progress import carry_out
from fluidq.simulate.work._units import Finished, Work, run_unit

__all__ = ["Checkpoint", "Finished", "Work", "carry_out", "run_unit"]
