"""The `block_chain` kind: a driver with infinitely many states, in levels of phases."""

from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from fluidq import _limits
from fluidq._chains import block, closed_classes, gth_solve, off_diagonal
from fluidq._errors import ModelError, UnstableError
from fluidq._internal import internal
from fluidq._types import Array
from fluidq.models._fields import Integer, Matrix, Rates, require_non_negative, require_shape
from fluidq.models._fluid import NO_INPUT, FluidModel, lacks_of_driver
from fluidq.models._rates import ROUNDING, require_one_class
from fluidq.models._record import Record
from fluidq.models.kinds._block_chain_keys import with_phases_aligned


class Move(Record):
    """Rates from the phases of one level to those `step` levels above, or to those of level `to`."""

    step: Integer | None = None
    to: Integer | None = None
    matrix: Matrix

    def _check(self) -> None:
        if (self.step is None) == (self.to is None):
            raise ModelError("a move takes exactly one of 'step' and 'to'")
        _limits.enforce(abs(self.step or self.to or 0), _limits.LISTED_LEVELS, "levels in one move")
        if self.step == 0:
            self._settle("matrix", off_diagonal(self.matrix) if len(set(self.matrix.shape)) == 1 else self.matrix)
        require_non_negative("matrix", self.matrix)

    def target(self, level: int) -> int:
        """The level to which this move leads from `level`."""
        return level + (self.step or 0) if self.to is None else self.to


class Level(Record):
    """The net rates of one level's phases, and the moves out of it."""

    rates: Rates
    moves: tuple[Move, ...] = ()


class BlockChain(FluidModel):
    """A fluid queue driven by a countable chain. The last of `levels` repeats for ever."""

    kind: str = "block_chain"
    levels: tuple[Level, ...] = Field(min_length=1)

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return with_phases_aligned(keys)

    def _check_driver(self) -> None:
        _limits.enforce(len(self.levels), _limits.LISTED_LEVELS, "listed levels")
        _limits.enforce(max(len(level.rates) for level in self.levels), _limits.PHASES, "phases")
        last = len(self.levels) - 1
        for index, level in enumerate(self.levels):
            for number, move in enumerate(level.moves):
                key, target = f"levels[{index}].moves[{number}]", move.target(index)
                if target < 0:
                    raise ModelError(f"{key}: leads from level {index} to level {target}; list more levels before it")
                repeats = index == last and move.to is None
                for reached in range(target, max(target, last) + 1) if repeats else [target]:
                    shape = len(level.rates), len(self.level_at(reached).rates)
                    require_shape(f"{key}.matrix", move.matrix, shape, f"to reach the phases of level {reached}")
        _limits.enforce(self.depth * len(self.levels[-1].rates), 20 * _limits.STATES, "states before the repetition")
        self._check_tail()
        if not self._recurrent_rates.any() and any(level.rates.max() > 0 for level in self.levels):
            raise ModelError("levels: the rates are 0 in every recurrent state, so the level freezes; give one a rate")

    @internal
    def level_at(self, index: int) -> Level:
        return self.levels[min(index, len(self.levels) - 1)]

    @cached_property
    @internal
    def depth(self) -> int:
        """A level beyond which every move has been seen repeating."""
        moves = [move for level in self.levels for move in level.moves]
        highest = max([len(self.levels), *(move.to or 0 for move in moves)])
        return highest + 2 * max([1, *(abs(move.step or 0) for move in moves)])

    def _check_tail(self) -> None:
        tail = self.levels[-1]
        zero = np.zeros((len(tail.rates),) * 2)
        steps = [(move.step, move.matrix) for move in tail.moves if move.step is not None]
        phases = sum((matrix for _, matrix in steps), zero)
        jumps = sum((move.matrix.sum(1) for move in tail.moves if move.to is not None), zero[0])
        for closed in closed_classes(phases):
            if not jumps[closed].any():
                shares = gth_solve(block(phases, closed, closed))
                flows = np.array([step * (shares @ matrix.sum(1)[closed]) for step, matrix in steps])
                if flows.sum() >= -ROUNDING * np.abs(flows).sum():
                    raise UnstableError(
                        f"levels[{len(self.levels) - 1}]: the repeating level moves {flows.sum():.6g} >= 0 levels up "
                        "per unit time, so the driver has no steady state; add or strengthen a move down"
                    )

    @cached_property
    @internal
    def recurrent(self) -> list[tuple[int, int]]:
        """The recurrent states of the first levels, as (level, phase)."""
        from scipy import sparse

        starts = np.cumsum([0, *(len(self.level_at(index).rates) for index in range(self.depth + 1))])
        rows, columns = [np.zeros(0, int)], [np.zeros(0, int)]
        for index in range(self.depth + 1):
            for move in self.level_at(index).moves:
                source, target = move.matrix.nonzero()
                rows.append(starts[index] + source)
                columns.append(starts[min(move.target(index), self.depth)] + target)
        pairs = np.concatenate(rows), np.concatenate(columns)
        links = sparse.csr_matrix((np.ones(len(pairs[0])), pairs), shape=(starts[-1],) * 2)
        classes = []
        for states in closed_classes(links):
            level = np.searchsorted(starts, states, side="right") - 1
            classes.append(list(zip(level.tolist(), (states - starts[level]).tolist(), strict=True)))
        require_one_class("levels", [[f"level {level} phase {phase}" for level, phase in c] for c in classes])
        return classes[0]

    @cached_property
    def _recurrent_rates(self) -> Array:
        return np.array([self.level_at(level).rates[phase] for level, phase in self.recurrent])

    @property
    def drift_is_known(self) -> bool:
        return False

    def _driver_lacks(self) -> dict[str, str]:
        rates = self._recurrent_rates
        return lacks_of_driver(rises=rates.max() > 0, falls=rates.min() < 0, no_flows=NO_INPUT)
