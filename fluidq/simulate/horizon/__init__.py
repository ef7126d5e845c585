"""The measures from a given start, estimated from independent paths.

`plan_paths` fixes how many paths there are and how far they go, `run_unit` plays a share of them, and `from_start`
gathers the units' sums. Each path draws its driver's start afresh (`_steady`).
"""

from fluidq.simulate.horizon._paths import Polyline, outcomes, path_from_start, paths_to_horizon, start_level
from fluidq.simulate.horizon._pilot import plan_paths
from fluidq.simulate.horizon._plan import PathPlan, aim_of
from fluidq.simulate.horizon._steady import starter_of
from fluidq.simulate.horizon._sums import FromStart, from_start, run_unit, series_from_start, series_of_measure

__all__ = [
    "FromStart",
    "PathPlan",
    "Polyline",
    "aim_of",
    "from_start",
    "outcomes",
    "path_from_start",
    "paths_to_horizon",
    "plan_paths",
    "run_unit",
    "series_from_start",
    "series_of_measure",
    "start_level",
    "starter_of",
]
