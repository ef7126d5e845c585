"""`size`: the least buffer, capacity or starting level that meets a target, for a model or for a trace."""

import math
import os
import re
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from fluidq._arguments import Seed, checked_seed
from fluidq._errors import UsageError, suggest
from fluidq._quantities import Quantity
from fluidq._units import bare_time, split
from fluidq.files import is_table_file, read_text
from fluidq.models import Model, Recorded
from fluidq.plan._directions import SHORTFALLS
from fluidq.plan._observed import USUAL_EVENTS, Sampling
from fluidq.plan._question import pose, with_units
from fluidq.plan._simulated import size_by_simulation
from fluidq.plan._sizing import Sizing
from fluidq.plan._solved import UnsolvedError, size_by_solving
from fluidq.plan._variants import Variants
from fluidq.plan.from_trace import size_from_trace
from fluidq.simulate import checked_events
from fluidq.traces import Fit, fit

_MODEL_SUFFIXES = (".toml", ".json")
_HEAD = 2**16  # characters of a file from which it is told whether it holds a model
_LIKE_A_MODEL = re.compile(r"""\A\s*\{|^\s*["']?(kind|generator|buffer|capacity)["']?\s*=""", re.I | re.M)
_FITTED = (
    "This model was fitted to a trace, and such a model often needs half or twice what its trace does. Size the trace "
    "itself: fluidq size TRACE --capacity C --target ..."
)
_FITTED_STORE = (
    "This model was fitted to a trace. It knows no nights or seasons, so a store that is sized with it may be several "
    "times too small or too large. Size the record itself: fluidq size FILE --supply COLUMN --demand COLUMN"
)


def size(
    model: Any,
    vary: str,
    measure: str,
    target: float | str,
    *,
    capacity: float | str | None = None,
    buffer: float | str | None = None,
    method: str | None = None,
    events: int | None = None,
    seed: "Seed | None" = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Sizing:
    """Find the least "buffer", "capacity" or "start.level" at which a measure is at most `target`.

    The answer meets the target, and is within a relative 1e-6 of the least value that does. Where a larger value is
    worse, as a capacity is for running dry, it is the greatest, and says so. `measure` is a number such as
    "loss_fraction", or a chance such as "delay>0.02" or "time_to_empty<3600". For a buffer, "level" asks for the level
    that an infinite buffer passes with the probability `target`.

    A `recorded` model is replayed. Its "demand" and scales such as "supply.0.scale" can be sized too, the target may be
    0, and `capacity`, `buffer` and the point of a chance may have units. For a "sources.0.count" it is the greatest.
    A line's "throughput" is kept at least at the target.

    `model` may also be a `Fit`, or a trace as `fit` takes it, which is then replayed. `capacity` and `buffer` set the
    key that is not varied. A model that no method covers is simulated, as any is with `method="simulation"`; the
    remaining arguments are then those of `simulate.run`, for each value tried.
    """
    most = _amount("the target", target)
    capacity = _amount("the capacity", capacity)
    buffer = _amount("the buffer", buffer)
    if isinstance(capacity, float) and not 0 < capacity < math.inf:
        raise UsageError(f"the capacity must be a positive number, not {capacity:g}")
    if method not in (None, "simulation"):
        raise UsageError(f"unknown method '{method}'; {suggest(method, ['simulation'])}")
    if is_trace(model):
        if method is not None:
            raise UsageError("a trace is replayed, and not simulated; leave the method out")
        fitted = model if isinstance(model, Fit) else fit_for_sizing(model, vary, capacity)
        if buffer is None and fitted is not model:
            buffer = math.inf
        return size_from_trace(fitted, vary, measure, _real("the target", most), capacity=capacity, buffer=buffer)

    variants = Variants(model)
    if capacity is not None and variants.is_recorded and variants.has("demand") and variants.given("demand") is None:
        raise UsageError("the capacity would take the place of the demand, which is no constant; leave one out")
    for key, value in (("capacity", capacity), ("buffer", buffer)):
        if value is not None:
            variants.fix(key, value)
    if variants.is_recorded:
        if method is not None:
            raise UsageError("a record is replayed, and not simulated; leave the method out")
        from fluidq.plan.record import size_on_record  # it brings Numba

        units = cast(Recorded, variants.build({})).units
        quantity = with_units(measure, units)
        bare = {"volume": units.bare_volume, "time": bare_time}.get(quantity.declared.unit, units.bare_rate)
        most = bare(most) if quantity.declared.type == "number" else most
        return size_on_record(pose(variants, vary, quantity, _real("the target", most)))
    question = pose(variants, vary, Quantity.named(measure), _real("the target", most))
    count = USUAL_EVENTS if events is None else checked_events(events, "compiled")
    sampling = Sampling(checked_seed(seed), count, workers, executor)
    sizing = None
    if method is None:
        with suppress(UnsolvedError):
            sizing = size_by_solving(question)
    if sizing is None:
        sizing = size_by_simulation(question, sampling, may_lengthen=events is None)
    if str(variants.name).startswith("Fitted to "):
        is_a_store = question.quantity.measure in (*SHORTFALLS, "p_empty", "time_to_empty", "lowest_level")
        return replace(sizing, warnings=(*sizing.warnings, _FITTED_STORE if is_a_store else _FITTED))
    return sizing


def is_trace(source: Any) -> bool:
    """Tell a trace from a model. A file goes by the end of its name, or else by its first lines."""
    if isinstance(source, Model | Mapping):
        return False
    if not isinstance(source, str | PathLike):
        return isinstance(source, Fit) or hasattr(source, "__len__")
    path = Path(source)
    if is_table_file(path):
        return True
    if path.suffix.lower() in _MODEL_SUFFIXES or not os.path.isfile(path):
        return False
    return not _LIKE_A_MODEL.search(read_text(path)[:_HEAD])


def fit_for_sizing(trace: Any, vary: str, capacity: float | str | None, **reading: Any) -> Fit:
    """Read a trace and fit it, with a buffer of 0, at which no load is an error. `size` must be given the real one."""
    if capacity is None and str(vary).strip().lower() == "buffer":
        raise UsageError("a trace has no output of its own; give the capacity (--capacity), in volume per second")
    return fit(trace, buffer=0.0, **reading)


def _amount(name: str, value: Any) -> Any:
    """Return a number as a float, and one with a unit as text: only the record knows what that comes to."""
    if (typed := split(value)) is not None:
        return value if isinstance(value, str) else f"{typed[0]!r} {typed[1]}"
    return None if value is None else _real(name, value)


def _real(name: str, value: Any) -> float:
    """Return any kind of single number as a float. A float32 is taken for the digits that it prints as."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.ravel()[0]
    try:
        if not isinstance(value, bool | np.bool_ | complex | np.complexfloating):
            return float(str(value) if isinstance(value, np.floating) else value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise UsageError(f"{name} must be a number, not {value!r:.40}")
