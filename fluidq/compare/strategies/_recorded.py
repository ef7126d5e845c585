"""Random `recorded` models. Small whole rates make the level meet its ends and thresholds just as a row ends."""

from typing import Any

from hypothesis import strategies as st

from fluidq._units import HOUR
from fluidq.compare.strategies._draws import one_in, one_of
from fluidq.models import Recorded

_FIRST = "2023-12-30 05:00"  # so that a record crosses days, a month and a year
_MOST_RATE = 6


def recorded(draw: st.DrawFn, plain: bool = False) -> Recorded:
    """Rows of any lengths, profiles, a signed supply, losses and limits; unless `plain`, also pumps and starts."""
    has_pump = not plain and one_in(draw, 3)
    has_start = not plain and one_in(draw, 2)
    unit = one_of(draw, 1.0, 0.1, 1e-7, 3e8)
    hours = 6 * draw(st.integers(4, 20))
    keys: dict[str, Any] = {"supply": _rows(draw, hours, unit, least=0)}
    form = one_of(draw, "rows", "constant", "hourly", "monthly", "signed")
    if form == "signed":
        keys["supply"] = _rows(draw, hours, unit, least=-_MOST_RATE)
    elif form == "rows":
        keys["demand"] = _rows(draw, hours, unit, least=0)
    elif form == "constant":
        keys["demand"] = unit * draw(st.integers(1, _MOST_RATE))
    else:
        keys["demand"] = {form: _rates(draw, 24 if form == "hourly" else 12, 0), "scale": unit}
    marks = one_of(draw, 6, 2, 20, 1000) if has_pump else one_of(draw, 6, 1, 20, 1000, 0)
    keys["buffer"] = marks * unit * HOUR
    if one_in(draw, 2):
        keys["efficiency"] = [one_of(draw, 0.9, 0.5, 1.0), one_of(draw, 0.95, 0.5, 1.0)]
    for limit in ("max_charge", "max_discharge"):
        if one_in(draw, 3):
            keys[limit] = unit * draw(st.integers(0, _MOST_RATE))
    if has_pump:
        keys["regimes"] = _regimes(draw, marks, unit)
    if has_start:
        keys["start"] = {"level": one_of(draw, "full", "empty", keys["buffer"] / 2)}
        if one_in(draw, 2):
            keys["start"]["at"] = one_of(draw, "06:00", "18:30")
            keys["horizon"] = one_of(draw, 6.0, 0.5, 10.0) * HOUR
    return Recorded(**keys)


def _rates(draw: st.DrawFn, count: int, least: int) -> list[int]:
    return draw(st.lists(st.integers(least, _MOST_RATE), min_size=count, max_size=count))


def _rows(draw: st.DrawFn, hours: int, unit: float, least: int) -> dict[str, Any]:
    pattern = one_of(draw, (3,), (2,), (6,), (1, 5), (0.5, 4, 1.5))
    lengths = [HOUR * length for length in pattern] * round(hours / sum(pattern))
    return {"start": _FIRST, "lengths": lengths, "rates": _rates(draw, len(lengths), least), "scale": unit}


def _regimes(draw: st.DrawFn, marks: int, unit: float) -> list[dict[str, float]]:
    regimes = []
    for above in sorted(draw(st.sets(st.integers(0, min(marks, 8)), min_size=1, max_size=3))):
        regime = {"above": above * unit * HOUR, "demand": unit * draw(st.integers(0, _MOST_RATE + 2))}
        if above and one_in(draw, 2):
            regime["until"] = draw(st.integers(0, above - 1)) * unit * HOUR
        regimes.append(regime)
    return regimes
