"""The fixed point of the decomposition.

A station belongs to two blocks, and both know its condition and its two labels. Each block measures how often the label
of its own buffer changes, given those three, and the next block uses that rate. At the fixed point the three have one
law in both blocks. So the throughput is the same in all of them, with no equation of its own.
"""

import copy
import math
from collections.abc import Iterator, Sequence

import numpy as np

from fluidq._errors import SolverError
from fluidq._types import Array
from fluidq.analytic.line._block import EMPTY, FULL, Block, Steady
from fluidq.analytic.line._labels import memory_of, pseudo_machines
from fluidq.analytic.line._stations import Station

MOST_SWEEPS = 200  # the benchmark's lines need fewer than a tenth of these
_ROUNDING = 1e-12  # a change that may come from the arithmetic alone
_STEP = 4  # a thin slab is this times the root of the tolerance, in shortest stops. Its error is then a tenth of that
_DEPTH = 2  # earlier sweeps that the acceleration uses; a third gained nothing
_COLLINEAR = 1e-3  # the share of the largest singular value below which an earlier sweep adds no direction
_LEAST_REMAINDER = 0.5  # of the last change, that is believed to be still to come
_STRICTER = 0.1  # while the blocks' throughputs are apart. Unequal speeds may keep them a little so for ever
_WIDEST_LEAP = 2.0  # the factor by which the acceleration may change a rate
_SPREADING = 0.05  # a change of a mass under a tilt that is worth following to the next buffers,
_MOST_TILTED_SWEEPS = 8  # for at most so many sweeps


class Blocks:
    """The `blocks` of a line, their `states`, the rates of the labels `before` and `after` each, and their `tilts`."""

    def __init__(self, stations: Sequence[Station], tops: Sequence[float], tol: float) -> None:
        upstream = pseudo_machines(stations)
        downstream = pseudo_machines(stations[::-1])[::-1]
        memory = memory_of(np.array(tops), stations)
        shortest_stop = min(each.speed for each in stations) / max(each.repair.max() for each in stations)
        fineness = _STEP * math.sqrt(tol) if len(tops) > 1 else 0.0
        self.blocks = [
            Block(
                sides=(upstream[k], downstream[k + 1]),
                facing=(downstream[k], upstream[k + 1]),
                top=top,
                memory=memory[k],
                step=fineness * min(shortest_stop, top / 2),
            )
            for k, top in enumerate(tops)
        ]
        self.before = [upstream[k].first_guess(len(downstream[k].labels)) for k in range(len(tops))]
        self.after = [downstream[k + 1].first_guess(len(upstream[k + 1].labels)) for k in range(len(tops))]
        self.states: dict[int, Steady] = {}
        self.tilts = np.zeros(len(tops))

    def __iter__(self) -> Iterator[tuple[Block, Steady]]:
        return ((block, self.states[k]) for k, block in enumerate(self.blocks))

    @property
    def figures(self) -> Array:
        """A row for each block: the logarithm of its throughput, and its masses at the two ends."""
        throughputs = [block.throughput(state) for block, state in self]
        masses = [[block.share_at(state, end) for end in (EMPTY, FULL)] for block, state in self]
        return np.column_stack([np.log(throughputs), masses])

    def pass_down(self) -> None:
        """Solve the blocks from the first to the last, each with the starvation that the one before it has found."""
        for k in range(len(self.blocks)):
            if k > 0:
                self.before[k] = self.blocks[k - 1].label_rates(self.states[k - 1], side=1)
            self._solve(k)

    def pass_up(self) -> None:
        """Solve them from the last to the first, each with the blocking that the one after it has found."""
        for k in reversed(range(len(self.blocks))):
            if k + 1 < len(self.blocks):
                self.after[k] = self.blocks[k + 1].label_rates(self.states[k + 1], side=0)
            self._solve(k)

    def tilted(self, tilts: Array) -> "Blocks":
        """Return the blocks if every level drifts up by its tilt, and blocks more, or drifts down, and starves more."""
        other = copy.copy(self)
        other.before, other.after, other.states = list(self.before), list(self.after), dict(self.states)
        other.tilts = tilts
        there, back = (other.pass_up, other.pass_down) if tilts[0] > 0 else (other.pass_down, other.pass_up)
        masses = self.figures[:, 1:]
        there()
        for _ in range(_MOST_TILTED_SWEEPS):
            last, masses = masses, other.figures[:, 1:]
            if np.abs(masses - last).max() < _SPREADING:
                break
            back()
            there()
        return other

    def _solve(self, k: int) -> None:
        self.states[k] = self.blocks[k].solve((self.before[k], self.after[k]), self.tilts[k])


def settle(line: Blocks, tol: float) -> int:
    """Sweep down the line and back until what is still to come of the figures is below `tol`. Return the sweeps.

    A sweep's residual is the change of the figures on its way back. If residuals fall by the ratio r, then r / (1 - r)
    of the last is still to come. That is also how far the acceleration leaps, so the longest leap stands for it.
    """
    history: list[tuple[Array, list[Array]]] = []
    remainder = _LEAST_REMAINDER
    for sweep in range(1, MOST_SWEEPS + 1):
        line.pass_down()
        halfway = line.figures
        line.pass_up()
        residual = (line.figures - halfway).ravel()
        change = float(np.abs(residual).max())
        if not np.isfinite(change):
            raise SolverError("the decomposition left the range of floating-point numbers; `simulate` still works")
        if change < _ROUNDING:
            return sweep
        if sweep == 1:  # its way down knew nothing of blocking
            continue
        if history and np.linalg.norm(residual) > np.linalg.norm(history[-1][0]):
            history = []
        history = [*history[-_DEPTH:], (residual, list(line.after))]
        if len(history) > 1:
            leap, accelerated = _anderson(history)
            remainder = max(remainder, leap)
            throughputs_agree = np.ptp(line.figures[:, 0]) < 2 * tol
            if change * remainder < (tol if throughputs_agree else _STRICTER * tol):
                return sweep
            line.after = accelerated
    raise SolverError(
        f"the decomposition did not settle: after {MOST_SWEEPS} sweeps its figures still change by {change:.1g}; "
        "`simulate` still works"
    )


def _anderson(history: Sequence[tuple[Array, list[Array]]]) -> tuple[float, list[Array]]:
    """Return the length of the leap, and new rates, from the residuals r and the rates x of the last sweeps.

    Anderson acceleration (Journal of the ACM 12, 1965): the weights w make r + sum w_j (r - r_j) least, and the new
    rates are x + sum w_j (x - x_j). They are taken in logarithms, which keeps them positive.
    """
    *earlier, (residual, latest) = history
    differences = np.column_stack([residual - each for each, _ in earlier])
    weights = np.linalg.lstsq(differences, -residual, rcond=_COLLINEAR)[0]
    accelerated = []
    for k, rates in enumerate(latest):
        with np.errstate(all="ignore"):
            steps = np.stack([np.log(rates / each[k]) for _, each in earlier], axis=-1)
        leaps = np.nan_to_num(steps, posinf=0, neginf=0) @ weights
        accelerated.append(rates * np.exp(np.clip(leaps, -math.log(_WIDEST_LEAP), math.log(_WIDEST_LEAP))))
    return float(weights.sum()), accelerated
