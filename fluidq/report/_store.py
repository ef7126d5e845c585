"""The page of a store's sizing: the level over the record's dates, each year's need, reliability, and the trade."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fluidq._types import Array
from fluidq._units import DAY, HOUR, YEAR, Rounding, Shown, for_time, show_time
from fluidq.files import csv_text
from fluidq.measures import MEASURES
from fluidq.models import Timeline
from fluidq.plan import Sizing, StoreEvidence
from fluidq.plan.record import Curve, History, history_of, reliability_of, shown_as, trade_of
from fluidq.report._images import HALF, LEFT_MARGIN, WIDE, data_address, image
from fluidq.report._style import BLUE, GREEN, ORANGE, RED, SKY, legend_above, log_axis, plain_numbers, spans_decades

_COLUMNS = 900  # of the level's figure; more would only swell the page
_MEANS = 180  # stretches over which the supply and the demand are averaged, at most
_STRETCHES = {"hour": HOUR, "day": DAY, "week": 7 * DAY, "month": YEAR / 12, "year": YEAR}
_ABOUT_A_ROW = 0.9  # of the mean row, so that rows of calendar months are averaged by the month
_CONTEXT = 0.3  # of a spell's length, shown on each side of it
_TABLE_STRIDE = 5
_NAMED_YEARS, _NAMED_SPLIT_YEARS = 8, 5  # on an axis, which has room for fewer names like "2021/22"
_SHARES = {
    "shortfall_fraction": ("of the demand is met", BLUE, "-"),
    "p_shortfall": ("of the time, it is met in full", ORANGE, "--"),
    "loss_fraction": ("of the supply is not spilt", GREEN, "-"),
    "failed_steps": ("of the rows have it met in full", ORANGE, "--"),
}


def facts(sizing: Sizing, evidence: StoreEvidence) -> dict[str, Any]:
    """Return what the template `store.html` shows."""
    history, reliability, trade = history_of(sizing), reliability_of(sizing), trade_of(sizing)
    volume = shown_as(sizing.model, "buffer", float(history.level.max()))
    stretch = _stretch(history.timeline)
    figures = {
        "history": image(
            WIDE,
            LEFT_MARGIN,
            partial(_draw_history, history, evidence, volume),
            partial(_draw_flows, sizing, history.timeline, stretch),
        )
    }
    if evidence.spell is not None:
        figures["spell"] = image(HALF, LEFT_MARGIN, partial(_draw_spell, history, evidence.spell.span, volume))
    if len(evidence.years) > 1:
        figures["years"] = image(HALF, LEFT_MARGIN, partial(_draw_years, sizing, evidence))
    tables = {}
    if reliability is not None:
        figures["reliability"] = image(HALF, LEFT_MARGIN, partial(_draw_reliability, sizing, reliability, volume))
        tables["reliability"] = _table_of_reliability(reliability, volume)
    if trade is not None:
        figures["trade"] = image(HALF, LEFT_MARGIN, partial(_draw_trade, sizing, trade, volume))
        tables["trade"] = _table_of_trade(sizing, trade, volume)
    show = shown_as(sizing.model, sizing.vary, sizing.value)
    rounding: Rounding = "down" if sizing.greatest else "up"
    return {
        "store": evidence,
        "goal": _goal(sizing),
        "figures": figures,
        "stretch": stretch,
        "tables": tables,
        "traded": trade and trade.name,
        "years": [(name, "none suffices" if need is None else show(need, rounding)) for name, need in evidence.years],
        "keys": _keys(sizing),
    }


def _goal(sizing: Sizing) -> str:
    """The target in a client's words."""
    measure = MEASURES.get(sizing.measure)
    if measure is None or measure.type != "probability":
        return f"{sizing.measure} is at most {sizing.target:g}"
    what = {
        "shortfall_fraction": "the demand is unmet",
        "p_shortfall": "the time has unmet demand",
        "failed_steps": "the rows have unmet demand",
        "loss_fraction": "the supply is spilt",
    }.get(measure.name)
    share = f"at most {100 * sizing.target:g}%" if sizing.target else "none"
    return f"{share} of {what}" if what else f"the {measure.meaning} is {share}"


def _keys(sizing: Sizing) -> list[tuple[str, str]]:
    """The store, apart from its record."""
    keys = sizing.model.to_keys()
    rows: list[tuple[str, str]] = [
        (key, shown_as(sizing.model, key, keys[key])(keys[key], "up" if key == "buffer" else "nearest"))
        for key in ("buffer", "max_charge", "max_discharge")
        if key in keys
    ]
    rows.append(("efficiency", "{:.4g} charging, {:.4g} discharging".format(*keys["efficiency"])))
    for index, regime in enumerate(keys.get("regimes", ())):
        parts = (f"{key} {shown_as(sizing.model, key, value)(value)}" for key, value in regime.items())
        rows.append((f"regimes.{index}", ", ".join(parts)))
    if "at" in keys.get("start", ()):
        rows.append(("start.at", keys["start"]["at"]))
    return [*rows, ("horizon", show_time(keys["horizon"]))] if "horizon" in keys else rows


