"""Random durations."""

from typing import Any

import numpy as np
from hypothesis import strategies as st

from fluidq.compare.strategies._draws import number, one_of

_PHASE_TYPES = ("exponential", "exponential", "erlang", "hyperexponential", "phase_type")
_GENERAL = ("deterministic", "uniform", "gamma", "weibull", "lognormal", "pareto", "empirical")
_SHAPES = {
    "erlang": (2, 3),
    "pareto": (5.0, 2.5, 3.5, 1.5),
    "gamma": (1.5, 0.5, 2.5, 10.5),
    "weibull": (1.5, 0.5, 2.5, 10.5),
}


def draw_duration(draw: st.DrawFn, scale: float, *, phase_type: bool) -> dict[str, Any]:
    """Draw the table of a duration whose mean is of the order of `scale`."""
    dist = one_of(draw, *(_PHASE_TYPES if phase_type else _PHASE_TYPES + _GENERAL))
    return {"dist": dist, **_parameters(draw, dist, scale * number(draw))}


def _parameters(draw: st.DrawFn, dist: str, mean: float) -> dict[str, Any]:
    match dist:
        case "exponential":
            return {"mean": mean}
        case "hyperexponential":
            rare, longer = one_of(draw, (0.5, 3.0), (0.1, 10.0), (0.01, 50.0), (1e-6, 1e4))
            return {"probs": [1 - rare, rare], "means": [mean, mean * longer]}
        case "phase_type":
            forth = number(draw)
            back = one_of(draw, 0.0, 1.0)
            out = number(draw)
            first = one_of(draw, 1.0, 0.25)
            subgenerator = np.array([[-forth, forth], [back, -back - out]]) * 2 / mean
            return {"alpha": [first, 1 - first], "subgenerator": subgenerator}
        case "deterministic":
            return {"value": mean}
        case "uniform":
            return {"low": mean * one_of(draw, 0.0, 0.5, 1.9), "high": 2 * mean}
        case "empirical":
            others = [mean * one_of(draw, 0.5, 2.0, 0.0, 1.1, 3.0) for _ in range(3)]
            return {"samples": [mean, *others]}
        case "lognormal":
            return {"mean": mean, "cv": one_of(draw, 1.0, 0.5, 0.1, 3.0)}
    return {"mean": mean, "shape": one_of(draw, *_SHAPES[dist])}
