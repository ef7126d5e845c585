"""Random models whose driver is given by durations."""

import math
from typing import Any

import numpy as np
from hypothesis import strategies as st

from fluidq.compare.strategies import _draws
from fluidq.compare.strategies._draws import BUFFERS, Drawn, number, one_in, one_of
from fluidq.compare.strategies._durations import draw_duration
from fluidq.models import Mountain, OnOff, QueueFed
from fluidq.models.durations import read_duration


def on_off(draw: st.DrawFn) -> Drawn:
    """Draw phase-type sources, few enough for every method."""
    units = _draws.units(draw)
    buffer = one_of(draw, *BUFFERS)
    classes = one_of(draw, 1, 1, 2)
    sources = []
    for _ in range(classes):
        pace = units.time * one_of(draw, 1.0, 1.0, 1.0, 10.0, 1e4)
        on = draw_duration(draw, pace, phase_type=True)
        off = draw_duration(draw, pace, phase_type=True)
        counts = _counts(is_alone=classes == 1, is_exponential=on["dist"] == off["dist"] == "exponential")
        sources.append({"count": one_of(draw, *counts), "peak_rate": number(draw) * units.rate, "on": on, "off": off})
    return Drawn(_link(draw, sources, buffer * units.volume), units)


def _counts(is_alone: bool, is_exponential: bool) -> tuple[int, ...]:
    if is_alone:
        return (1, 2, 3, 5, 12, 30) if is_exponential else (1, 2, 3)
    return (1, 2, 3) if is_exponential else (1,)


def one_general_source(draw: st.DrawFn) -> Drawn:
    """Draw one source with any two durations."""
    units = _draws.units(draw)
    buffer = one_of(draw, *BUFFERS)
    on = draw_duration(draw, units.time, phase_type=False)
    off = draw_duration(draw, units.time * one_of(draw, 1.0, 1.0, 10.0), phase_type=False)
    source = {"count": 1, "peak_rate": number(draw) * units.rate, "on": on, "off": off}
    return Drawn(_link(draw, [source], buffer * units.volume), units)


def _link(draw: st.DrawFn, sources: list[dict[str, Any]], buffer: float) -> OnOff:
    peaks = [each["count"] * each["peak_rate"] for each in sources]
    activities = [1 / (1 + _mean(each["off"]) / _mean(each["on"])) for each in sources]
    offered = float(np.dot(peaks, activities))
    capacity = _capacity(draw, offered, highest=sum(peaks), unit=sources[-1]["peak_rate"], buffer=buffer)
    return OnOff(sources=sources, capacity=capacity, buffer=buffer)


def _capacity(draw: st.DrawFn, offered: float, highest: float, unit: float, buffer: float) -> float:
    """Mostly between the mean input and the highest, and at times a whole number of units."""
    load = _draws.load(draw, buffer)
    capacity = offered / load
    if load < 1:
        under_the_highest = highest - load * (highest - offered)
        capacity = min(capacity, max(under_the_highest, offered))
    if buffer == math.inf:
        capacity = max(capacity, offered * (1 + 1e-9))
    return math.ceil(capacity / unit) * unit if one_in(draw, 4) else capacity


def queue_fed(draw: st.DrawFn) -> Drawn:
    """Draw an M/PH/K queue."""
    units = _draws.units(draw)
    buffer = one_of(draw, *BUFFERS)
    service = draw_duration(draw, units.time, phase_type=True)
    servers = one_of(draw, 1, 2, 3)
    places = one_of(draw, None, 4, None, 1, 2, 12)
    load = one_of(draw, 0.3, 0.5, 0.05, *((0.9, 1.0, 2.0) if places else ()))
    return _queue(draw, units, buffer, load, service=service, servers=servers, places=places)


def one_general_server(draw: st.DrawFn) -> Drawn:
    """Draw an M/G/1 queue."""
    units = _draws.units(draw)
    buffer = one_of(draw, *BUFFERS)
    service = draw_duration(draw, units.time, phase_type=False)
    return _queue(draw, units, buffer, load=one_of(draw, 0.3, 0.5, 0.05, 0.8), service=service, servers=1)


def _queue(draw: st.DrawFn, units: _draws.Units, buffer: float, load: float, **keys: Any) -> Drawn:
    rate = number(draw) * units.rate
    highest = keys["servers"] * rate
    capacity = _capacity(draw, min(load, 1) * highest, highest, unit=rate, buffer=buffer)
    arrival_rate = load * keys["servers"] / _mean(keys["service"])
    buffer *= units.volume
    return Drawn(
        QueueFed(arrival_rate=arrival_rate, rate_per_server=rate, capacity=capacity, buffer=buffer, **keys), units
    )


def mountain(draw: st.DrawFn) -> Drawn:
    """Draw a mountain with any durations and an infinite buffer, or with phase-type ones and a finite buffer."""
    units = _draws.units(draw)
    buffer = one_of(draw, math.inf, math.inf, math.inf, *BUFFERS)
    return _mountain(draw, units, buffer, phase_type=buffer < math.inf)


def general_mountain(draw: st.DrawFn) -> Drawn:
    """Draw a mountain with any durations and a finite buffer."""
    units = _draws.units(draw)
    buffer = one_of(draw, *(each for each in BUFFERS if each < math.inf))
    return _mountain(draw, units, buffer, phase_type=False)


def _mountain(draw: st.DrawFn, units: _draws.Units, buffer: float, phase_type: bool) -> Drawn:
    low = draw_duration(draw, units.time, phase_type=phase_type)
    high = draw_duration(draw, units.time, phase_type=phase_type)
    to_low = number(draw) / units.time
    to_high = number(draw, one_of(draw, 0, 0, 0, 3)) / units.time
    slopes = np.array([-number(draw), one_of(draw, 0.5, -0.5, 0.0, -1.0) * number(draw), number(draw)])
    times = np.array([to_low * _mean(low), 1, to_high * _mean(high)])
    slopes, _ = _draws.loaded(draw, slopes, times, buffer)
    model = Mountain(
        slopes=slopes * units.rate,
        low=low,
        high=high,
        middle_to_low=to_low,
        middle_to_high=to_high,
        buffer=buffer * units.volume,
    )
    return Drawn(model, units)


def _mean(duration: dict[str, Any]) -> float:
    return read_duration(duration).expectation
