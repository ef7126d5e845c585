"""The curves of a store's report. Each point is a replay, or a search by replays."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from fluidq._errors import FluidqError
from fluidq._progress import progress_bar
from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.analytic.replay import Replay, Store
from fluidq.models import Timeline
from fluidq.plan._question import Question, pose
from fluidq.plan._sizing import Sizing
from fluidq.plan._variants import Variants
from fluidq.plan.record._lever import flow_of, lever, need, shown_as, store_of

_POINTS = 51  # so that the values are round
_SIZES = 2.5  # reliability is drawn up to about this many times the answer's buffer
_SUPPLIES = (0.5, 3.0)  # times the model's own
_DEMANDS = (0.25, 1.5)


class Curve(NamedTuple):
    """The values `x` of a `key`, which a client knows by its `name`, with `y` for each. `own` is the sized model's."""

    key: str
    name: str
    own: float
    x: Array
    y: dict[str, Array]


class History(NamedTuple):
    """One pass: the `level` at each corner, at `seconds` of the `timeline`, and what was `unmet` between."""

    timeline: Timeline
    seconds: Array
    level: Array
    unmet: Array


def history_of(sizing: Sizing) -> History:
    """Return the level of the sized store."""
    store = store_of(sizing.model)
    path = store.path(store.passes().each[:1])
    seconds = np.append(store.timeline.seconds_at(path.time), store.timeline.end)
    return History(store.timeline, seconds, np.append(path.first, path.last[-1]), path.unmet)


def reliability_of(sizing: Sizing) -> Curve | None:
    """Return the shares that are unmet and spilt against the buffer, or None if it has none to vary about."""
    top = sizing.model.top
    if not 0 < top < math.inf:
        return None
    question = pose(Variants(sizing.model), "buffer", Quantity("shortfall_fraction"), 0.0)
    store_at = lever(question)
    unit = shown_as(sizing.model, "buffer", top).size
    sizes = np.union1d(np.linspace(0, float(f"{_SIZES * top / unit:.1g}") * unit, _POINTS), [top])
    sizes = sizes[sizes >= question.span.low]
    names = [
        "shortfall_fraction",
        "failed_steps" if sizing.measure == "failed_steps" else "p_shortfall",
        "loss_fraction",
    ]
    shares = np.array([_shares(store_at(size), names) for size in sizes.tolist()])
    return Curve("buffer", "buffer", top, sizes, dict(zip(names, shares.T, strict=True)))


def _shares(store: Store, names: list[str]) -> list[float]:
    replay = Replay(store)
    try:
        return [replay.ratio(name).value for name in names]
    except FluidqError:  # with a pump, the level may not settle
        return [math.nan] * len(names)


def trade_of(sizing: Sizing) -> Curve | None:
    """Return the least buffer that meets the target against the supply or the demand, or None if there is no trade."""
    variants, quantity = Variants(sizing.model), Quantity.named(sizing.measure)
    key = _traded_key(sizing, variants)
    if key is None:
        return None
    try:
        for_buffer = pose(variants, "buffer", quantity, sizing.target)
        store_at = lever(pose(variants, key, quantity, sizing.target))
    except FluidqError:  # a larger buffer does not help this quantity
        return None
    own = variants.given(key)
    assert own is not None
    values = own * np.linspace(*_SUPPLIES if key.startswith("supply") else _DEMANDS, _POINTS)
    needs = []
    near = for_buffer.span.start
    with progress_bar("Trading the store against its rates") as show:
        for value in values.tolist():
            needs.append(_least_buffer(for_buffer, store_at(value), near))
            near = needs[-1] if needs[-1] > 0 else near
            show(len(needs) / _POINTS)
    side = "supply" if key.startswith("supply") else "demand"
    name = f"{side}: scale of {flow_of(sizing.model, key).label}" if key.endswith(".scale") else side
    return Curve(key, name, own, values, {"buffer": np.array(needs)})


def _least_buffer(question: Question, store: Store, near: float) -> float:
    try:
        return need(question, partial(_with_buffer, store), near)
    except FluidqError:
        return math.nan


def _with_buffer(store: Store, buffer: float) -> Store:
    return store._replace(buffer=buffer)


def _traded_key(sizing: Sizing, variants: Variants) -> str | None:
    """The key that was sized, if it is a rate. Else a constant demand, which is a yield; else the first supply."""
    keys = ["demand", "demand.0", "regimes.0.demand", "supply.scale", "supply.0.scale", "supply.1.scale", "supply"]
    if sizing.vary.startswith(("supply", "demand")) or sizing.vary.endswith("demand"):
        keys.insert(0, variants.real_key(sizing.vary))
    return next((key for key in keys if variants.given(key)), None)
