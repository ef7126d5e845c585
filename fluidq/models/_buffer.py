"""The buffer apart from its driver: where a path starts, and the regimes that its level switches on."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator

from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq.models._fields import Generator, NonNegative, Positive, Rates
from fluidq.models._numbers import whole_number
from fluidq.models._record import Record


def _index_or_name(value: Any) -> int | str:
    return str(value) if isinstance(value, str) else whole_number(value)


class Start(Record):
    """The `level` at time 0 and, for a `markov` model, the `state`: an index from 0, or a name."""

    level: NonNegative
    state: Annotated[int | str | None, PlainValidator(_index_or_name)] = None


class Regime(Record):
    """The keys that change while the level is over `above` or, with `until`, from then until it has fallen so far."""

    above: NonNegative
    until: NonNegative | None = None
    rates: Rates | None = None
    input_rates: Rates | None = None
    output_rates: Rates | None = None
    generator: Generator | None = None
    variances: Rates | None = None
    capacity: Positive | None = None

    def _check(self) -> None:
        if self.until is not None and self.until >= self.above:
            raise ModelError(
                f"until ({self.until:g}) must be below above ({self.above:g}): the regime begins at 'above' and lasts "
                "until the level has fallen to 'until'; leave 'until' out for a plain threshold"
            )


class Setting(NamedTuple):
    """One regime with all that it inherits. Regime 0 has an `above` of -inf.

    A `markov` model fills `generator`, `net`, `variances` and, if it has them, the input and output `flows`. None of
    them counts the jumps. Sources and servers fill `capacity`.
    """

    above: float = -math.inf
    until: float | None = None
    capacity: float = math.nan
    generator: Array = np.zeros((0, 0))
    net: Array = np.zeros(0)
    flows: tuple[Array, Array] | None = None
    variances: Array = np.zeros(0)

    @property
    def lowest(self) -> float:
        """The level at which the regime gives way to a lower one, or 0."""
        return max(self.above, 0.0) if self.until is None else self.until

    def has_begun_at(self, level: float) -> bool:
        """Whether a path that has risen to `level` has begun this regime."""
        if self.until is None:
            return level > self.above
        return level >= self.above

    def has_ended_at(self, level: float) -> bool:
        """Whether a path that has fallen to `level` has left this regime."""
        if self.until is None:
            return level <= self.above
        return level <= self.until


def regime_on_arrival(settings: Sequence[Setting], height: float, regime: int) -> int:
    """Return the regime in force once a path in `regime` has arrived at a height."""
    if regime + 1 < len(settings) and settings[regime + 1].has_begun_at(height):
        return regime + 1
    while settings[regime].has_ended_at(height):
        regime -= 1
    return regime


def check_regimes(regimes: Sequence[Regime], top: float, settable: Sequence[str]) -> None:
    """Refuse thresholds out of order or above the top, and keys that the kind does not let a regime set."""
    below = -math.inf
    for index, regime in enumerate(regimes):
        place = f"regimes[{index}]"
        if regime.above <= below:
            raise ModelError(
                f"{place}.above: {regime.above:g} is not above the threshold before it ({below:g}); list the regimes "
                "in order of rising 'above'"
            )
        if regime.above > top:
            raise ModelError(
                f"{place}.above: {regime.above:g} is above the buffer ({top:g}); lower the threshold, or raise 'buffer'"
            )
        for key in regime.to_keys():
            if key not in ("above", "until", *settable):
                raise ModelError(f"{place}.{key}: a regime of this kind of model may set only {', '.join(settable)}")
        below = regime.above
