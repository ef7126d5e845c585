"""Random links with priority classes."""

import math
from typing import Any

import numpy as np
from hypothesis import strategies as st

from fluidq.compare.strategies import _draws
from fluidq.compare.strategies._draws import BUFFERS, Units, connected, number, one_in, one_of
from fluidq.compare.strategies._durations import draw_duration
from fluidq.models import Priority


def priority(draw: st.DrawFn) -> Priority:
    """Draw two or three classes, with buffers of the patterns that are solved exactly, or with any."""
    units = _draws.units(draw)
    count = one_of(draw, 2, 2, 3)
    states = one_of(draw, 0, 2, 3, 4)
    classes = [_traffic(draw, states, units) for _ in range(count)]
    keys: dict[str, Any] = {}
    if any("input_rates" in each for each in classes):
        keys["generator"] = connected(draw, states, _draws.stiffness(draw)) / units.time
    any_buffers = [one_of(draw, *BUFFERS) for _ in classes]
    unbuffered = [0.0] * one_of(draw, 1, count - 1)
    buffers = one_of(draw, [math.inf] * count, [*unbuffered, *any_buffers], [*unbuffered, *[math.inf] * 2], any_buffers)

    offered = sum(Priority(capacity=1, classes=[each | {"buffer": 0} for each in classes], **keys).loads)
    capacity = offered / _draws.load(draw, max(buffers[:count]))
    classes = [each | {"buffer": buffer * units.volume} for each, buffer in zip(classes, buffers, strict=False)]
    return Priority(capacity=capacity, classes=classes, **keys)


def _traffic(draw: st.DrawFn, states: int, units: Units) -> dict[str, Any]:
    if states and not one_in(draw, 3):
        rates = [4 * number(draw), *(one_of(draw, 0.0, 1.0) * number(draw) for _ in range(states - 1))]
        return {"input_rates": np.roll(rates, draw(st.integers(0, states - 1))) * units.rate}
    on = draw_duration(draw, units.time, phase_type=True)
    off = {"dist": "exponential", "mean": 3 * number(draw) * units.time}
    count = one_of(draw, 1, 2, 3) if on["dist"] == "exponential" else 1
    return {"sources": [{"count": count, "peak_rate": number(draw) * units.rate, "on": on, "off": off}]}
