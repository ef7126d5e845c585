"""The compiled steps of a path with jumps and noise. `_reference` defines them, and draws in the same order."""

import math
from typing import Any, NamedTuple

import numpy as np

from fluidq._jit import borrowing_kernel, inline_kernel, kernel
from fluidq._types import Array
from fluidq.simulate._sojourns import SNAP
from fluidq.simulate.compiled.stepwise import PLAIN, TOP, Flow, Stage, begin_next_path, move, press
from fluidq.simulate.compiled.walks import Choices, choose
from fluidq.simulate.levy import brownian
from fluidq.simulate.levy._steps import FINEST_EXTREME, JUMP, NOISY, POOL, STAYS_BETWEEN_READINGS, STRAIGHT
from fluidq.simulate.levy.brownian import DECAYS

NONE = -1  # the first row of a matrix that the model does not have

_bridge_extremes = kernel(brownian.bridge_extremes)
_least_rate = kernel(brownian.least_rate)
_longest_step = kernel(brownian.longest_step)
_passage_time = kernel(brownian.passage_time)
_wiener_hopf = kernel(brownian.wiener_hopf)

# How the level moves in one state and regime, and the `row` of its events in the table, with their mean `stay`.
MOTION = np.dtype(
    [("net", float), ("inflow", float), ("outflow", float), ("variance", float), ("row", int), ("stay", float)]
)
# What lies ahead of a path: the draw that will pick its next event, a jump to be made, and the next reading of noise.
AHEAD = np.dtype([("uniform", float), ("jump", float), ("to_reading", float)])


class Driver(NamedTuple):
    """The events of all matrices in one `table`, the MOTION of each regime and state, and the ends' first rows."""

    table: Choices
    motions: Array
    empty_generator: int
    full_generator: int
    on_empty: int
    on_full: int


@borrowing_kernel
def play(
    stage: Stage, states: Array, driver: Driver, ahead: Any, sizes: Array, used: Array, grain: float, rng: Any
) -> int:
    """Log steps until the log is full, the paths are over or a pool of `sizes` is `used` up. Return their number."""
    bands, top, first_regime, aim, walker, outcomes, log = stage
    table, motions = driver.table, driver.motions
    size = motions.shape[1]
    count = 0
    is_spent = False
    while count < len(log) and not is_spent:
        if walker.is_over:
            if not begin_next_path(walker, outcomes, aim, top, first_regime):
                break
            walker.state = states[walker.path]
            ahead.jump = 0.0
            ahead.to_reading = 1.0
            continue
        outcome = outcomes[walker.path]
        step = log[count]
        count += 1
        if ahead.jump != 0:
            regime = walker.regime
            cut = _shift(walker, bands, top, ahead.jump, step)
            _fill(step, JUMP, walker, outcome, top, Flow(0.0, 0.0, 0.0), 0.0, 0.0, ahead.jump, cut)
            step.switches = max(walker.regime - regime, 0)
            ahead.jump = 0.0
        else:
            if walker.left == 0:
                walker.left = rng.standard_exponential()
                ahead.uniform = rng.random()
                outcome.sojourns += 1
            state, regime = walker.state, walker.regime
            here, band = motions[regime, state], bands[regime]
            is_on_threshold = band.ceiling == PLAIN and walker.anchor == band.high and walker.offset == 0
            is_pressing_on = is_on_threshold and (here.variance > 0 or here.net > 0)
            above = motions[regime + is_pressing_on, state]
            if is_pressing_on and (above.variance > 0 or (here.variance > 0 and above.net < 0)):
                row = _from_threshold(walker, bands, top, aim, outcome, here, above, step, rng)
            elif here.variance > 0 and not is_pressing_on:
                row = _noisy(walker, bands, top, aim, outcome, here, ahead, grain, step, rng)
            else:
                flow = Flow(here.net, here.inflow, here.outflow)
                if is_pressing_on:
                    below = flow if here.variance == 0 else Flow(1.0, 0.0, 0.0)
                    flow = press(walker, below, Flow(above.net, above.inflow, above.outflow))
                row = motions[walker.regime, state].row
                if outcome.level == 0 and here.net <= 0 and driver.empty_generator != NONE:
                    row = driver.empty_generator + state
                elif outcome.room == 0 and here.net >= 0 and driver.full_generator != NONE:
                    row = driver.full_generator + state
                _straight(walker, bands[walker.regime], top, aim, outcome, flow, table.stay[row], step)
                step.switches = max(walker.regime, step.regime) - regime
            if walker.left == 0:
                column = choose(table, row, ahead.uniform)
                stream = column // size - 1
                walker.state = column - (stream + 1) * size
                if stream >= 0:
                    ahead.jump = sizes[stream, used[stream]]
                    used[stream] += 1
                    is_spent = used[stream] == POOL
        if driver.on_empty != NONE and step.level == 0 < outcome.level:
            walker.state = choose(table, driver.on_empty + walker.state, rng.random())
        elif driver.on_full != NONE and step.room == 0 < outcome.room:
            walker.state = choose(table, driver.on_full + walker.state, rng.random())
        _observe(walker, outcome, aim, step)
    return count


