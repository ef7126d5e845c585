"""The buffer: its regimes as bands of levels, and one straight piece of a path through them."""

from typing import Any, NamedTuple

import numpy as np

from fluidq._jit import kernel
from fluidq._types import Array
from fluidq.models import ROUNDING, FluidModel
from fluidq.simulate._sojourns import OUTCOME, SNAP, Aim, Pieces

# What lies at the high end of a band: the top, a plain threshold, or the start of a regime with `until`.
TOP, PLAIN, LATCH = range(3)

# The levels through which a regime lasts. With hysteresis, bands overlap.
_BAND = np.dtype(
    [
        ("low", float),
        ("high", float),
        ("ceiling", np.int64),
        ("falls_to", np.int64),  # the regime in force once the level has fallen to `low`
        ("capacity", float),
    ]
)

_WHOLE_NUMBERS = ("state", "regime", "switches")
PIECE = np.dtype([(name, np.int64 if name in _WHOLE_NUMBERS else float) for name in Pieces._fields])

# The path in progress. Its level is anchor + offset, so that small steps away from a high level are not lost.
WALKER = np.dtype(
    [
        ("path", np.int64),
        ("is_over", bool),
        ("regime", np.int64),
        ("anchor", float),  # the start, or the end of a band that the level touched last
        ("offset", float),
        ("state", np.int64),  # the driver's, in the sojourn in progress
        ("left", float),  # what remains of that sojourn
        ("rate", float),  # the input of sources or servers in it, or else its net rate
    ],
    align=True,
)


class Stage(NamedTuple):
    """What every loop works on: the buffer, the Aim of its paths, an OUTCOME for each, and a log to fill."""

    bands: Array
    top: float
    first_regime: int
    aim: Any
    walker: Any
    outcomes: Array
    log: Array

    def is_finished(self) -> bool:
        """Whether the last path is over."""
        return bool(self.walker["is_over"] and self.walker["path"] + 1 == len(self.outcomes))


class Flow(NamedTuple):
    """The rates of one state in one regime."""

    net: float
    inflow: float
    outflow: float


def bands_of(model: FluidModel) -> Array:
    """Return a band for each regime that can be in force; one with a plain threshold at the top never is."""
    settings = [each for each in model.settings if each.has_begun_at(model.top)]
    bands = np.zeros(len(settings), _BAND)
    for regime, setting in enumerate(settings):
        band = bands[regime]
        low = max(setting.above if setting.until is None else setting.until, 0.0)
        lasting = [lower for lower in range(regime) if not settings[lower].has_ended_at(low)]
        band["low"] = low
        band["falls_to"] = max(lasting, default=0)
        band["capacity"] = setting.capacity
        if regime + 1 == len(settings):
            band["high"] = model.top
            band["ceiling"] = TOP
        else:
            band["high"] = settings[regime + 1].above
            band["ceiling"] = PLAIN if settings[regime + 1].until is None else LATCH
    return bands


def stage_of(model: FluidModel, aim: Aim, paths: int, log: Array) -> Stage:
    """Line up so many paths."""
    walker = np.zeros(1, WALKER)[0]
    walker["path"] = -1
    walker["is_over"] = True
    outcomes = np.zeros(paths, OUTCOME)
    return Stage(bands_of(model), float(model.top), model.first_regime(aim.level), aim, walker, outcomes, log)


@kernel
def begin_next_path(walker: Any, outcomes: Array, aim: Any, top: float, regime: int) -> bool:
    """Put the level at its start, or return False if no path is left. The first sojourn is still to be drawn."""
    if walker.path + 1 == len(outcomes):
        return False
    walker.path += 1
    outcome = outcomes[walker.path]
    walker.regime = regime
    walker.anchor = aim.level
    walker.offset = 0.0
    walker.left = 0.0
    outcome.level = outcome.highest = outcome.lowest = aim.level
    outcome.room = top - aim.level
    walker.is_over = _is_over(outcome, aim)
    return True


@kernel
def is_pressing(walker: Any, band: Any, rate: float) -> bool:
    """Whether the level is at a plain threshold, and would rise at the `rate` of the regime below it."""
    is_there = walker.anchor == band.high and walker.offset == 0
    return bool(is_there and band.ceiling == PLAIN and rate > 0 and walker.left > 0)


