"""What both engines share: the log of a path's steps, the rates of the driver's events, and the sizes of jumps."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.models import MarkovFluid
from fluidq.simulate._draws import draw
from fluidq.simulate._starts import jump_rates

STRAIGHT, JUMP, NOISY = range(3)  # the kinds of step
POOL = 4096  # sizes of one law that are drawn at a time
STAYS_BETWEEN_READINGS = 2.0  # at most, in the mean: a noisy level is read about as often as its driver moves
# Of the noise's standard deviation over a mean stay. A highest or lowest level that is nearer than this to the end or
# threshold behind it may be off by a part of it. Few are: the path would have to stay there for its whole time.
FINEST_EXTREME = 0.002


class Step(NamedTuple):
    """One step of a path: a straight piece, a jump, or a stretch of noise.

    `level` and the `room` above it are those at its end, and `lowest` and `highest` its extremes. `rise` is the change
    that the level would have made without the ends, which cut off `lost` and `short`.

    A time average gives the step its `weight`. That is the duration of a straight piece. Noise is read at the ticks of
    a clock that owes nothing to the path: a noisy step that ends at one weighs the mean time between them, on its last
    level and `regime`, and any other weighs 0.
    """

    kind: int
    state: int
    regime: int
    switches: int
    duration: float
    weight: float
    net: float
    inflow: float
    outflow: float
    rise: float
    lost: float
    short: float
    level: float
    room: float
    lowest: float
    highest: float


STEP = np.dtype(list(Step.__annotations__.items()))


def event_rates(model: MarkovFluid, generator: Array) -> Any:
    """Return the rates of the events in each state, as a matrix with n (1 + streams) columns.

    Column j is the move to state j that the generator makes. Column (1 + k) n + j is a jump of stream k that ends in j.
    """
    rates = np.hstack([np.maximum(generator, 0), *(stream.rates for stream in model.jump_streams)])
    if not rates.any():  # events must go on all the same, and had best be as far apart as the level has memory
        np.fill_diagonal(rates, 1 / _time_scale(model))
    return jump_rates(rates)


def _time_scale(model: MarkovFluid) -> float:
    """Return about the time that the level takes to cross the buffer, to reach 0 from its start, or to turn back."""
    speed = float(np.abs(model.settings[-1].net).max())
    variance = max(float(setting.variances.max()) for setting in model.settings)
    start = 0.0 if model.start is None else model.start.level
    height = model.top if model.top < math.inf else max(start, *model.thresholds, variance / speed if speed else 0.0)
    return height**2 / (variance + speed * height) or model.horizon or 1.0


def pools_of_sizes(model: MarkovFluid, rng: np.random.Generator) -> list[Iterator[Array]]:
    """Return the endless pools of signed sizes of each stream of jumps. Each is drawn on a stream of its own."""

    def pools(sign: int, law: Any, own: np.random.Generator) -> Iterator[Array]:
        while True:
            yield sign * draw(law, own, POOL)

    streams = model.jump_streams
    return [pools(each.sign, each.size, own) for each, own in zip(streams, rng.spawn(len(streams)), strict=True)]
