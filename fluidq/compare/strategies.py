"""Hypothesis strategies for models that are valid by construction, with weight on the awkward ones.

They draw only small integers, which shrink towards plain models and keep a seed's models the same everywhere.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from hypothesis import strategies as st

from fluidq._errors import UsageError, suggest
from fluidq._types import Array
from fluidq.analytic.drivers import Cuts, expand, law_of
from fluidq.models import BlockChain, FiniteQBD, MarkovFluid, Model, Mountain, OnOff, QueueFed
from fluidq.models.durations import read_duration

__all__ = ["block_chain", "durations", "markov", "models", "mountain", "on_off", "qbd", "queue_fed"]

_STABLE = (0.5, 0.7, 0.3, 0.85, 0.6, 0.05, 0.95, 1e-4, 0.99, 1 - 1e-6)
_ANY_LOAD = (*_STABLE[:6], 1.0, 1.0, 1.3, 4.0, 1 - 1e-9, 1 + 1e-12, 1 + 1e-5, 0.99)
_BUFFERS = (1.0, math.inf, 3.0, math.inf, 0.3, math.inf, 10.0, 40.0, 1e-7, 1e3, 1e8, 0.0)
_PHASE_TYPES = ("exponential", "erlang", "hyperexponential", "phase_type")
_GENERAL = ("deterministic", "uniform", "gamma", "weibull", "lognormal", "pareto", "empirical")


def _one_of(draw: st.DrawFn, *options: Any) -> Any:
    return draw(st.sampled_from(options))


def _number(draw: st.DrawFn, decades: int = 0) -> float:
    """From 0.25 to 4, shrinking to 1, times a power of ten."""
    return float((4 + draw(st.integers(-3, 12))) / 4 * 10.0 ** (draw(st.integers(-decades, decades)) if decades else 0))


def _stiffness(draw: st.DrawFn) -> int:
    return int(_one_of(draw, 0, 0, 0, 0, 1, 2, 4))


def _units(draw: st.DrawFn) -> tuple[float, float]:
    """The size of a typical time and of a typical volume."""
    return _one_of(draw, (1.0, 1.0), (1.0, 1.0), (1.0, 1.0), (1e-6, 1e9), (1e7, 1e-8), (1e-20, 1e-25), (1e15, 1e30))  # type: ignore[no-any-return]


def _matrix(draw: st.DrawFn, rows: int, columns: int, decades: int) -> Array:
    density = _one_of(draw, 0, 1, 2, 4)
    entries = [
        _number(draw, decades) if density and draw(st.integers(0, 3)) >= 4 - density else 0.0
        for _ in range(rows * columns)
    ]
    return np.array(entries).reshape(rows, columns)


def _connected(draw: st.DrawFn, size: int, decades: int) -> Array:
    """Rates round a ring, and some more."""
    rates = _matrix(draw, size, size, decades)
    for state in range(size):
        rates[state, (state + 1) % size] = _number(draw, decades)
    return np.asarray(rates * (1 - np.eye(size)))


def _signs(draw: st.DrawFn, size: int) -> Array:
    """The first state tends to fall and the second to rise, so that most levels move."""
    usual = [(-1, -1, -1, -1, -1, -1, 0, 1), (1, 1, 1, 1, 1, 1, 0, -1), *[(-1, 1, 0)] * size]
    return np.array([_one_of(draw, *options) for options in usual[:size]], dtype=float)


def _loaded(draw: st.DrawFn, rates: Array, shares: Array, buffer: float) -> tuple[Array, float]:
    """Scale the rising rates to a drawn load. A level that cannot fall gets a finite buffer."""
    rise, fall = shares @ np.maximum(rates, 0), shares @ np.maximum(-rates, 0)
    if not (rise and fall):
        return rates, 1.0 if rise and buffer == math.inf else buffer
    return np.where(rates > 0, rates * _load(draw, buffer) * fall / rise, rates), buffer


def _load(draw: st.DrawFn, buffer: float) -> float:
    return float(_one_of(draw, *(_STABLE if buffer == math.inf else _ANY_LOAD)))


@st.composite
def markov(draw: st.DrawFn, max_states: int = 7) -> MarkovFluid:
    """Sparse or dense, stiff or not, with zero rates, transient states, varying output, an `empty_generator`."""
    size, decades = _one_of(draw, *range(min(2, max_states), max_states + 1), 1), _stiffness(draw)
    generator = _connected(draw, size, decades)
    net = _signs(draw, size) * [_number(draw, _one_of(draw, 0, 0, decades)) for _ in range(size)]
    net, buffer = _loaded(draw, net, law_of(generator), _one_of(draw, *_BUFFERS))
    keys: dict[str, Any] = {}
    time, volume = _units(draw)
    if _one_of(draw, False, False, False, False, True):
        keys["empty_generator"] = _connected(draw, size, decades) / time
    elif size < max_states and net.any() and _one_of(draw, False, False, False, True):  # a transient state
        generator, net = np.pad(generator, (0, 1)), np.append(net, _one_of(draw, 1.0, -1.0, 0.0))
        generator[-1, 0] = _number(draw)
    flows = _one_of(draw, "net", "constant", "varying")
    if flows == "net":
        keys["rates"] = net * volume / time
    else:
        through = [_one_of(draw, 0.0, 1.0, 0.5, 3.0) for _ in net]
        outflow = np.maximum(-net, 0) + through if flows == "varying" else max(-net.min(), 0) + through[0]
        keys |= {"input_rates": (net + outflow) * volume / time, "output_rates": outflow * volume / time}
    return MarkovFluid(generator=generator / time, buffer=buffer * volume, **keys)


@st.composite
def durations(draw: st.DrawFn, mean: float = 1.0, phase_type: bool = False) -> dict[str, Any]:
    """The table of a duration whose mean is of the order of `mean`: any `dist`, or only those of phase type."""
    dist, mean = _one_of(draw, "exponential", *_PHASE_TYPES, *(() if phase_type else _GENERAL)), mean * _number(draw)
    keys: dict[str, Any] = {"mean": mean}
    if dist == "hyperexponential":
        rare, ratio = _one_of(draw, (0.5, 3.0), (0.1, 10.0), (0.01, 50.0), (1e-6, 1e4))
        keys = {"probs": [1 - rare, rare], "means": [mean, mean * ratio]}
    elif dist == "phase_type":
        forth, back, out, first = _number(draw), _one_of(draw, 0.0, 1.0), _number(draw), _one_of(draw, 1.0, 0.25)
        keys = {
            "alpha": [first, 1 - first],
            "subgenerator": np.array([[-forth, forth], [back, -back - out]]) * 2 / mean,
        }
    elif dist == "deterministic":
        keys = {"value": mean}
    elif dist == "uniform":
        keys = {"low": mean * _one_of(draw, 0.0, 0.5, 1.9), "high": 2 * mean}
    elif dist == "empirical":
        keys = {"samples": [mean, *(mean * _one_of(draw, 0.5, 2.0, 0.0, 1.1, 3.0) for _ in range(3))]}
    elif dist == "lognormal":
        keys["cv"] = _one_of(draw, 1.0, 0.5, 0.1, 3.0)
    elif dist != "exponential":
        shapes = {"erlang": (2, 3), "pareto": (5.0, 2.5, 3.5, 1.5)}
        keys["shape"] = _one_of(draw, *shapes.get(dist, (1.5, 0.5, 2.5, 10.5)))
    return {"dist": dist, **keys}


@st.composite
def on_off(draw: st.DrawFn) -> OnOff:
    """One or two classes of phase-type sources. The capacity may equal a sum of peak rates."""
    (time, volume), buffer, classes = _units(draw), _one_of(draw, *_BUFFERS), _one_of(draw, 1, 1, 2)
    sources, offered, highest = [], 0.0, 0.0
    for _ in range(classes):
        pace = time * _one_of(draw, 1.0, 1.0, 1.0, 10.0, 1e4)
        on, off = (draw(durations(pace, True)) for _ in range(2))
        plain = on["dist"] == off["dist"] == "exponential"
        count = _one_of(draw, *((1, 2, 3, 5, 12, 30) if plain else (1, 2, 3))[: 6 if classes == 1 else 1 + 2 * plain])
        sources.append({"count": count, "peak_rate": (peak := _number(draw) * volume / time), "on": on, "off": off})
        offered += count * peak / (1 + read_duration(off).expectation / read_duration(on).expectation)
        highest += count * peak
    capacity = _capacity(draw, offered, highest, peak, buffer)
    return OnOff(sources=sources, capacity=capacity, buffer=buffer * volume)


def _capacity(draw: st.DrawFn, offered: float, highest: float, unit: float, buffer: float) -> float:
    """Mostly between the mean input and the highest, and at times a whole number of units."""
    load = _load(draw, buffer)
    capacity = min(offered / load, max(highest - load * (highest - offered), offered)) if load < 1 else offered / load
    capacity = max(capacity, offered * (1 + 1e-9)) if buffer == math.inf else capacity
    return math.ceil(capacity / unit) * unit if _one_of(draw, False, False, False, True) else capacity


@st.composite
def queue_fed(draw: st.DrawFn) -> QueueFed:
    """M/PH/K queues, with few places, many, or no limit."""
    (time, volume), buffer, service = _units(draw), _one_of(draw, *_BUFFERS), draw(durations(1.0, True))
    servers, places = _one_of(draw, 1, 2, 3), _one_of(draw, None, 4, None, 1, 2, 12)
    load = _one_of(draw, 0.3, 0.5, 0.05, *((0.9, 1.0, 2.0) if places else ()))
    busy, rate = load * servers, _number(draw) * volume / time
    arrival_rate = busy / read_duration(service).expectation / time
    scaled = {"mean": time, "means": time, "subgenerator": 1 / time}
    service |= {key: (np.array(service[key]) * factor).tolist() for key, factor in scaled.items() if key in service}
    capacity = _capacity(draw, min(busy, servers) * rate, servers * rate, rate, buffer)
    keys = {"servers": servers, "places": places, "rate_per_server": rate, "capacity": capacity}
    return QueueFed(arrival_rate=arrival_rate, service=service, buffer=buffer * volume, **keys)


@st.composite
def block_chain(draw: st.DrawFn) -> BlockChain:
    """Drivers that step up singly or in batches, and step down or fall to level 0."""
    (time, volume), phases, decades = _units(draw), _one_of(draw, 1, 2, 3), _one_of(draw, 0, 0, 0, 2)
    rises: list[dict[str, Any]] = [
        {"step": step, "matrix": _matrix(draw, phases, phases, 0) + np.eye(phases)}
        for step in (1, 2)[: _one_of(draw, 1, 2)]
    ]
    pace = np.max(sum(move["step"] * move["matrix"].sum(1) for move in rises)) * _one_of(draw, 3.0, 2.0, 10.0)
    falls = [
        {_one_of(draw, "step", "step", "to"): -1, "matrix": pace * np.eye(phases) + _matrix(draw, phases, phases, 0)}
    ]
    falls = [move | {"to": 0} if "to" in move else move for move in falls]
    local = [{"step": 0, "matrix": _connected(draw, phases, decades)}]
    listed = _one_of(draw, 2, 3)
    net = _signs(draw, listed * phases) * [_number(draw) for _ in range(listed * phases)]

    def build(rates: Array, buffer: float) -> BlockChain:
        levels = []
        for index, row in enumerate(rates.reshape(listed, phases)):
            moves = [move | {"matrix": move["matrix"] / time} for move in [*rises, *local, *falls[:index]]]
            levels.append({"rates": row * volume / time, "moves": moves})
        return BlockChain(levels=levels, buffer=buffer * volume)

    cuts = expand(build(net, 1.0))
    assert isinstance(cuts, Cuts)
    shares = cuts.chain(120).shares.reshape(-1, phases)
    return build(
        *_loaded(draw, net, np.append(shares[: listed - 1], shares[listed - 1 :].sum(0)), _one_of(draw, *_BUFFERS))
    )


@st.composite
def mountain(draw: st.DrawFn) -> Mountain:
    """Both cases of the paper and a middle slope of 0: any durations, or phase-type ones with a finite buffer."""
    (time, volume), buffer = _units(draw), _one_of(draw, math.inf, math.inf, math.inf, *_BUFFERS)
    low, high = (draw(durations(time, buffer < math.inf)) for _ in range(2))
    to_low, to_high = _number(draw) / time, _number(draw, _one_of(draw, 0, 0, 0, 3)) / time
    slopes = np.array([-_number(draw), _one_of(draw, 0.5, -0.5, 0.0, -1.0) * _number(draw), _number(draw)])
    shares = np.array([to_low * read_duration(low).expectation, 1, to_high * read_duration(high).expectation])
    slopes = _loaded(draw, slopes, shares, buffer)[0] * volume / time
    return Mountain(
        slopes=slopes, low=low, high=high, middle_to_low=to_low, middle_to_high=to_high, buffer=buffer * volume
    )


@st.composite
def qbd(draw: st.DrawFn) -> FiniteQBD:
    """From one level to a million, at any drift, with or without other rates at the ends."""
    phases, decades, (time, _) = _one_of(draw, 2, 1, 3, 4), _stiffness(draw), _units(draw)
    up, down = (_matrix(draw, phases, phases, decades) for _ in range(2))
    up[0, 0], down[-1, -1], local = _number(draw), _number(draw), _connected(draw, phases, decades)
    load = _load(draw, 1.0)
    for _ in range(50):  # the law of the phases depends on `up`, at times so much that the load cannot be reached
        shares = law_of(up + local + down)
        up *= load * (shares @ down.sum(1)) / (shares @ up.sum(1))
        up *= np.clip(up.max(), 1e-15, 1e15) / up.max()
    ends = {
        key: _connected(draw, phases, 0) / time
        for key in ("local_bottom", "local_top")
        if _one_of(draw, False, False, True)
    }
    top = _one_of(draw, 3, 1, 2, 8, 20, 100, 10**6)
    return FiniteQBD(up=up / time, local=local / time, down=down / time, top_level=top, **ends)


def models(kinds: Sequence[str] | None = None) -> st.SearchStrategy[Model]:
    """Models of the given kinds; by default of all, with `markov` the most common."""
    known: dict[str, Any] = {each.__name__: each for each in (markov, on_off, queue_fed, block_chain, mountain, qbd)}
    for kind in kinds or ():
        if kind not in known:
            raise UsageError(f"unknown kind '{kind}'; {suggest(kind, known)}")
    return st.sampled_from(list(kinds or ["markov", "markov", *known])).flatmap(lambda kind: known[kind]())
