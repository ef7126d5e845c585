"""Which keys can be sized, and which way each measure moves with them.

The directions follow from coupling: run one history of the driver through two buffers. A higher start, a larger buffer,
more inflow or less outflow leaves the level at least as high at every moment; a larger buffer also leaves at least as
much room above it. That argument fails if the level acts on the driver or switches regimes, and then it is only a first
guess.
"""

import re
from typing import Literal, NamedTuple

from fluidq._errors import UsageError, suggest
from fluidq._quantities import Quantity
from fluidq.plan._variants import START

Role = Literal["buffer", "start", "outflow", "inflow", "count", "power", "machine", "threshold"]

AT_LEAST = "throughput"  # it is kept high, by keeping its reciprocal low; its directions are those of that
LOSSES = ("loss_fraction", "p_full", "loss_rate")
SHORTFALLS = ("shortfall_fraction", "p_shortfall", "shortfall_rate", "failed_steps")

_ROLES: dict[str, Role] = {
    r"buffer|classes\.[^.]+\.buffer|buffers(\.\d+)?": "buffer",
    re.escape(START): "start",
    r"(regimes\.\d+\.)?(capacity|output_rates|demand)|demand(\.\d+)?(\.scale)?": "outflow",
    r"input_rates|supply(\.\d+)?(\.scale)?": "inflow",
    r"(classes\.[^.]+\.)?sources\.\d+\.count": "count",
    r"max_(dis)?charge": "power",
    r"machines\.[^.]+\.(speed|mtbf|mttr)": "machine",
    r"regimes\.\d+\.(above|until)": "threshold",
}
_EXAMPLES = ("buffer", "capacity", START, "regimes.0.above", "sources.0.count", "demand", "supply.0.scale")


class _Slopes(NamedTuple):
    """Whether a measure rises (1) or falls (-1) with each key, or None for either way. Inflow is outflow reversed."""

    buffer: int | None
    outflow: int | None
    start: int | None


_SLOPES = {
    **dict.fromkeys(LOSSES, _Slopes(buffer=-1, outflow=-1, start=1)),
    **dict.fromkeys(SHORTFALLS, _Slopes(buffer=-1, outflow=1, start=-1)),
    "level": _Slopes(buffer=1, outflow=-1, start=1),
    "delay": _Slopes(buffer=1, outflow=-1, start=1),
    "p_empty": _Slopes(buffer=-1, outflow=1, start=-1),
    "regime": _Slopes(buffer=1, outflow=-1, start=1),
    "switch_rate": _Slopes(buffer=None, outflow=None, start=None),
    "time_to_empty": _Slopes(buffer=1, outflow=-1, start=1),
    "time_to_full": _Slopes(buffer=1, outflow=1, start=-1),
    "p_full_first": _Slopes(buffer=-1, outflow=-1, start=1),
    "final_level": _Slopes(buffer=1, outflow=-1, start=1),
    "highest_level": _Slopes(buffer=1, outflow=-1, start=1),
    "lowest_level": _Slopes(buffer=1, outflow=-1, start=1),
    "total_loss": _Slopes(buffer=-1, outflow=-1, start=1),
    "total_empty_time": _Slopes(buffer=-1, outflow=1, start=-1),
    AT_LEAST: _Slopes(buffer=-1, outflow=None, start=None),
    "lead_time": _Slopes(buffer=None, outflow=None, start=None),
    "starved": _Slopes(buffer=None, outflow=None, start=None),
    "blocked": _Slopes(buffer=None, outflow=None, start=None),
}


def role_of(key: str) -> Role:
    """Return what a key does to the level, or refuse one that cannot be sized."""
    for pattern, role in _ROLES.items():
        if re.fullmatch(pattern, key):
            return role
    raise UsageError(f"cannot size '{key}'; {suggest(key, _EXAMPLES)}")


def require_sizable(quantity: Quantity) -> None:
    """Refuse a measure that is no target."""
    name = quantity.declared.name
    if name not in _SLOPES:
        raise UsageError(f"cannot size for {quantity.measure}; choose from {', '.join(_SLOPES)}")


def rises(key: str, quantity: Quantity) -> bool | None:
    """Say whether a quantity rises with a key, or return None if it may go either way."""
    role = role_of(key)
    if quantity.measure == AT_LEAST:
        return key.endswith("mttr")
    if _class_of(key) > _class_of(quantity.part) >= 0:
        raise UsageError(f"{quantity.measure} does not depend on {key}: a class never waits for one behind it")
    if role == "buffer" and key.removesuffix("buffer").rstrip(".") != quantity.part:
        return None  # the buffer of another part
    slope = _slope(role, key, quantity.declared.name)
    if slope is None:
        return None
    is_rising = (slope > 0) != quantity.is_lower_side
    if is_rising and role == "buffer":
        raise UsageError(
            f"the tail of {quantity.measure} only grows with the buffer, so the least buffer is 0; vary the "
            "capacity, or give 'level' without a point for the level that an infinite buffer seldom passes"
        )
    return is_rising


def _class_of(path: str) -> int:
    """Return the index of the priority class that a path lies in, or -1."""
    found = re.match(r"classes\.(\d+)", path)
    return int(found[1]) if found else -1


def _slope(role: Role, key: str, measure: str) -> int | None:
    slopes = _SLOPES[measure]
    if role in ("inflow", "count"):
        return slopes.outflow and -slopes.outflow
    if key == "max_charge" and measure in SHORTFALLS:
        return -1
    return {"buffer": slopes.buffer, "outflow": slopes.outflow, "start": slopes.start}.get(role)
