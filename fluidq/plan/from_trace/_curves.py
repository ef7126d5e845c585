"""The curves that show an answer from a trace: its level, its loss against the buffer, and capacity against buffer."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fluidq._errors import FluidqError
from fluidq._quantities import Quantity
from fluidq._search import ACCURACY, Reading, Span, find_edge
from fluidq._types import Array
from fluidq.analytic import solve
from fluidq.plan._directions import LOSSES
from fluidq.plan._sizing import Evidence, Sizing

_COLUMNS = 700  # stretches of the trace that are drawn: about one for each pixel
_BUFFERS = 41
_CAPACITIES = 12
_BEYOND = 1.15  # the buffers drawn go this far past the largest of interest
_MODEL_IN_VIEW = 10.0  # a model that needs more than this many times the trace's buffer is drawn only so far
_LOADS = (0.95, 0.3)  # the capacities drawn span at least these loads, up to the trace's peak
_BELOW_TARGET = 30.0  # the axis of losses reaches this factor under the target
_LEAST_SHARE = 1e-4  # stands for a target of 0 on that axis
_AS_DRAWN = 1e-2  # a loss this near to the target, relatively, moves a buffer by less than a pixel

Loss = Callable[[float, float], float]  # of a capacity and a buffer


class History(NamedTuple):
    """For stretches of the trace that begin at `times`: the highest and the mean rate, and the level's extremes."""

    times: Array
    peak_rates: Array
    mean_rates: Array
    lowest: Array
    highest: Array


class Pair(NamedTuple):
    """A curve over `x`, by the `replay` and by the fitted `model`. It is NaN where there is no value."""

    x: Array
    replay: Array
    model: Array


class Curves(NamedTuple):
    """`losses` is the `measure` against the buffer, and `trade` the buffer that meets the target against capacity.

    `least_loss` is the lower end of an axis of losses.
    """

    measure: str
    least_loss: float
    history: History
    losses: Pair
    trade: Pair


def curves_of(sizing: Sizing, evidence: Evidence) -> Curves:
    """Compute the curves of a sizing from a trace. A target on a tail is drawn as one on the share lost."""
    played = evidence.played
    measure = sizing.measure if sizing.measure in LOSSES else "loss_fraction"
    replayed = partial(played.replay.measure, measure)

    def modelled(capacity: float, buffer: float) -> float:
        model = sizing.model.replace(output_rates=capacity, buffer=buffer)
        return Quantity(measure).of(solve(model)).value

    buffers = _buffers(sizing, evidence)
    losses = Pair(
        x=buffers,
        replay=_each(partial(replayed, played.capacity), buffers),
        model=_each(partial(modelled, played.capacity), buffers),
    )
    capacities = _capacities(evidence)
    stable = capacities > played.replay.mean_rate
    needs = partial(played.replay.least_buffer, target=sizing.target, name=measure, noise=_AS_DRAWN * sizing.target)
    trade = Pair(x=capacities, replay=_each(needs, capacities), model=np.full(len(capacities), math.nan))
    if sizing.target > 0:
        trade.model[stable] = _least_buffers(modelled, capacities[stable], sizing.target, buffers[-1])
    target = sizing.target or _LEAST_SHARE * (played.replay.mean_rate if measure == "loss_rate" else 1)
    return Curves(measure, target / _BELOW_TARGET, _history(evidence), losses, trade)


def _history(evidence: Evidence) -> History:
    """Each stretch holds whole rows: about as many as begin within one pixel."""
    played = evidence.played
    replay = played.replay
    starts = replay.starts
    firsts = np.unique(np.searchsorted(starts, np.linspace(0, starts[-1], _COLUMNS)))
    firsts = firsts[(starts[firsts] < replay.duration) | (firsts == 0)]
    times = np.append(starts[firsts], replay.duration)
    _, lowest, highest, volumes = replay.stretches(firsts, played.capacity, played.buffer)
    means = volumes / np.diff(times)
    return History(times, np.maximum(np.maximum.reduceat(replay.rates, firsts), means), means, lowest, highest)


def _buffers(sizing: Sizing, evidence: Evidence) -> Array:
    """Buffers from 0 to past the answer, with more of them where the replay's loss plunges to 0."""
    played = evidence.played
    lossless = played.replay.peak(played.capacity)
    marked = [played.buffer] if played.buffer < math.inf else []
    largest = max([lossless, *marked]) or played.replay.mean_row
    if sizing.vary == "buffer" and evidence.model_need is not None:
        largest = max(largest, min(evidence.model_need, _MODEL_IN_VIEW * largest))
    even = np.linspace(0, _BEYOND * largest, _BUFFERS)
    plunge = lossless * (1 - np.geomspace(1, 1e-4, _BUFFERS // 2))
    return np.unique(np.concatenate([even, plunge, [lossless], marked]))


def _capacities(evidence: Evidence) -> Array:
    played = evidence.played
    mean = played.replay.mean_rate
    peak = math.inf if played.replay.packets.any() else float(played.replay.rates.max())
    heavy, light = _LOADS
    least = min(mean / heavy, max(played.capacity, _LEAST_SHARE * mean))
    most = max(min(mean / light, peak), _BEYOND * played.capacity, _BEYOND * least)
    return np.union1d(np.geomspace(least, most, _CAPACITIES), [max(played.capacity, least)])


def _each(function: Callable[[float], float], values: Array) -> Array:
    results = []
    for value in values.tolist():
        try:
            results.append(function(value))
        except FluidqError:
            results.append(math.nan)
    return np.array(results)


def _least_buffers(loss: Loss, capacities: Array, target: float, start: float) -> Array:
    """Return the buffer that meets the target at each capacity. Each search starts from the last answer."""

    negligible = ACCURACY * start

    def least(capacity: float) -> float:
        nonlocal start
        if loss(capacity, negligible) <= target:
            return 0.0
        edge = find_edge(lambda buffer: Reading(loss(capacity, buffer), _AS_DRAWN * target), target, Span(start=start))
        start = edge.meets or start
        return math.nan if edge.meets is None else edge.meets

    return _each(least, capacities)
