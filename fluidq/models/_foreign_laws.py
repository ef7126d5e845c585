"""Durations in the words of other tools: frozen laws of scipy.stats, and parameters that fluidq does not take."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from fluidq._errors import ModelError
from fluidq.models._numbers import to_float

# SciPy's laws whose shape is ours.
_SHAPED = {"gamma": "gamma", "erlang": "erlang", "weibull_min": "weibull", "pareto": "pareto"}
_KNOWN = "expon, erlang, gamma, chi2, weibull_min, rayleigh, lognorm, pareto and uniform"
_OTHER_WORDS = {
    "scale", "rate", "lambda", "alpha", "beta", "theta", "k", "mu", "sigma", "std", "sd", "var", "variance", "median",
    "loc", "min", "max", "minimum", "xm", "mode", "meanlog", "sdlog", "rates",
}  # fmt: skip
_TAKES = {
    "exponential": "its 'mean' or its 'rate', which is 1 / mean",
    "erlang": "'shape', the number of stages, and 'mean', that of the whole duration",
    "gamma": "'shape' and 'mean', which is shape * scale, or shape / rate",
    "weibull": "'shape' and 'mean', which is scale * Gamma(1 + 1 / shape)",
    "pareto": "'shape' and 'mean', which is minimum * shape / (shape - 1)",
    "lognormal": (
        "the duration's own 'mean' and 'cv' (standard deviation / mean); from mu and sigma of its logarithm, mean = "
        "exp(mu + sigma^2 / 2) and cv = sqrt(exp(sigma^2) - 1)"
    ),
    "uniform": "its two ends, 'low' and 'high'",
    "hyperexponential": "'probs' and 'means', which are 1 / rates",
    "deterministic": "its 'value'",
}


def is_frozen_law(value: Any) -> bool:
    """Whether a value is a frozen law of scipy.stats, told without importing it."""
    return hasattr(getattr(value, "dist", None), "name") and hasattr(value, "support")


def keys_of_frozen(law: Any) -> dict[str, Any]:
    """Return the table of a frozen law of scipy.stats."""
    name = law.dist.name
    if name not in (*_SHAPED, "expon", "chi2", "rayleigh", "lognorm", "uniform"):
        raise ModelError(f"scipy.stats.{name} is not one of fluidq's laws ({_KNOWN}); give its samples as 'empirical'")
    shape_names = law.dist.shapes.split(", ") if law.dist.shapes else []
    parameters = dict(zip([*shape_names, "loc", "scale"], law.args, strict=False)) | law.kwds
    if None in map(to_float, parameters.values()):
        raise ModelError(f"scipy.stats.{name} must have one number for each parameter")
    if name == "uniform":
        low, high = law.support()
        return {"dist": "uniform", "low": low, "high": high}
    if parameters.get("loc", 0) != 0:
        raise ModelError(
            f"scipy.stats.{name} is shifted by loc = {parameters['loc']:g}, and fluidq's laws are not; if that was "
            "meant as the scale, write scale=...; else fit it with floc=0, or give its samples as 'empirical'"
        )
    mean = law.mean()
    if name == "expon":
        return {"dist": "exponential", "mean": mean}
    if name == "rayleigh":
        return {"dist": "weibull", "shape": 2, "mean": mean}
    shape = parameters[shape_names[0]]
    if name == "lognorm":
        return {"dist": "lognormal", "mean": mean, "cv": law.std() / mean}
    if name == "chi2":
        return {"dist": "gamma", "shape": shape / 2, "mean": mean}
    if name == "pareto" and shape <= 1:
        raise ModelError(f"shape: must be above 1 for a Pareto law to have a mean, not {shape:g}")
    return {"dist": _SHAPED[name], "shape": shape, "mean": mean}


def hint(dist: str, unknown: str, keys: Mapping[str, Any]) -> str | None:
    """Say how to turn another tool's parameter into ours; None if the unknown key is no such parameter."""
    if unknown not in _OTHER_WORDS or dist not in _TAKES:
        return None
    advice = f"the dist '{dist}' takes {_TAKES[dist]}"
    numbers = {key: number for key, value in keys.items() if (number := to_float(value)) is not None}
    with suppress(KeyError, ArithmeticError, ValueError):
        if ours := _converted(dist, unknown, numbers):
            written = ", ".join(f"{key} = {value:.12g}" for key, value in ours.items())
            return f'{advice}; here that is {{ dist = "{dist}", {written} }}'
    return advice


def _converted(dist: str, unknown: str, given: dict[str, float]) -> dict[str, float] | None:
    """Our parameters, where the given ones can mean only one thing."""
    if dist == "lognormal" and set(given) in ({"mu", "sigma"}, {"meanlog", "sdlog"}):
        mu = given.get("mu", given.get("meanlog", math.nan))
        variance = given.get("sigma", given.get("sdlog", math.nan)) ** 2
        return {"mean": math.exp(mu + variance / 2), "cv": math.sqrt(math.expm1(variance))}
    if dist == "exponential" and set(given) == {"scale"}:
        return {"mean": given["scale"]}
    if set(given) != {"shape", unknown}:
        return None
    shape = given["shape"]
    if dist in ("gamma", "erlang") and unknown in ("scale", "rate"):
        scale = given["scale"] if unknown == "scale" else 1 / given["rate"]
        return {"shape": shape, "mean": shape * scale}
    if dist == "weibull" and unknown == "scale":
        return {"shape": shape, "mean": given["scale"] * math.gamma(1 + 1 / shape)}
    if dist == "pareto" and unknown in ("scale", "min", "minimum", "xm") and shape > 1:
        return {"shape": shape, "mean": given[unknown] * shape / (shape - 1)}
    return None
