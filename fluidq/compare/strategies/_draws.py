"""The draws that all strategies share. Each list of options starts with the plainest, towards which a model shrinks."""

import math
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
from hypothesis import strategies as st

from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq.models import Model

T = TypeVar("T")
_STABLE_LOADS = (0.5, 0.7, 0.3, 0.85, 0.6, 0.05, 0.95, 1e-4, 0.99, 1 - 1e-6)
_ANY_LOADS = (*_STABLE_LOADS[:6], 1.0, 1.0, 1.3, 4.0, 1 - 1e-9, 1 + 1e-12, 1 + 1e-5, 0.99)
_ORDINARY = 1e3
_NEARLY_ONE = 0.02  # a load that is nearer to 1 without being 1 is extreme
BUFFERS = (1.0, math.inf, 3.0, math.inf, 0.3, math.inf, 10.0, 40.0, 1e-7, 1e3, 1e8, 0.0)


class Units(NamedTuple):
    """The size of a typical time and of a typical volume."""

    time: float
    volume: float

    @property
    def rate(self) -> float:
        """The size of a typical rate of flow."""
        return self.volume / self.time


class Drawn(NamedTuple):
    """A model, and the units that it was drawn in."""

    model: Model
    units: Units


class OrdinaryDraw:
    """Hypothesis's `draw`, marked so that strategies leave out extreme units, stiffness and loads."""

    def __init__(self, draw: st.DrawFn) -> None:
        self._draw = draw

    def __call__(self, strategy: st.SearchStrategy[T], label: object = None) -> T:
        return self._draw(strategy, label)


def is_ordinary(keys: Any) -> bool:
    """Whether no buffer is 0, and each other number among a model's keys is 0 or within some decades of 1."""
    if isinstance(keys, dict):
        return keys.get("buffer") != 0 and all(map(is_ordinary, keys.values()))
    if isinstance(keys, list):
        return all(map(is_ordinary, keys))
    return not isinstance(keys, Real) or keys == 0 or 1 / _ORDINARY < abs(float(keys)) < _ORDINARY


def changed(drawn: Drawn, changes: dict[str, Any]) -> Drawn:
    """Some changes make the long run depend on the start. The model is then tried as it was."""
    try:
        return drawn._replace(model=drawn.model.replace(changes))
    except ModelError:
        return drawn


def one_of(draw: st.DrawFn, *options: T) -> T:
    """Draw one of the options; one that stands twice is twice as likely."""
    return draw(st.sampled_from(options))


def one_in(draw: st.DrawFn, times: int) -> bool:
    """Draw True about once in so many times."""
    return one_of(draw, *[False] * (times - 1), True)


def number(draw: st.DrawFn, decades: int = 0) -> float:
    """Draw from 0.25 to 4, shrinking to 1, times a power of ten of up to so many decades either way."""
    quarters = 4 + draw(st.integers(-3, 12))
    exponent = draw(st.integers(-decades, decades)) if decades else 0
    return float(quarters / 4 * 10.0**exponent)


def stiffness(draw: st.DrawFn) -> int:
    """Draw the decades over which a model's rates spread."""
    return 0 if isinstance(draw, OrdinaryDraw) else one_of(draw, 0, 0, 0, 0, 1, 2, 4)


def units(draw: st.DrawFn) -> Units:
    """Draw plain units, or extreme ones."""
    plain = Units(time=1.0, volume=1.0)
    extreme = Units(1e-6, 1e9), Units(1e7, 1e-8), Units(1e-20, 1e-25), Units(1e15, 1e30)
    return plain if isinstance(draw, OrdinaryDraw) else one_of(draw, plain, plain, plain, *extreme)


def matrix(draw: st.DrawFn, rows: int, columns: int, decades: int) -> Array:
    """Draw rates, of which none, a quarter, half or all are positive."""
    quarters_filled = one_of(draw, 0, 1, 2, 4)
    entries = np.zeros(rows * columns)
    for index in range(len(entries)):
        if quarters_filled and draw(st.integers(0, 3)) >= 4 - quarters_filled:
            entries[index] = number(draw, decades)
    return entries.reshape(rows, columns)


def connected(draw: st.DrawFn, size: int, decades: int) -> Array:
    """Draw rates round a ring, and some more."""
    rates = matrix(draw, size, size, decades)
    for state in range(size):
        rates[state, (state + 1) % size] = number(draw, decades)
    np.fill_diagonal(rates, 0)
    return rates


def signs(draw: st.DrawFn, size: int) -> Array:
    """Draw the signs of net rates. The first state tends to fall and the second to rise, so that most levels move."""
    mostly_falls = (-1, -1, -1, -1, -1, -1, 0, 1)
    mostly_rises = (1, 1, 1, 1, 1, 1, 0, -1)
    options = [mostly_falls, mostly_rises, *[(-1, 1, 0)] * size]
    return np.array([one_of(draw, *each) for each in options[:size]], dtype=float)


def variances(draw: st.DrawFn, size: int, units: Units) -> Array:
    """Draw the variances of noise, faint or strong. One state is noisy, and each other may be."""
    strengths = [1.0, *(one_of(draw, 1.0, 0.0) * number(draw) for _ in range(size - 1))]
    scale = one_of(draw, 1.0, 0.1, 1.0, 1e-3, 30.0, 1e-8) * units.volume * units.rate
    return np.asarray(np.roll(strengths, draw(st.integers(0, size - 1))) * scale)


def load(draw: st.DrawFn, buffer: float) -> float:
    """Draw the ratio of what rises to what falls, which is below 1 for an infinite buffer."""
    loads: tuple[float, ...] = _STABLE_LOADS if buffer == math.inf else _ANY_LOADS
    if isinstance(draw, OrdinaryDraw):
        loads = tuple(each for each in loads if not 0 < abs(each - 1) < _NEARLY_ONE and each > 1 / _ORDINARY)
    return one_of(draw, *loads)


def loaded(draw: st.DrawFn, rates: Array, shares: Array, buffer: float) -> tuple[Array, float]:
    """Return the rates with the rising ones scaled to a drawn load, and the buffer: finite if the level cannot fall."""
    rise = shares @ np.maximum(rates, 0)
    fall = shares @ np.maximum(-rates, 0)
    if rise and fall:
        return np.where(rates > 0, rates * load(draw, buffer) * fall / rise, rates), buffer
    return rates, 1.0 if rise and buffer == math.inf else buffer
