"""Random starts, horizons, regimes and rules at the ends, added to a plain model."""

import math
from typing import Any

import numpy as np
from hypothesis import strategies as st

from fluidq._types import Array
from fluidq.compare.strategies import _draws
from fluidq.compare.strategies._draws import Drawn, Units, changed, connected, number, one_in, one_of
from fluidq.models import MarkovFluid, ServedModel

_REACH = 4.0  # volumes: about what the level covers in a buffer that is larger
# Shares of the reach. At 1 a threshold may be at the top, and at 30 its band is seldom or never reached.
_THRESHOLDS = (0.5, 0.25, 0.75, 1.0, 0.1, 0.0, 30.0)
_UNTIL_SHARES = (None, 0.5, None, 0.0, 0.999, 0.1)


def with_start(draw: st.DrawFn, drawn: Drawn, may_be_unstable: bool) -> Drawn:
    """Add a start inside the buffer, at an end or on a threshold, and mostly a horizon."""
    model, units = drawn
    reach = _reach(drawn)
    start: dict[str, Any] = {"level": one_of(draw, 0.4 * reach, 0.0, reach, 0.95 * reach, *model.thresholds)}
    if isinstance(model, MarkovFluid):
        start["state"] = one_of(draw, None, *range(model.size))
    horizon = one_of(draw, 3.0, 1.0, None, 20.0, 0.05)
    changes = {"start": start, "horizon": None if horizon is None else horizon * number(draw) * units.time}
    if may_be_unstable and one_in(draw, 4):
        changes["buffer"] = math.inf  # a finite buffer was drawn with any load
    return changed(drawn, changes)


def with_reactions(draw: st.DrawFn, drawn: Drawn) -> Drawn:
    """Add regimes and rules at the ends, as far as the kind takes them."""
    if isinstance(drawn.model, ServedModel):
        return changed(drawn, _served_regimes(draw, drawn, drawn.model))
    if not isinstance(drawn.model, MarkovFluid):
        return drawn
    which = one_of(draw, "regimes", "ends", "regimes", "both")
    changes = {} if which == "ends" else _markov_regimes(draw, drawn, drawn.model)
    if which != "regimes":
        changes |= _rules_at_the_ends(draw, drawn.model.size, drawn.units)
    return changed(drawn, changes)


def _reach(drawn: Drawn) -> float:
    is_in_reach = drawn.model.top <= 10 * _REACH * drawn.units.volume
    return drawn.model.top if is_in_reach else _REACH * drawn.units.volume


def _bands(draw: st.DrawFn, drawn: Drawn) -> list[dict[str, Any]]:
    """The `above` and `until` of one to three regimes."""
    shares = [one_of(draw, *_THRESHOLDS) for _ in range(one_of(draw, 1, 2, 1, 3))]
    heights = sorted({min(share * _reach(drawn), drawn.model.top) for share in shares})
    bands = []
    for above in heights:
        share = one_of(draw, *_UNTIL_SHARES)
        bands.append({"above": above, "until": share * above if share is not None and above > 0 else None})
    return bands


def _served_regimes(draw: st.DrawFn, drawn: Drawn, model: ServedModel) -> dict[str, Any]:
    """The top regime has the drawn capacity or more, so that it drains."""
    regimes = _bands(draw, drawn)
    for regime in regimes[:-1]:
        regime["capacity"] = model.capacity * one_of(draw, 0.5, 2.0, 1.0, 0.1)
    regimes[-1]["capacity"] = model.capacity * one_of(draw, 1.0, 1.5, 10.0)
    return {"capacity": model.capacity * one_of(draw, 0.6, 1.0, 0.1, 1.3), "regimes": regimes}


def _markov_regimes(draw: st.DrawFn, drawn: Drawn, model: MarkovFluid) -> dict[str, Any]:
    """Over an infinite buffer the drawn model is the top regime, so that it drains, and the others vary."""
    own = {
        key: value
        for key, value in model.to_keys().items()
        if key.endswith(("rates", "variances")) or key == "generator"
    }
    regimes = _bands(draw, drawn)
    if model.buffer < math.inf and not one_in(draw, 2):
        return {"regimes": [regime | _variant(draw, model, drawn.units) for regime in regimes]}
    varied = [regime | _variant(draw, model, drawn.units) for regime in regimes[:-1]]
    return _variant(draw, model, drawn.units) | {"regimes": [*varied, regimes[-1] | own]}


def _variant(draw: st.DrawFn, model: MarkovFluid, units: Units) -> dict[str, Array]:
    """Other rates, which often change sign and so hold the level at a threshold, and at times other noise or moves."""
    keys = {}
    if one_in(draw, 3):
        keys["generator"] = connected(draw, model.size, 0) / units.time
    if model.has_noise and one_in(draw, 2):
        keys["variances"] = _draws.variances(draw, model.size, units)
    if model.flows is None:
        signs = np.roll(_draws.signs(draw, model.size), one_of(draw, 0, 1))
        return keys | {"rates": signs * [number(draw) for _ in signs] * units.rate}
    inflow, outflow = model.flows
    keys["input_rates"] = inflow * one_of(draw, 1.0, 1.0, 0.5, 0.0, 2.0)
    keys["output_rates"] = outflow * one_of(draw, 0.5, 2.0, 0.0, 1.0, 10.0)
    return keys


def _rules_at_the_ends(draw: st.DrawFn, size: int, units: Units) -> dict[str, Array]:
    keys = {}
    for key in {one_of(draw, "on_empty", "on_full", "full_generator"): None for _ in range(2)}:
        if key == "full_generator":
            keys[key] = connected(draw, size, 0) / units.time
        else:
            weights = connected(draw, size, 0) + np.eye(size) * (1.0 if size == 1 else one_of(draw, 1.0, 0.0))
            keys[key] = weights / weights.sum(1, keepdims=True)
    return keys
