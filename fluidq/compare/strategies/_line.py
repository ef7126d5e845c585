"""Random production lines."""

from typing import Any

from hypothesis import strategies as st

from fluidq.compare.strategies._draws import Units, number, one_of, units
from fluidq.models import Line

_COUNTS = (2, 3, 2, 4, 3, 5, 8)
_SPEEDS = (1.0, 1.0, 1.1, 0.9, 1.5, 0.6, 1 + 1e-9, 4.0)  # equal ones tie, and nearly equal ones make a level creep
_UPTIMES = (10.0, 30.0, 4.0, 100.0)  # in repair times
_BUFFERS = (1.0, 3.0, 0.0, 0.3, 10.0, 1e-7, 40.0)  # in the output of a repair time


def line(draw: st.DrawFn) -> Line:
    """Draw a line that has a solution: with exponential durations, and failures by operation."""
    scale = units(draw)
    decades = one_of(draw, 0, 0, 1)
    machines = [_machine(draw, scale, decades) for _ in range(one_of(draw, *_COUNTS))]
    buffers = [one_of(draw, *_BUFFERS) * scale.volume for _ in machines[1:]]
    return Line(machines=machines, buffers=buffers)


def _machine(draw: st.DrawFn, scale: Units, decades: int) -> dict[str, Any]:
    mttr = number(draw, decades) * scale.time
    return {"speed": one_of(draw, *_SPEEDS) * scale.rate, "mtbf": one_of(draw, *_UPTIMES) * mttr, "mttr": mttr}