@kernel
def press(walker: Any, below: Flow, above: Flow) -> Flow:
    """Return the flow of a level that presses on a threshold: it enters the regime above, or it is held.

    Held, it mixes the two regimes' flows, in the shares that make its net rate 0.
    """
    if above.net > 0:
        walker.regime += 1
        return above
    share_below = -above.net / (below.net - above.net)
    through = above.outflow + share_below * (below.outflow - above.outflow)
    return Flow(0.0, through, through)


@kernel
def move(walker: Any, band: Any, top: float, flow: Flow, time: float, piece: Any) -> bool:
    """Move the level for `time`, or until it arrives at an end of its band. Fill `piece`, and say whether it arrived.

    An arrival within rounding of the end of `time` takes all of it.
    """
    step = flow.net * time
    rises = step > 0
    end = band.high if rises else band.low
    way = (end - walker.anchor) - walker.offset
    is_held = way == 0 and (rises or walker.regime == 0)
    beyond = (walker.offset + step) - (end - walker.anchor)  # where a free step would stop, from that end
    overshoot = beyond if rises else -beyond
    slack = SNAP * abs(step)
    arrives = step != 0 and not is_held and overshoot >= -slack

    piece.duration = way / flow.net if arrives and overshoot > slack else time
    piece.state = walker.state
    piece.net = flow.net
    piece.inflow = flow.inflow
    piece.outflow = flow.outflow
    piece.regime = walker.regime
    if arrives:
        walker.anchor = end
        walker.offset = 0.0
        if not rises:
            walker.regime = band.falls_to
        elif band.ceiling == LATCH:
            walker.regime += 1
            piece.switches += 1
    elif not is_held:
        walker.offset += step
    piece.level = walker.anchor + walker.offset
    piece.room = (top - walker.anchor) - walker.offset
    return bool(arrives)


@kernel
def drain(walker: Any, bands: Array, top: float, piece: Any) -> None:
    """Make the next piece of a sojourn at the driver's `walker.rate`."""
    regime = walker.regime
    flow = _served(walker.rate, bands[regime].capacity)
    if is_pressing(walker, bands[regime], flow.net):
        flow = press(walker, flow, _served(walker.rate, bands[regime + 1].capacity))
    piece.switches = walker.regime - regime
    move(walker, bands[walker.regime], top, flow, walker.left, piece)
    walker.left = max(walker.left - piece.duration, 0.0)


@kernel
def _served(rate: float, capacity: float) -> Flow:
    """Sources and servers give their input. A kind without a capacity, which is then NaN, gives its net rate."""
    if np.isnan(capacity):
        return Flow(rate, 0.0, 0.0)
    net = rate - capacity
    return Flow(net if abs(net) > ROUNDING * rate else 0.0, rate, capacity)


@kernel
def observe(walker: Any, outcome: Any, aim: Any, piece: Any) -> None:
    """Add a piece to its path's outcome, as far as it lies before the cutoff."""
    was_empty = outcome.level == 0 and piece.level == 0
    was_full = outcome.room == 0 and piece.room == 0
    time = aim.cutoff - outcome.time
    if piece.duration <= time + SNAP * aim.cutoff:
        time = piece.duration
        outcome.level = piece.level
        outcome.room = piece.room
    elif not (was_empty or was_full):
        outcome.level += piece.net * time
        outcome.room -= piece.net * time
    outcome.time += time
    outcome.highest = max(outcome.highest, outcome.level)
    outcome.lowest = min(outcome.lowest, outcome.level)
    outcome.empty_time += time * was_empty
    outcome.lost += time * was_full * max(piece.net, 0.0)
    outcome.pieces += 1
    walker.is_over = _is_over(outcome, aim)


@kernel
def _is_over(outcome: Any, aim: Any) -> bool:
    is_late = outcome.time >= (1 - SNAP) * aim.cutoff
    has_emptied = aim.stops_at_empty and outcome.level == 0
    has_filled = aim.stops_at_full and outcome.room == 0
    return bool(is_late or has_emptied or has_filled or outcome.pieces >= aim.most_pieces)