def _label(name: str, unit: Shown) -> str:
    return (f"{name} ({unit.name})" if unit.name else name).replace("$", r"\$")


def _on_the_axis(timeline: Timeline, seconds: Array) -> Array:
    if not timeline.calendar.has_dates:
        return np.asarray(seconds / for_time(timeline.duration).size)
    return np.asarray(timeline.calendar.dates(seconds))


def _axis_of_time(timeline: Timeline, first: float, last: float, ax: Axes, ticks: int) -> None:
    ax.set_xlim(*_on_the_axis(timeline, np.array([first, last])))
    if not timeline.calendar.has_dates:
        ax.set_xlabel(_label("time", for_time(timeline.duration)))
        return
    calendar: Any = dates
    locator = calendar.AutoDateLocator(minticks=3, maxticks=ticks)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(calendar.ConciseDateFormatter(locator))


def _draw_level(history: History, first: float, last: float, volume: Shown, ax: Axes) -> None:
    """The lowest and the highest level in each column of the figure, and a mark in each that has a shortfall."""
    edges = np.linspace(first, last, _COLUMNS + 1)
    seconds = np.union1d(edges, history.seconds[(history.seconds > first) & (history.seconds < last)])
    level = np.interp(seconds, history.seconds, history.level) / volume.size
    columns = np.searchsorted(seconds, edges[:-1])
    low = np.minimum.reduceat(np.minimum(level[:-1], level[1:]), columns)
    high = np.maximum.reduceat(np.maximum(level[:-1], level[1:]), columns)
    pieces = np.searchsorted(history.seconds, (seconds[:-1] + seconds[1:]) / 2) - 1
    is_short = np.logical_or.reduceat(history.unmet[pieces.clip(0, len(history.unmet) - 1)] > 0, columns)
    middles = _on_the_axis(history.timeline, (edges[:-1] + edges[1:]) / 2)
    ax.fill_between(middles, low, high, facecolor=SKY, edgecolor=BLUE, lw=0.7, label="level")
    if is_short.any():
        below = np.zeros(is_short.sum())
        ax.plot(middles[is_short], below, ls="none", marker="|", ms=11, color=RED, label="unmet demand", zorder=3)
    most = float(history.level.max()) / volume.size or 1.0
    ax.set(ylabel=_label("level", volume), ylim=(-0.04 * most, 1.04 * most))
    _plain_numbers(ax)


def _draw_history(history: History, evidence: StoreEvidence, volume: Shown, ax: Axes) -> None:
    first, last = history.seconds[[0, -1]]
    _draw_level(history, first, last, volume, ax)
    if evidence.spell is not None:
        begins, ends = evidence.spell.span
        for index, span in enumerate([(begins, ends)] if begins < ends else [(begins, last), (first, ends)]):
            left, right = _on_the_axis(history.timeline, np.array(span))
            ax.axvspan(left, right, color=ORANGE, alpha=0.25, lw=0, zorder=0, label=None if index else "deciding spell")
    legend_above(ax)


def _draw_spell(history: History, span: tuple[float, float], volume: Shown, ax: Axes) -> None:
    begins, ends = span
    first, last = history.seconds[[0, -1]]
    if ends <= begins:  # it runs into the record's repeat
        seconds = np.append(history.seconds[:-1], history.seconds + (last - first))
        level, unmet = np.append(history.level[:-1], history.level), np.tile(history.unmet, 2)
        history = history._replace(seconds=seconds, level=level, unmet=unmet)
        ends, last = ends + (last - first), seconds[-1]
    context = _CONTEXT * (ends - begins)
    first, last = max(first, begins - context), min(last, ends + context)
    _draw_level(history, first, last, volume, ax)
    left, right = _on_the_axis(history.timeline, np.array([begins, ends]))
    ax.axvspan(left, right, color=ORANGE, alpha=0.25, lw=0, zorder=0)
    _axis_of_time(history.timeline, first, last, ax, ticks=7)
    legend_above(ax)


def _stretch(timeline: Timeline) -> str:
    """The shortest one that is about a row or more, and of which the record holds few enough."""
    least = timeline.duration * max(1 / _MEANS, _ABOUT_A_ROW / timeline.row_count)
    return next((name for name, seconds in _STRETCHES.items() if seconds >= least), "year")


