"""Wald's identity, which keeps the drift of a noisy state in a slab that is far thinner than its noise.

In a slab of height h such a state crosses at the rate (1 + h rate / variance + ...) `length` / h, so rounding drowns
its drift when a stiff neighbour makes h tiny. But the level less its integrated drift is a martingale. With a the mean
displacement of a passage, in which a killed path ends at the floor, the noisy rows satisfy

    h M 1 = `length` + a        h N 1 = `length` - a - h killed,

and a is an integral, which doubling keeps to its own last digits. So each new slab is scaled to these sums.
"""

import numpy as np

from fluidq._chains import apply, row_sums
from fluidq._types import Array
from fluidq.analytic._exponential import ORDER
from fluidq.analytic.slabs._noise import NoisyChain
from fluidq.analytic.slabs._slab import Crossings, Slab

_SMALL = 0.25  # of `length`; from a displacement so large on, the slab's own digits show the drift


class Displacement:
    """The vector a for each way of entering a slab, from the thin one up."""

    def __init__(self, chain: NoisyChain, thin: Slab, step: Array | float) -> None:
        self._length = chain.length
        self._noisy = slice(-chain.noisy, None)
        self._height = np.asarray(step)[..., None]
        rising, falling = np.ones(chain.ups - chain.noisy), -np.ones(chain.unit.off.shape[-1] - chain.ups)
        rates = np.concatenate([rising, chain.drifts * chain.length, falling])  # each over its state's speed
        drift = chain.by_unknown(rates[:, None])[:, 0] * self._height
        fall = chain.kill * self._height**2
        # The integral of exp(G y) (rate - y kill) over the thin slab, by Horner's rule.
        slope = chain.slope
        total = np.zeros_like(fall)
        for k in range(ORDER, -1, -1):
            total = drift / (k + 1) - fall / (k + 2) + apply(slope, total) * self._height / (k + 1)
        self._from_floor, self._from_ceiling = np.split(thin.by_entry(total[..., None])[..., 0], [chain.ups], axis=-1)
        self._is_small = np.ones((2, *total.shape[:-1], chain.noisy), dtype=bool)

    def double(self, half: Slab, middle: Crossings, whole: Slab) -> None:
        """Go on to the `whole` slab of two halves, and scale its crossings in place."""
        if not self._is_small.any():
            return
        # A path that is killed in the upper half falls through the lower one too.
        rising = self._from_floor - self._height * half.killed_from_floor
        falling = self._from_ceiling
        self._from_floor = self._from_floor + apply(middle.floor_up, rising) + apply(middle.floor_down, falling)
        self._from_ceiling = falling - self._height * half.killed_from_ceiling
        self._from_ceiling += apply(middle.ceiling_up, rising) + apply(middle.ceiling_down, falling)
        self._height = 2 * self._height

        excesses = self._from_floor, -self._from_ceiling - self._height * whole.killed_from_ceiling
        for through, excess, is_small in zip((whole.climbs, whole.descends), excesses, self._is_small, strict=True):
            rows = through[..., self._noisy, :]
            is_small &= np.abs(excess[..., self._noisy]) < _SMALL * self._length
            wanted = (self._length + excess[..., self._noisy]) / self._height
            rows *= np.where(is_small, wanted / row_sums(rows), 1)[..., None]
