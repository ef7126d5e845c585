"""Random `markov` models with jumps, Brownian noise, or both."""

import math
from typing import Any

import numpy as np
from hypothesis import strategies as st

from fluidq._chains import stationary_law
from fluidq._types import Array
from fluidq.compare.strategies import _chains, _draws
from fluidq.compare.strategies._draws import BUFFERS, Drawn, Units, changed, matrix, number, one_of, variances
from fluidq.compare.strategies._durations import draw_duration
from fluidq.models import MarkovFluid
from fluidq.models.durations import read_duration


def markov(draw: st.DrawFn) -> Drawn:
    """Draw a `markov` model with noise, jumps of phase type in either direction or both, or noise and jumps."""
    which = one_of(draw, "jumps", "noise", "jumps", "both")
    directions = () if which == "noise" else one_of(draw, ("up",), ("down",), ("up", "down"), ("up", "up"))
    drawn = _chains.markov(draw, max_states=4)
    model, units = drawn
    assert isinstance(model, MarkovFluid)
    changes: dict[str, Any] = {}
    if directions:
        changes["jumps"] = [_jumps(draw, direction, model.size, units, phase_type=True) for direction in directions]
    if which != "jumps" and model.buffer > 0:
        changes["variances"] = variances(draw, model.size, units)
    if model.buffer == math.inf and _drift(model, changes.get("jumps", [])) >= 0:
        changes |= _with_lower_rates(draw, model, changes.get("jumps", []), units)
    return changed(drawn, changes)


def one_state(draw: st.DrawFn) -> Drawn:
    """Draw the workload of an M/G/1 queue: one state, and jumps up of any law."""
    units = _draws.units(draw)
    buffer = one_of(draw, math.inf, *BUFFERS)
    jumps = _jumps(draw, "up", 1, units, phase_type=False)
    speed = float(_flows([jumps], 1)[0]) / _draws.load(draw, buffer)
    keys = {"input_rates": 0.0, "output_rates": speed, "buffer": buffer * units.volume}
    return Drawn(MarkovFluid(generator=[[0.0]], jumps=[jumps], **keys), units)


def _jumps(draw: st.DrawFn, direction: str, size: int, units: Units, *, phase_type: bool) -> dict[str, Any]:
    """The rates are one for all states, one for each, or a matrix, whose jumps also move the driver."""
    form = one_of(draw, "number", "vector", "matrix")
    rates = np.eye(size) * number(draw)
    if form != "number":
        others = matrix(draw, size, size, 0)
        rates = others if form == "matrix" else np.diag(others[0])
        rates[0, -1 if form == "matrix" else 0] = number(draw)
    law = draw_duration(draw, units.volume * one_of(draw, 0.3, 1.0, 0.3, 0.01, 10.0), phase_type=phase_type)
    return {"direction": direction, "rates": rates / units.time, "size": law}


def _flows(jumps: list[dict[str, Any]], size: int) -> Array:
    """The mean rate at which the jumps change the level, in each state."""
    flows = np.zeros(size)
    for each in jumps:
        sign = 1 if each["direction"] == "up" else -1
        flows += sign * each["rates"].sum(1) * read_duration(each["size"]).expectation
    return flows


def _drift(model: MarkovFluid, jumps: list[dict[str, Any]]) -> float:
    moves = np.maximum(model.generator, 0) + sum(each["rates"] for each in jumps)
    np.fill_diagonal(moves, 0)
    return float(stationary_law(moves) @ (model.net + _flows(jumps, model.size)))


def _with_lower_rates(draw: st.DrawFn, model: MarkovFluid, jumps: list[dict[str, Any]], units: Units) -> dict[str, Any]:
    """Drain every state faster by one amount, so that the drift is negative."""
    more = (_drift(model, jumps) or units.rate) / _draws.load(draw, math.inf)
    return {"rates": model.net - more} if model.flows is None else {"output_rates": model.flows[1] + more}
