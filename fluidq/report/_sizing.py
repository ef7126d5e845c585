"""The page of a sizing. For a trace it shows the level, loss against buffer, and capacity against buffer."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fluidq._units import Shown, for_time
from fluidq.plan import Evidence, Sizing
from fluidq.plan.from_trace import Curves, Pair, curves_of
from fluidq.report import words
from fluidq.report._images import HALF, LEFT_MARGIN, WIDE, image
from fluidq.report._style import BLUE, ORANGE, RED, SKY, legend_above, log_axis, plain_numbers, spans_decades


def facts(sizing: Sizing) -> dict[str, Any]:
    """Return what the template `sizing.html` shows."""
    evidence = sizing.trace
    if sizing.store is not None:
        from fluidq.report import _store  # it brings the compiled replay

        return {"sizing": sizing, "trace": None, **_store.facts(sizing, sizing.store)}
    if evidence is None:
        return {"sizing": sizing, "trace": None}
    curves = curves_of(sizing, evidence)
    volume, rate = _units(evidence, curves)
    figures = {
        "history": image(
            WIDE,
            LEFT_MARGIN,
            lambda ax: _draw_level(evidence, curves, ax),
            lambda ax: _draw_rate(evidence, curves, ax),
        ),
        "losses": image(HALF, LEFT_MARGIN, lambda ax: _draw_losses(sizing, evidence, curves, ax)),
        "trade": image(HALF, LEFT_MARGIN, lambda ax: _draw_trade(sizing, evidence, curves, ax)),
    }
    trade = zip(curves.trade.x.tolist(), curves.trade.replay.tolist(), curves.trade.model.tolist(), strict=True)
    return {
        "sizing": sizing,
        "trace": evidence,
        "needs": _needs(evidence),
        "figures": figures,
        "loss": curves.measure,
        "trade": list(trade),
        "volume": partial(_shown, volume),
        "rate": partial(_shown, rate),
        "mean_rate": evidence.played.replay.mean_rate,
    }


def _units(evidence: Evidence, curves: Curves) -> tuple[Shown, Shown]:
    """The units in which to show volumes and rates."""
    played = evidence.played
    if not played.units.volume:
        return Shown("volume"), Shown("volume per second")
    return played.units.for_volume(float(curves.history.highest.max())), played.units.for_rate(played.capacity)


def _shown(unit: Shown, value: float) -> str:
    if math.isnan(value):
        return ""
    return words.number(value, 4) if unit.name.startswith("volume") else unit(value, "up")


def _needs(evidence: Evidence) -> list[tuple[str, float]]:
    needs = [
        ("replay of the whole trace", evidence.replay_need),
        ("fitted model", math.nan if evidence.model_need is None else evidence.model_need),
    ]
    ordinals = ("first", "second", "third", "fourth")
    for name, parts in (("half", evidence.halves), ("quarter", evidence.quarters)):
        needs += [(f"{ordinal} {name}", need) for ordinal, need in zip(ordinals, parts, strict=False)]
    return needs


def _draw_level(evidence: Evidence, curves: Curves, ax: Axes) -> None:
    history = curves.history
    volume, _ = _units(evidence, curves)
    times = history.times / for_time(history.times[-1]).size
    lowest, highest = history.lowest / volume.size, history.highest / volume.size
    ax.stairs(highest, times, baseline=lowest, fill=True, color=SKY)
    ax.stairs(highest, times, color=BLUE, lw=0.9, label="level")
    if (buffer := evidence.played.buffer) < math.inf:
        ax.axhline(buffer / volume.size, color="black", lw=0.8, ls="--", label="buffer")
        full = history.highest >= buffer
        middles = (times[:-1] + times[1:]) / 2
        if buffer > 0 and full.any():
            ax.plot(middles[full], highest[full], ls="none", marker="v", ms=5, color=RED, label="full")
    ax.set(ylabel=f"level ({volume.name})", xlim=(0, times[-1]))
    ax.set_ylim(bottom=0)
    plain_numbers(ax, "y")
    legend_above(ax)


def _draw_rate(evidence: Evidence, curves: Curves, ax: Axes) -> None:
    history = curves.history
    _, rate = _units(evidence, curves)
    unit, seconds = for_time(history.times[-1])
    times = history.times / seconds
    ax.stairs(history.peak_rates / rate.size, times, fill=True, color="#bbbbbb")
    ax.stairs(history.mean_rates / rate.size, times, fill=True, color="#555555")
    ax.axhline(evidence.played.capacity / rate.size, color=ORANGE, lw=1)
    ax.set(xlabel=f"time ({unit})", ylabel=rate.name.replace("volume per second", "rate (per s)"))
    plain_numbers(ax, "y")


def _draw_losses(sizing: Sizing, evidence: Evidence, curves: Curves, ax: Axes) -> None:
    least = curves.least_loss
    volume, _ = _units(evidence, curves)
    losses = curves.losses._replace(x=curves.losses.x / volume.size)
    # A loss of 0 has no place on a logarithmic axis, so the curve leaves by the lower edge.
    _draw_pair(losses._replace(replay=np.maximum(losses.replay, least / 10)), ax)
    if sizing.target > 0 and sizing.measure == curves.measure:
        ax.axhline(sizing.target, color="black", lw=0.8, ls=":", label="target")
        _mark_answer(evidence.played.buffer / volume.size, max(sizing.achieved, least), ax)
    most = np.nanmax([least, sizing.target, *losses.replay, *losses.model])
    ax.set(xlabel=f"buffer ({volume.name})", ylabel=curves.measure, yscale="log", ylim=(least, 2 * most))
    ax.set_xlim(left=0)
    log_axis(ax, "y")
    plain_numbers(ax, "x")
    ax.legend(frameon=False, fontsize="small", loc="upper right")


def _draw_trade(sizing: Sizing, evidence: Evidence, curves: Curves, ax: Axes) -> None:
    volume, rate = _units(evidence, curves)
    trade = Pair(curves.trade.x / rate.size, curves.trade.replay / volume.size, curves.trade.model / volume.size)
    _draw_pair(trade, ax)
    if sizing.measure == curves.measure:
        _mark_answer(evidence.played.capacity / rate.size, evidence.played.buffer / volume.size, ax)
    ax.set(xlabel=f"capacity ({rate.name})", ylabel=f"least buffer ({volume.name})")
    if spans_decades(np.append(trade.replay, trade.model)):
        log_axis(ax, "y")
    else:
        ax.set_ylim(bottom=0)
        plain_numbers(ax, "y")
    plain_numbers(ax, "x")
    ax.legend(frameon=False, fontsize="small", loc="upper right")


def _draw_pair(pair: Pair, ax: Axes) -> None:
    ax.plot(pair.x, pair.replay, color=BLUE, label="replay")
    ax.plot(pair.x, pair.model, color=RED, ls="--", label="fitted model")


def _mark_answer(x: float, y: float, ax: Axes) -> None:
    ax.plot([x], [y], ls="none", marker="o", color="black", label="answer", clip_on=False)
