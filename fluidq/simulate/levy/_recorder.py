"""The compiled engine's sums of the steps of a path. `_path` defines them."""

from typing import NamedTuple

import numpy as np

from fluidq._jit import summing_kernel
from fluidq._types import Array
from fluidq.models import MarkovFluid
from fluidq.simulate._counted import Counted, Reading
from fluidq.simulate._sojourns import ROW
from fluidq.simulate.compiled import Periods, Trajectory
from fluidq.simulate.compiled.tallies import add, add_atom, add_spreads
from fluidq.simulate.levy._compiled import BLOCK
from fluidq.simulate.levy._steps import JUMP, NOISY, STRAIGHT

_DRIFT, _LEVEL, _REGIME, _SWITCH_RATE = (ROW[name] for name in ("drift", "level", "regime", "switch_rate"))
_FULL, _LOSS_RATE, _LOSS_FRACTION = (ROW[name] for name in ("p_full", "loss_rate", "loss_fraction"))
_EMPTY, _SHORT_RATE, _SHORT_FRACTION = (ROW[name] for name in ("p_empty", "shortfall_rate", "shortfall_fraction"))
_SHORT = ROW["p_shortfall"]


class _Columns(NamedTuple):
    """The level is read with `weights` from `firsts` on. Only a straight step has a `net`, and no `lost`."""

    weights: Array
    firsts: Array
    duration: Array
    net: Array
    jump: Array
    lost: Array


class Recorder:
    """Adds blocks of steps, one after another, to the sums of their batches."""

    def __init__(self, model: MarkovFluid, level: float, counted: Counted) -> None:
        self._counted = counted
        self._regimes = len(model.settings)
        self._periods = None if model.why_not("busy_period") else Periods(level, most_sojourns=BLOCK)
        self._space = np.empty((len(_Columns._fields) + len(Trajectory._fields), BLOCK + 1))
        self._last = level, model.top - level

    @property
    def level(self) -> float:
        """The level after the last step."""
        return self._last[0]

    def record(self, steps: Array, sums: Array) -> None:
        """Add up to BLOCK steps."""
        count, points = len(steps), self._counted.points
        *columns, levels, rooms, moving = self._space
        self._steps = steps
        self._columns = _Columns(*(column[:count] for column in columns))
        trajectory = Trajectory(levels[: count + 1], rooms[: count + 1], moving[:count])
        levels[0], rooms[0] = self._last
        _record_averages(steps, self._regimes, trajectory, self._columns, points, sums)
        self._last = levels[count], rooms[count]
        if self._periods is not None:
            _, _, duration, net, jump, lost = self._columns
            self._periods.record(duration, net, trajectory, points, sums, (jump, lost))

    def add_quantities(self, sums: Array) -> None:
        """Add the moments, transforms and joint laws of the steps that were recorded last."""
        steps, (weights, firsts, *_) = self._steps, self._columns
        for name in dict.fromkeys(quantity.measure for quantity in self._counted.quantities):
            if name in ("level", "regime"):
                lasts = steps[name].astype(float)
                starts = firsts if name == "level" else lasts
                low, high = np.minimum(starts, lasts), np.maximum(starts, lasts)
                reading = Reading(np.arange(len(steps)), weights, low, high, steps["state"])
            else:
                assert self._periods is not None
                reading = Reading.of_values(self._periods.values(name))
            self._counted.add_quantities(sums, name, reading)


@summing_kernel
def _record_averages(
    steps: Array, regimes: int, trajectory: Trajectory, columns: _Columns, points: Array, sums: Array
) -> None:
    """Add the measures that are averages over time, and fill the `trajectory` and the `columns`."""
    levels, rooms, moving = trajectory
    weights, firsts, durations, nets, jumps, losses = columns
    in_regime = np.zeros(regimes)
    time = rise = offered = demanded = empty = full = short = lost = unmet = switches = 0.0
    for i in range(len(steps)):
        step = steps[i]
        is_straight = step.kind == STRAIGHT
        is_empty = levels[i] + step.level == 0
        is_full = rooms[i] + step.room == 0
        jump = step.rise * (step.kind == JUMP)
        time += step.weight
        rise += step.rise
        offered += step.inflow * step.weight + max(jump, 0.0)
        demanded += step.outflow * step.weight + max(-jump, 0.0)
        empty += step.weight * is_empty
        full += step.weight * is_full
        short += step.weight * is_empty * (step.short > 0)
        lost += step.lost
        unmet += step.short
        switches += step.switches
        in_regime[step.regime] += step.weight

        weights[i] = step.weight
        firsts[i] = step.level if step.kind == NOISY else levels[i]
        levels[i + 1] = step.level
        rooms[i + 1] = step.room
        moving[i] = step.duration * (not (is_empty | is_full))
        durations[i] = step.duration
        nets[i] = step.net * is_straight
        jumps[i] = jump
        losses[i] = step.lost * (not is_straight)
    add(sums[_DRIFT], time, rise)
    add(sums[_EMPTY], time, empty)
    add(sums[_FULL], time, full)
    add(sums[_SHORT], time, short)
    add(sums[_LOSS_RATE], time, lost)
    add(sums[_SHORT_RATE], time, unmet)
    add(sums[_LOSS_FRACTION], offered, lost)
    add(sums[_SHORT_FRACTION], demanded, unmet)
    add(sums[_SWITCH_RATE], time, switches)
    add_spreads(sums[_LEVEL], points[_LEVEL], weights, firsts, levels[1:])
    for regime in range(regimes):
        add_atom(sums[_REGIME], points[_REGIME], float(regime), in_regime[regime])