@kernel
def _straight(walker: Any, band: Any, top: float, aim: Any, outcome: Any, flow: Flow, stay: float, step: Any) -> None:
    regime = walker.regime
    time = walker.left * stay
    move(walker, band, top, flow, min(time, aim.cutoff - outcome.time), step)
    walker.left = (time - step.duration) / stay
    rise = flow.net * step.duration
    is_held = outcome.level == step.level == 0 or outcome.room == step.room == 0
    _fill(step, STRAIGHT, walker, outcome, top, flow, step.duration, step.duration, rise, rise if is_held else 0.0)
    step.regime = regime


@inline_kernel
def _noisy(
    walker: Any,
    bands: Array,
    top: float,
    aim: Any,
    outcome: Any,
    here: Any,
    ahead: Any,
    grain: float,
    step: Any,
    rng: Any,
) -> int:
    regime = walker.regime
    band = bands[regime]
    down = walker.offset - (band.low - walker.anchor)
    up = (band.high - walker.anchor) - walker.offset
    height = min(down + up, _to_extremes(outcome, aim, top, down, up, here.variance, here.stay))
    spacing = grain * min(
        _longest_step(height, here.net, here.variance), STAYS_BETWEEN_READINGS * here.stay, aim.cutoff
    )
    to_event = walker.left * here.stay
    to_reading = ahead.to_reading * spacing
    time = min(to_event, aim.cutoff - outcome.time, to_reading)
    rise = here.net * time + math.sqrt(here.variance * time) * rng.standard_normal()
    least, most = _bridge_extremes(rise, here.variance * time, rng.random())

    cut = 0.0
    falls = least <= -down
    if not falls and most < up:
        walker.offset += rise
    elif (regime == 0 and not aim.stops_at_empty) if falls else (band.ceiling == TOP and not aim.stops_at_full):
        extreme = least if falls else most
        cut = _shift(walker, bands, top, extreme, step)
        cut += _shift(walker, bands, top, rise - extreme, step)
    else:
        way = -down if falls else up
        passage = _passage_time(abs(way), abs(rise - way) / time, here.variance, rng.standard_normal(), rng.random())
        time, rise = time * passage / (time + passage), way
        least, most = min(way, 0.0), max(way, 0.0)
        _shift(walker, bands, top, way, step)

    walker.left = (to_event - time) / here.stay
    is_read = time == to_reading
    ahead.to_reading = 1.0 if is_read else (to_reading - time) / spacing
    flow = Flow(here.net, here.inflow, here.outflow)
    _fill(step, NOISY, walker, outcome, top, flow, time, spacing if is_read else 0.0, rise, cut)
    step.switches = max(walker.regime - regime, 0)
    step.lowest = min(step.lowest, outcome.level + max(least, -down))
    step.highest = max(step.highest, min(outcome.level + min(most, up), top))
    return int(here.row)


