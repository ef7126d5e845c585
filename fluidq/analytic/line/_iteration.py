"""The fixed point of the decomposition.

A station belongs to two blocks, and both know its condition and its two labels. Each block measures how often the label
of its own buffer changes, given those three, and the next block uses that rate. At the fixed point the three have one
law in both blocks. So the throughput is the same in all of them, with no equation of its own.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fluidq._errors import SolverError
from fluidq.analytic.line._block import EMPTY, FULL, Block, Steady
from fluidq.analytic.line._labels import memory_of, pseudo_machines
from fluidq.analytic.line._stations import Station

MOST_SWEEPS = 200  # the benchmark's lines of 100 machines need a tenth of these
_ROUNDING = 1e-12  # a change that may come from the arithmetic alone
_LEAST_RATIO = 0.25  # that is believed of the changes; the first sweeps shrink them faster than the later ones
_THROUGHPUT_WEIGHT = 3  # beside a mass at an end, which the method knows far less well


class FixedPoint(NamedTuple):
    blocks: list[Block]
    states: list[Steady]
    sweeps: int


def fixed_point(stations: Sequence[Station], tops: Sequence[float], tol: float) -> FixedPoint:
    """Sweep down the line and back, until the blocks' throughputs and their masses at the ends have settled.

    The changes fall geometrically, so what is still to come is the last times r / (1 - r), where r is their ratio.
    That must be below `tol`.
    """
    upstream = pseudo_machines(stations)
    downstream = pseudo_machines(stations[::-1])[::-1]
    memory = memory_of(np.array(tops), stations)
    blocks = [
        Block((upstream[k], downstream[k + 1]), facing=(downstream[k], upstream[k + 1]), top=top, memory=memory[k])
        for k, top in enumerate(tops)
    ]
    before = [left.first_guess(len(right.labels)) for left, right in zip(upstream, downstream, strict=True)]
    after = [right.first_guess(len(left.labels)) for left, right in zip(upstream, downstream, strict=True)]
    states: dict[int, Steady] = {}

    def update(k: int) -> None:
        states[k] = blocks[k].solve((before[k], after[k + 1]))

    update(0)
    figures, change = np.zeros((len(blocks), 3)), math.inf
    for sweep in range(1, MOST_SWEEPS + 1):
        for k in range(1, len(blocks)):
            before[k] = blocks[k - 1].label_rates(states[k - 1], side=1)
            update(k)
        for k in reversed(range(len(blocks) - 1)):
            after[k + 1] = blocks[k + 1].label_rates(states[k + 1], side=0)
            update(k)

        last_figures, last_change = figures, change
        solved = [(block, states[k]) for k, block in enumerate(blocks)]
        figures = np.array([_figures(block, state) for block, state in solved])
        change = float(np.abs(figures - last_figures).max())
        if not np.isfinite(change):
            raise SolverError("the decomposition left the range of floating-point numbers; `simulate` still works")
        ratio = max(change / last_change, _LEAST_RATIO)
        if change < _ROUNDING or (sweep > 1 and change * ratio < tol * (1 - ratio)):
            return FixedPoint(blocks, [state for _, state in solved], sweep)
    raise SolverError(
        f"the decomposition did not settle: after {MOST_SWEEPS} sweeps its figures still change by {change:.1g}; "
        "`simulate` still works"
    )


def _figures(block: Block, state: Steady) -> tuple[float, float, float]:
    return (
        _THROUGHPUT_WEIGHT * np.log(block.throughput(state)),
        block.share_at(state, EMPTY),
        block.share_at(state, FULL),
    )
