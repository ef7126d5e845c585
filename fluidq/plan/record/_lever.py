"""One key of a `recorded` model as a search sees it: the store at any value, and the measure there."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from fluidq._errors import UnstableError
from fluidq._search import Reading, find_edge
from fluidq._units import Shown
from fluidq.analytic.distributions import Estimate
from fluidq.analytic.replay import Replay, Store
from fluidq.models import Model, Recorded
from fluidq.plan._question import Question
from fluidq.plan._variants import Variants

StoreAt = Callable[[float], Store]

_PAST_THE_POINT = 1.001  # the chance of a passage by some time needs the paths only a little further
_NEAR_STEP = 1.2  # the first step from a neighbour's answer


def store_of(model: Model) -> Store:
    """Return the store of a model that is known to be recorded."""
    assert isinstance(model, Recorded)
    return Store.of(model)


def lever(question: Question) -> StoreAt:
    """Return the store as a function of the question's key. A supply and a demand are linear in their keys."""
    probe = question.span.start
    store = store_of(question.model_at(probe))
    if question.role == "buffer":
        stays_full = store.start is None or question.variants.stays_full({question.key: probe})
        start = store.start if stays_full or store.model.start is None else store.model.start.level
        return lambda value: store._replace(buffer=value, start=start)
    if not question.key.startswith(("supply", "demand")):
        return lambda value: store_of(question.model_at(value))
    without = store_of(question.model_at(0.0)).timeline
    more_supply = (store.timeline.supply - without.supply) / probe
    more_demand = (store.timeline.demand - without.demand) / probe

    def store_at(value: float) -> Store:
        supply = without.supply + value * more_supply
        demand = without.demand + value * more_demand
        return store._replace(timeline=replace(without, supply=supply, demand=demand))

    return store_at


def measured(question: Question, store: Store) -> float:
    """Return the question's quantity for a store."""
    quantity = question.quantity
    patience = _PAST_THE_POINT * quantity.point if quantity.declared.is_passage_time else math.inf
    try:
        answer = Replay(store, patience).get(quantity.measure)
    except UnstableError:
        return question.when_unstable
    if isinstance(answer, Estimate):
        return answer.value
    return float(answer.cdf(quantity.cut) if quantity.is_lower_side else answer.sf(quantity.cut))


def need(question: Question, store_at: StoreAt, near: float, *, greatest: bool = False) -> float:
    """Return the value that answers the question for other stores than its own, or NaN if none does."""
    span = question.span._replace(start=near, step=_NEAR_STEP) if near > 0 else question.span
    edge = find_edge(
        lambda value: Reading(measured(question, store_at(value))), question.target, span, greatest=greatest
    )
    is_unbounded = greatest and edge.fails is None and span.high == math.inf
    return math.nan if edge.meets is None or is_unbounded else edge.meets


def flow_of(model: Model, scale: str) -> Any:
    """Return the column or the profile that a key such as "supply.0.scale" belongs to."""
    assert isinstance(model, Recorded)
    return model.flow_at(Variants(model).real_key(scale).removesuffix(".scale"))


def shown_as(model: Model, key: str, typical: float) -> Shown:
    """Return the unit in which a person would give a key."""
    assert isinstance(model, Recorded)
    if key.endswith(".scale"):
        return Shown(flow_of(model, key).scale_unit or "")
    is_volume = key.endswith(("buffer", "level", "above", "until"))
    return model.units.for_volume(typical) if is_volume else model.units.for_rate(typical)
