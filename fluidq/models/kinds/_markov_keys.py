"""The keys of a `markov` model as they were handed in: put into one order of states, with their ties kept."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fluidq import _limits
from fluidq._errors import ModelError
from fluidq.models._arrays import checked_array
from fluidq.models._labels import Along, Key, in_order, names_as_axis, order_of, read_key
from fluidq.models._numbers import is_narrow
from fluidq.models._record import fold_keys

_FLOWS = ("input_rates", "output_rates")
_BY_STATE = ("generator", "rates", *_FLOWS, "variances", "empty_generator", "full_generator", "on_empty", "on_full")


def prepared(keys: dict[str, Any]) -> dict[str, Any]:
    """Return the keys in the order of `states`. Without that key, labels set the order and name the states."""
    keys = dict(keys)
    tables = {"": keys}
    if isinstance(keys.get("jumps"), Mapping):  # one stream, written [jumps] in place of [[jumps]]
        keys["jumps"] = [keys["jumps"]]
    for name in ("regimes", "jumps"):
        if isinstance(keys.get(name), list | tuple):
            keys[name] = [fold_keys(each) if isinstance(each, Mapping) else each for each in keys[name]]
            tables |= {f"{name}[{index}].": each for index, each in enumerate(keys[name]) if isinstance(each, dict)}
    found = {
        (prefix, name): read_key(prefix + name, table[name])
        for prefix, table in tables.items()
        for name in _BY_STATE
        if table.get(name) is not None
    }
    is_labelled = any(key.given.rows or key.given.columns for key in found.values())
    order = _order(keys.get("states"), list(found.values())) if is_labelled else None
    for (prefix, name), key in found.items():
        tables[prefix][name] = key.given.values if order is None else in_order(key, order)
    if order is not None and order.labels is not None:
        keys.setdefault("states", order.labels)
    for table in tables.values():
        _keep_ties(table)
    return keys


def _order(states: Any, found: list[Key]) -> Along:
    if states is None:
        return order_of([along for key in found for along in key.axes()], advice="give their order in 'states'")
    if isinstance(states, str) or not hasattr(states, "__len__"):
        raise ModelError("states: must be a list")
    return names_as_axis("states", states)


def _keep_ties(table: dict[str, Any]) -> None:
    """Make an input equal to its output where they differ only by the rounding of single precision."""
    kinds = [getattr(table.get(name), "dtype", None) for name in _FLOWS]
    rounding = max((float(np.finfo(kind).eps) for kind in kinds if is_narrow(kind)), default=0.0)
    if not rounding:
        return
    try:
        inflow, outflow = np.broadcast_arrays(
            *(checked_array(table.get(name), _limits.SAMPLES).squeeze() for name in _FLOWS)
        )
    except ValueError:  # the keys' own checks will say what is wrong with them
        return
    ties = np.abs(inflow - outflow) <= 2 * rounding * np.abs(outflow)
    if np.any(ties & (inflow != outflow)):
        table["input_rates"] = np.where(ties, outflow, inflow)