def _draw_flows(sizing: Sizing, timeline: Timeline, stretch: str, ax: Axes) -> None:
    played = np.linspace(0, timeline.duration, max(round(timeline.duration / _STRETCHES[stretch]), 1) + 1)
    edges = _on_the_axis(timeline, timeline.seconds_at(played))
    rate = shown_as(sizing.model, "supply", timeline.mean(timeline.supply))
    for name, rates, colour in (("supply", timeline.supply, GREEN), ("demand", timeline.demand, "black")):
        so_far = np.interp(played, timeline.played, np.append(0, np.cumsum(rates * timeline.lengths)))
        ax.stairs(np.diff(so_far) / np.diff(played) / rate.size, edges, baseline=None, color=colour, label=name)
    ax.set_ylabel(rate.name.replace("$", r"\$"))
    ax.set_ylim(bottom=0)
    _plain_numbers(ax)
    _axis_of_time(timeline, timeline.starts[0], timeline.end, ax, ticks=14)


def _draw_years(sizing: Sizing, evidence: StoreEvidence, ax: Axes) -> None:
    unit = shown_as(sizing.model, sizing.vary, sizing.value)
    needs = np.array([math.nan if year.need is None else year.need for year in evidence.years]) / unit.size
    places = np.arange(len(needs))
    ax.bar(places, needs, color=SKY, label="the year by itself")
    if np.isnan(needs).any():
        lacking = places[np.isnan(needs)]
        ax.plot(lacking, 0 * lacking, ls="none", marker="x", color=RED, clip_on=False, label="none suffices")
    ax.axhline(sizing.value / unit.size, color="black", lw=1, ls="--", label="whole record")
    stride = math.ceil(len(needs) / (_NAMED_SPLIT_YEARS if "/" in evidence.years[0].name else _NAMED_YEARS))
    ax.set_xticks(places[::stride], [year.name for year in evidence.years[::stride]])
    ax.set(ylabel=_label(sizing.vary, unit), ylim=(0, None))
    _plain_numbers(ax)
    legend_above(ax)


def _draw_reliability(sizing: Sizing, curve: Curve, volume: Shown, ax: Axes) -> None:
    is_for_a_loss = sizing.measure.startswith(("loss", "p_full"))
    for name in [name for name in curve.y if is_for_a_loss == (name == "loss_fraction")]:
        label, colour, line = _SHARES[name]
        ax.plot(curve.x / volume.size, 100 * (1 - curve.y[name]), color=colour, ls=line, label=f"% {label}")
    ax.axvline(curve.own / volume.size, color="black", lw=0.8, ls=":", label="this store")
    ax.set(xlabel=_label("buffer", volume), ylabel="reliability (%)", xlim=(0, None))
    _plain_numbers(ax)
    ax.legend(frameon=False, fontsize="small", loc="lower right")


def _draw_trade(sizing: Sizing, curve: Curve, volume: Shown, ax: Axes) -> None:
    unit = shown_as(sizing.model, curve.key, curve.own)
    buffers = curve.y["buffer"] / volume.size
    ax.plot(curve.x / unit.size, buffers, color=BLUE, label="meets the target")
    if sizing.model.top < math.inf:
        ax.plot(curve.own / unit.size, sizing.model.top / volume.size, "o", color="black", label="this store")
    ax.set(xlabel=_label(curve.name, unit), ylabel=_label("least buffer", volume))
    if spans_decades(buffers) and 0 not in buffers:
        log_axis(ax, "y")
    else:
        ax.set_ylim(bottom=0)
    _plain_numbers(ax)
    legend_above(ax)


def _plain_numbers(ax: Axes) -> None:
    """An x axis without a label has dates or names."""
    plain_numbers(ax, "y")
    if ax.get_xlabel() and ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(6))
        plain_numbers(ax, "x")


def _table_of_reliability(curve: Curve, volume: Shown) -> dict[str, Any]:
    header = [_label("buffer", volume), *curve.y]
    words = ["buffer", "demand unmet", "rows short" if "failed_steps" in curve.y else "time short", "supply spilt"]
    rows = np.column_stack([curve.x, *curve.y.values()])
    is_shown = (curve.x == curve.own) | (np.cumsum(curve.x != curve.own) % _TABLE_STRIDE == 1)
    cells = [[volume(size, "up"), *(f"{100 * share:.3g}%" for share in shares)] for size, *shares in rows[is_shown]]
    rows[:, 0] /= volume.size
    return {"header": words, "rows": cells, "csv": _attached(header, rows)}


def _table_of_trade(sizing: Sizing, curve: Curve, volume: Shown) -> dict[str, Any]:
    unit = shown_as(sizing.model, curve.key, curve.own)
    rows = np.column_stack([curve.x, curve.y["buffer"]])
    cells = [[unit(x), "none suffices" if math.isnan(y) else volume(y, "up")] for x, y in rows[::_TABLE_STRIDE]]
    csv = _attached([_label(curve.key, unit), _label("buffer", volume)], rows / [unit.size, volume.size])
    return {"header": [curve.name, "least buffer"], "rows": cells, "csv": csv}


def _attached(header: list[str], rows: Array) -> str:
    import pandas as pd

    return data_address(csv_text(pd.DataFrame(rows, columns=header)), "text/csv")
