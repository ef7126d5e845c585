"""Keeping the sums of the two `_martingales` along one path with jumps or noise."""

from typing import Any

import numpy as np

from fluidq._jit import borrowing_kernel
from fluidq._types import Array
from fluidq.simulate.controls._layout import Layout
from fluidq.simulate.controls._martingales import ORDERS, Martingales
from fluidq.simulate.controls._watcher import Tallies

_FAINTEST = 1e-9  # of what the net rate adds in a step; rounding would blur a fainter noise
# The last step that took time, with the jump that ended it. Only the next step tells in which state it ended.
_OPEN = np.dtype([("state", int), ("level", float), ("duration", float), ("rise", float)])


class MartingaleWatcher:
    """The controls of one path: the sums of w(x) dM and of w(x) dN, for the hat function w of each knot.

    The hats add up to 1, and go on straight beyond the last knot. The noise is tested apart: its increment in a step,
    over its standard deviation, is a standard normal Z, and the `totals` are their number and the sum of Z^2 - 1.
    """

    def __init__(self, martingales: Martingales, layout: Layout, batches: int) -> None:
        self._terms = martingales.terms
        self._knots = np.array([0.0, *layout.inner])
        self._open = np.zeros(1, _OPEN)[0]
        self._controls = np.zeros((batches, len(ORDERS), len(self._knots)))
        self._noise = np.zeros((batches, 2))

    def show(self, block: Array, level: float, batch: int, done: int) -> None:
        """Take the steps of a batch that follow its first `done`, and start at `level`."""
        _add_steps(block, level, self._terms, self._knots, self._open, self._controls[batch], self._noise[batch])

    def tallies(self) -> Tallies:
        """Return the sums, once all batches have been shown."""
        return Tallies(controls=self._controls, totals=self._noise)


@borrowing_kernel
def _add_steps(steps: Array, level: float, terms: Array, knots: Array, last: Any, sums: Array, noise: Array) -> None:
    state, start, duration, rise = last.state, last.level, last.duration, last.rise
    normals = squares = 0.0
    for i in range(len(steps)):
        step = steps[i]
        if step.duration > 0:
            before, after = terms[state], terms[step.state]
            if duration > 0:  # else no step came before
                dm = rise + (after.u - before.u) - before.rate_of_m * duration
                dn = dm * (dm + 2 * before.u) + (after.v - before.v) - before.rate_of_n * duration
                cell = 0
                for knot in range(1, len(knots) - 1):
                    cell += start > knots[knot]
                upper = (start - knots[cell]) / (knots[cell + 1] - knots[cell])
                sums[0, cell] += (1 - upper) * dm
                sums[0, cell + 1] += upper * dm
                sums[1, cell] += (1 - upper) * dn
                sums[1, cell + 1] += upper * dn
            state, start, duration, rise = step.state, level, step.duration, 0.0

            drifted = step.net * duration
            spread = after.variance * duration
            is_noisy = spread > (_FAINTEST * drifted) ** 2
            normals += is_noisy
            squares += is_noisy * (step.rise - drifted) ** 2 / (spread + (not is_noisy))
        rise += step.rise
        level = step.level
    last.state, last.level, last.duration, last.rise = state, start, duration, rise
    noise[0] += normals
    noise[1] += squares - normals
