"""The `qbd` kind: a finite quasi-birth-death process, the discrete counterpart of a fluid buffer."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fluidq import _limits
from fluidq._chains import closed_classes
from fluidq._errors import ModelError
from fluidq._internal import internal
from fluidq._types import Array
from fluidq.models._base import Model
from fluidq.models._fields import Count, Matrix, require_non_negative, require_shape
from fluidq.models._labels import aligned
from fluidq.models._rates import checked_generator, require_one_class

_BLOCKS = ("up", "local", "down", "local_bottom", "local_top")


class FiniteQBD(Model):
    """A Markov chain on the levels 0 to `top_level` that moves one level at a time.

    `up`, `local` and `down` hold the rates between phases. `local_bottom` and `local_top` replace `local` at the ends.
    """

    kind: str = "qbd"
    up: Matrix
    local: Matrix
    down: Matrix
    top_level: Count
    local_bottom: Matrix | None = None
    local_top: Matrix | None = None

    if not TYPE_CHECKING:
        start: ClassVar[None] = None
        horizon: ClassVar[None] = None

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return aligned(keys, _BLOCKS)

    def _check(self) -> None:
        _limits.enforce(self.top_level, _limits.TOP_LEVEL, "levels ('top_level')")
        _limits.enforce(len(self.up), _limits.PHASES, "phases")
        for key in _BLOCKS:
            if (matrix := getattr(self, key)) is not None:
                require_shape(key, matrix, (len(self.up),) * 2, "a row and a column for each phase")
        for key in ("up", "down"):
            require_non_negative(key, getattr(self, key))
        if not (self.up.any() and self.down.any()):
            raise ModelError("up, down: each needs a positive rate, or the level never moves that way")
        steps = {"local": ("up", "down"), "local_bottom": ("up",), "local_top": ("down",)}
        for key, others in steps.items():
            if (matrix := getattr(self, key)) is not None:
                blocks = [getattr(self, other) for other in others]
                checked = checked_generator(key, matrix, blocks, together=" + ".join([key, *others]))
                np.fill_diagonal(checked, 0)
                self._settle(key, checked)
        require_one_class("up + local + down", [c.tolist() for c in closed_classes(self.up + self.local + self.down)])
        self._check_classes()

    def _check_classes(self) -> None:
        if len(closed_classes(self.local)[0]) == len(self.local):
            return
        from scipy import sparse

        # Beyond a few levels the pattern repeats, with a period that divides 12 in all but contrived cases.
        top = min(self.top_level, 24 + self.top_level % 12)
        bottom, ceiling = self.end_rates
        links = sparse.block_diag([sparse.csr_matrix(each) for each in [bottom, *[self.local] * (top - 1), ceiling]])
        for offset, matrix in ((1, self.up), (-1, self.down)):
            links = links + sparse.kron(sparse.eye(top + 1, k=offset), sparse.csr_matrix(matrix))
        named = [[f"level {s // len(self.up)} phase {s % len(self.up)}" for s in c] for c in closed_classes(links)]
        require_one_class("up, local, down", named)

    @property
    @internal
    def end_rates(self) -> tuple[Array, Array]:
        """The rates within the bottom level and within the top one."""
        return (
            self.local if self.local_bottom is None else self.local_bottom,
            self.local if self.local_top is None else self.local_top,
        )

    @property
    def top(self) -> float:
        return self.top_level

    def is_count(self, measure: str) -> bool:
        return True

    def _lacks(self) -> dict[str, str]:
        needs = ("fluid", "demand", "no top", "busy periods", "output", "start", "horizon", "regimes")
        return dict.fromkeys(needs, "it is a measure of fluid models, and this is a qbd")
