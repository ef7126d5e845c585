"""Model -> Run. The simulator plays the system as it was described, and shares no logic with the solvers."""

from fluidq.simulate._engines import checked_events as checked_events, sample_path
from fluidq.simulate._estimates import Run
from fluidq.simulate._path import SamplePath
from fluidq.simulate._plan import batches_in as batches_in
from fluidq.simulate._run import run, run_for as run_for
from fluidq.simulate._series import (
    MERGED as MERGED,
    Row as Row,
    Series as Series,
    quantity_in_table as quantity_in_table,
)
from fluidq.simulate._simulator import Origin as Origin
from fluidq.simulate._workers import each_result as each_result, tick as tick
from fluidq.simulate.foreign import ImpossiblePath as ImpossiblePath, read_path as read_path
from fluidq.simulate.rare import rare_events

__all__ = ["Run", "SamplePath", "rare_events", "run", "sample_path"]
