"""Random models whose driver is given by matrices."""

from typing import Any

import numpy as np
from hypothesis import strategies as st

from fluidq._chains import stationary_law
from fluidq._types import Array
from fluidq.analytic.drivers import Cuts, expand
from fluidq.compare.strategies import _draws
from fluidq.compare.strategies._draws import BUFFERS, Drawn, Units, connected, matrix, number, one_in, one_of
from fluidq.models import BlockChain, FiniteQBD, MarkovFluid

_DEEP = 120  # levels of a block chain, beyond which lies less than 2^-60 of its mass


def markov(draw: st.DrawFn, max_states: int = 7) -> Drawn:
    """Draw a `markov` model."""
    units = _draws.units(draw)  # first, as Hypothesis shrinks the first draws first
    size = one_of(draw, *range(min(2, max_states), max_states + 1), 1)
    decades = _draws.stiffness(draw)
    generator = connected(draw, size, decades)
    net = _draws.signs(draw, size) * [number(draw, one_of(draw, 0, 0, decades)) for _ in range(size)]
    net, buffer = _draws.loaded(draw, net, stationary_law(generator), one_of(draw, *BUFFERS))
    keys: dict[str, Any] = {}
    if one_in(draw, 5):
        keys["empty_generator"] = connected(draw, size, decades) / units.time
    elif size < max_states and net.any() and one_in(draw, 4):  # a transient state
        net = np.append(net, one_of(draw, 1.0, -1.0, 0.0))
        generator = np.pad(generator, (0, 1))
        generator[-1, 0] = number(draw)
    keys |= _rate_keys(draw, net, units)
    return Drawn(MarkovFluid(generator=generator / units.time, buffer=buffer * units.volume, **keys), units)


def _rate_keys(draw: st.DrawFn, net: Array, units: Units) -> dict[str, Any]:
    """Net rates, or flows that have them: with a constant output, or a varying one."""
    form = one_of(draw, "net", "constant", "varying")
    if form == "net":
        return {"rates": net * units.volume / units.time}
    through = [one_of(draw, 0.0, 1.0, 0.5, 3.0) for _ in net]
    outflow = np.maximum(-net, 0) + through if form == "varying" else max(-net.min(), 0) + through[0]
    return {
        "input_rates": (net + outflow) * units.volume / units.time,
        "output_rates": outflow * units.volume / units.time,
    }


def block_chain(draw: st.DrawFn) -> Drawn:
    """Draw a `block_chain` model."""
    units = _draws.units(draw)
    phases = one_of(draw, 1, 2, 3)
    decades = one_of(draw, 0, 0, 0, 2)
    steps_up = range(1, 1 + one_of(draw, 1, 2))
    rises: list[dict[str, Any]] = [
        {"step": step, "matrix": matrix(draw, phases, phases, 0) + np.eye(phases)} for step in steps_up
    ]
    fastest_climb = np.max(sum(move["step"] * move["matrix"].sum(1) for move in rises))
    pace = fastest_climb * one_of(draw, 3.0, 2.0, 10.0)
    target = one_of(draw, {"step": -1}, {"step": -1}, {"to": 0})
    fall = {**target, "matrix": pace * np.eye(phases) + matrix(draw, phases, phases, 0)}
    local = {"step": 0, "matrix": connected(draw, phases, decades)}
    listed = one_of(draw, 2, 3)
    net = _draws.signs(draw, listed * phases) * [number(draw) for _ in range(listed * phases)]

    def build(rates: Array, buffer: float) -> BlockChain:
        levels = []
        for index, row in enumerate(rates.reshape(listed, phases)):
            moves = [*rises, local, fall] if index else [*rises, local]
            moves = [move | {"matrix": move["matrix"] / units.time} for move in moves]
            levels.append({"rates": row * units.volume / units.time, "moves": moves})
        return BlockChain(levels=levels, buffer=buffer * units.volume)

    cuts = expand(build(net, buffer=1.0))
    assert isinstance(cuts, Cuts)
    by_level = cuts.chain(_DEEP).shares.reshape(-1, phases)
    by_listed_level = np.append(by_level[: listed - 1], by_level[listed - 1 :].sum(0))
    net, buffer = _draws.loaded(draw, net, by_listed_level, one_of(draw, *BUFFERS))
    return Drawn(build(net, buffer), units)


def qbd(draw: st.DrawFn) -> Drawn:
    """Draw a `qbd` model."""
    units = _draws.units(draw)
    phases = one_of(draw, 2, 1, 3, 4)
    decades = _draws.stiffness(draw)
    up = matrix(draw, phases, phases, decades)
    down = matrix(draw, phases, phases, decades)
    up[0, 0] = number(draw)
    down[-1, -1] = number(draw)
    local = connected(draw, phases, decades)
    blocks = {"up": _at_load(up, local, down, _draws.load(draw, buffer=1.0)), "local": local, "down": down}
    for key in ("local_bottom", "local_top"):
        if one_in(draw, 3):
            blocks[key] = connected(draw, phases, 0)
    top_level = one_of(draw, 3, 1, 2, 8, 20, 100, 10**6)
    return Drawn(FiniteQBD(top_level=top_level, **{key: block / units.time for key, block in blocks.items()}), units)


def _at_load(up: Array, local: Array, down: Array, load: float) -> Array:
    """Scale `up` towards a load. The law of the phases depends on it, at times so much that the load is not reached."""
    for _ in range(50):
        shares = stationary_law(up + local + down)
        up = up * (load * (shares @ down.sum(1)) / (shares @ up.sum(1)))
        up = up * (np.clip(up.max(), 1e-15, 1e15) / up.max())
    return up
