"""Psi from paths: the state in which the free level first returns to where a rising sojourn began.

    Psi[i, j] = P(the level returns, and does so in the falling state j | it leaves in the rising state i)

has the shape (rising states, falling states), each in the model's order. Think of the fluid as stacked: each rising
sojourn adds a layer, falling ones take from the uppermost, and the level has returned when a sojourn's layer is gone.
By the Markov property every layer is a draw from its row of Psi, at any drift. Successive layers are dependent, so each
long batch is a path of its own.
"""

import math

import numpy as np
from scipy import sparse

from fluidq._errors import NotApplicableError
from fluidq._jit import kernel
from fluidq._quantities import Quantity
from fluidq._types import Array
from fluidq.models import MarkovFluid, Model
from fluidq.simulate._draws import RETURNS, stream
from fluidq.simulate._series import MERGED, Series
from fluidq.simulate._simulator import EMPTY, Simulator

_PATHS = 32
_SHARE = 1 / 8  # of the run's events, for all paths together
_PATH_EVENTS = (64, 2**17)  # the fewest and the most
_FEW_STATES = 100  # up to which Psi is solved in a moment, so that a run offers some entries unasked
# The chance of a return after more than n events falls slowest at zero drift, as 1 / sqrt(n). It is then this many
# times that of a return after n / 2 to n events.
_STILL_LATER = 1 / (math.sqrt(2) - 1)


def why_no_psi(model: Model) -> str | None:
    """Say why Psi is not simulated, or return None if it is."""
    if not isinstance(model, MarkovFluid):
        return "the simulator estimates it only for a 'markov' model, whose states are the user's own"
    return model.refusal(())


def usual_entries(model: Model) -> list[Quantity]:
    """Return two corners of Psi, if it is small and has more than one column."""
    if why_no_psi(model) or not isinstance(model, MarkovFluid) or not len(model.recurrent) == model.size <= _FEW_STATES:
        return []
    rising, falling = int(np.sum(model.net > 0)), int(np.sum(model.net < 0))
    corners = [(0, 0), (rising - 1, falling - 1)] if rising and falling > 1 else []
    return [Quantity("psi", "entry", entry=corner) for corner in corners]


class FirstReturns:
    """The layers of some free paths. Those of the last quarter of a path have too little time, and are not counted."""

    def __init__(self, simulator: Simulator, seed: int, events: int) -> None:
        model = simulator.model
        assert isinstance(model, MarkovFluid)
        self.shape = rising, falling = int(np.sum(model.net > 0)), int(np.sum(model.net < 0))
        row_of, column_of = np.cumsum(model.net > 0) - 1, np.cumsum(model.net < 0) - 1
        length = int(np.clip(events * _SHARE / _PATHS, *_PATH_EVENTS))
        counted = length - length // 4

        layers, returns = [], []
        self._late = np.zeros(rising)
        self._open = np.zeros(rising)
        self._volume = 0.0
        for index in range(_PATHS):
            sojourns = simulator.path(stream(seed, RETURNS, index), length, EMPTY).sojourns
            steps = model.net[sojourns.state] * sojourns.duration
            first = np.flatnonzero(steps[:counted] > 0)
            last = _first_returns(steps)[first]
            batch, row = first * MERGED // counted, row_of[sojourns.state[first]]
            is_back = last >= 0
            entry = row[is_back] * falling + column_of[sojourns.state[last[is_back]]]
            layers.append(_counts(batch, row, rising))
            returns.append(_counts(batch[is_back], entry, rising * falling))
            self._late += np.bincount(row[last - first > length // 8], minlength=rising)
            self._open += np.bincount(row[~is_back], minlength=rising)
            self._volume += steps.sum()
        self._layers = sparse.vstack(layers, format="csr")
        self._returns = sparse.vstack(returns, format="csr")

    def matrix(self) -> Array:
        """Return the estimate of Psi. A row is NaN if its state was never met."""
        with np.errstate(invalid="ignore"):
            return np.asarray(self._returns.sum(0).reshape(self.shape) / self._layers.sum(0)[:, None])

    def series(self, quantity: Quantity) -> Series:
        """Return the series of one entry. Its `floor` is for the layers that would have gone after their path's end."""
        row, column = quantity.entry
        if not (0 <= row < self.shape[0] and 0 <= column < self.shape[1]):
            raise NotApplicableError(f"psi has {self.shape[0]} rows and {self.shape[1]} columns")
        weights = self._layers[:, [row]].toarray().ravel()
        totals = self._returns[:, [row * self.shape[1] + column]].toarray().ravel()
        unfinished = max(_STILL_LATER * self._late[row], self._open[row] if self._volume <= 0 else 0)
        return Series.of(quantity, totals, weights)._replace(floor=unfinished / max(weights.sum(), 1), sampling="paths")


def _counts(batch: Array, column: Array, columns: int) -> sparse.csr_array:
    if columns > len(batch):
        return sparse.csr_array((np.ones(len(batch)), (batch, column)), shape=(MERGED, columns))
    counts = np.bincount(batch * columns + column, minlength=MERGED * columns)  # far quicker than sorting
    return sparse.csr_array(counts.reshape(MERGED, columns), dtype=float)


@kernel
def _first_returns(steps: Array) -> Array:
    """Return, for each step up, the index of the step down that takes the last of its layer, or -1."""
    last = np.full(len(steps), -1)
    layers = np.empty(len(steps), np.int64)
    thickness = np.empty(len(steps))
    depth = 0
    for index in range(len(steps)):
        if steps[index] > 0:
            layers[depth] = index
            thickness[depth] = steps[index]
            depth += 1
            continue
        fall = -steps[index]
        while depth > 0 and thickness[depth - 1] <= fall:
            depth -= 1
            fall -= thickness[depth]
            last[layers[depth]] = index
        if depth > 0:
            thickness[depth - 1] -= fall
    return last
