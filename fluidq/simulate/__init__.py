"""Model -> Run. The simulator plays the system as it was described, and shares no logic with the solvers."""

from fluidq.simulate._engines import sample_path
from fluidq.simulate._path import SamplePath
from fluidq.simulate._rare import rare_events
from fluidq.simulate._run import Run, run

__all__ = ["Run", "SamplePath", "rare_events", "run", "sample_path"]
