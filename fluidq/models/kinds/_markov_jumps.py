"""The key `jumps`: Markov-modulated compound Poisson streams that move the level at once."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator

from fluidq import _limits
from fluidq._errors import ModelError
from fluidq._types import Array
from fluidq.models._arrays import checked_array, given
from fluidq.models._fields import require_non_negative
from fluidq.models._record import Record, frozen
from fluidq.models.durations import Duration, Law

_SIGNS = {"up": 1, "down": -1}


def _direction(value: Any) -> str:
    word = str(value).strip().lower()
    if word not in _SIGNS:
        raise ModelError(f'must be "up" or "down", not {value!r:.40}')
    return word


def _vector_or_matrix(value: Any) -> Array:
    array = checked_array(given(value).values, _limits.STATES)
    is_matrix = array.ndim == 2 and 1 not in array.shape
    rates: Array = frozen(array if is_matrix else array.reshape(-1))
    return rates


class JumpStream(NamedTuple):
    """Jumps with the `sign` +1 or -1 and the law `size`. Those that take the driver from i to j come at `rates[i, j]`.

    This is the matrix D1 of a Markovian arrival process: its diagonal holds the jumps that leave the state as it is.
    """

    sign: int
    rates: Array
    size: Law

    @property
    def flow(self) -> Array:
        """The mean volume that the jumps move per unit time, in each state."""
        return np.asarray(self.rates.sum(1) * self.size.expectation)


class Jump(Record):
    """Jumps in one `direction`, of the law `size`. `rates` is a number, one a state, or a matrix between states."""

    direction: Annotated[str, PlainValidator(_direction)]
    rates: Annotated[Array, PlainValidator(_vector_or_matrix)]
    size: Duration

    def _check(self) -> None:
        require_non_negative("rates", self.rates)


def stream_of(jump: Jump, states: int, place: str) -> JumpStream:
    """Return the stream for a driver of so many states, or refuse rates of another shape."""
    rates = jump.rates
    if rates.shape not in ((1,), (states,), (states, states)):
        raise ModelError(
            f"{place}.rates: has {' x '.join(map(str, rates.shape))} entries but needs one number, one for each row of "
            f"'generator' ({states}), or a matrix like 'generator' ({states} x {states})"
        )
    matrix = rates if rates.ndim == 2 else frozen(np.diag(rates * np.ones(states)))
    return JumpStream(_SIGNS[jump.direction], matrix, jump.size)