@kernel
def _from_threshold(
    walker: Any, bands: Array, top: float, aim: Any, outcome: Any, below: Any, above: Any, step: Any, rng: Any
) -> int:
    band = bands[walker.regime]
    events_above = above if above.variance > 0 else below
    height_above = bands[walker.regime + 1].high - band.high
    lower = _side(outcome, aim, top, band.high - band.low, -below.net, below.variance, below.stay, rng)
    upper = _side(outcome, aim, top, height_above, above.net, above.variance, events_above.stay, rng)
    rises = upper[0] < lower[0]
    push, mean_rise, speed, rate = upper if rises else lower
    other_speed = lower[2] if rises else upper[2]
    ringing, other, events = (above, below, events_above) if rises else (below, above, below)

    distance = mean_rise * rng.standard_exponential()
    time = _passage_time(push + distance, speed, ringing.variance, rng.standard_normal(), rng.random())
    time += _passage_time(push, other_speed, other.variance, rng.standard_normal(), rng.random())
    if rng.random() * rate * events.stay < 1:
        walker.left = 0.0
    rise = distance if rises else -distance
    _shift(walker, bands, top, rise, step)
    flow = Flow(ringing.net, ringing.inflow, ringing.outflow)
    _fill(step, NOISY, walker, outcome, top, flow, min(time, aim.cutoff - outcome.time), 1 / rate, rise, 0.0)
    return int(events.row)


@kernel
def _side(
    outcome: Any, aim: Any, top: float, height: float, drift: float, variance: float, stay: float, rng: Any
) -> tuple[float, float, float, float]:
    """Return a side's push until its clock rings, its mean rise, its speed, and the rate of that clock."""
    height = min(height, _to_extremes(outcome, aim, top, 0.0, 0.0, variance, stay))
    rate = 1 / stay + _least_rate(height, drift, variance) + DECAYS / (aim.cutoff - outcome.time)
    mean_push, mean_rise, speed = _wiener_hopf(drift, variance, rate)
    return mean_push * rng.standard_exponential(), mean_rise, speed, rate


@kernel
def _to_extremes(outcome: Any, aim: Any, top: float, down: float, up: float, variance: float, stay: float) -> float:
    if aim.cutoff == math.inf or aim.stops_at_empty or aim.stops_at_full:
        return math.inf
    finest = FINEST_EXTREME * math.sqrt(variance * min(stay, aim.cutoff))
    to_highest = outcome.highest - outcome.level + down if outcome.highest < top else math.inf
    to_lowest = outcome.level - outcome.lowest + up if outcome.lowest > 0 else math.inf
    return float(max(min(to_highest, to_lowest), finest))


@inline_kernel
def _shift(walker: Any, bands: Array, top: float, volume: float, scratch: Any) -> float:
    sign = math.copysign(1.0, volume)
    left = abs(volume)
    while left > 0 and walker.offset != (top if volume > 0 else 0.0) - walker.anchor:
        band = bands[walker.regime]
        if volume > 0 and band.ceiling == PLAIN and walker.anchor == band.high and walker.offset == 0:
            walker.regime += 1
        move(walker, bands[walker.regime], top, Flow(sign, 0.0, 0.0), left, scratch)
        left -= scratch.duration
    return sign * left


@kernel
def _fill(
    step: Any,
    kind: int,
    walker: Any,
    before: Any,
    top: float,
    flow: Flow,
    duration: float,
    weight: float,
    rise: float,
    cut: float,
) -> None:
    step.kind = kind
    step.state = walker.state
    step.regime = walker.regime
    step.switches = 0
    step.duration = duration
    step.weight = weight
    step.net, step.inflow, step.outflow = flow
    step.rise = rise
    step.lost = max(cut, 0.0)
    step.short = max(-cut, 0.0)
    step.level = walker.anchor + walker.offset
    step.room = (top - walker.anchor) - walker.offset
    step.lowest = min(before.level, step.level) if cut >= 0 else 0.0
    step.highest = max(before.level, step.level) if cut <= 0 else top


@kernel
def _observe(walker: Any, outcome: Any, aim: Any, step: Any) -> None:
    outcome.empty_time += step.weight * (outcome.level == step.level == 0)
    outcome.time += step.duration
    outcome.level = step.level
    outcome.room = step.room
    outcome.lowest = min(outcome.lowest, step.lowest)
    outcome.highest = max(outcome.highest, step.highest)
    outcome.lost += step.lost
    outcome.pieces += 1
    is_late = outcome.time >= (1 - SNAP) * aim.cutoff
    has_arrived = (aim.stops_at_empty and step.level == 0) or (aim.stops_at_full and step.room == 0)
    walker.is_over = is_late or has_arrived or outcome.pieces >= aim.most_pieces
