"""An infinite driver, solved by cutting it ever deeper until each answer settles.

Agreement between two depths is evidence, not a bound. The deeper answer is returned, with the difference as its error.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.analytic._answers import Answers
from fluidq.analytic.distributions import Distribution, Estimate, Inverted, Joint, Tails
from fluidq.analytic.drivers import Chain, Cuts, cuts_of, too_deep
from fluidq.measures import MEASURES

_INVERTED = 1e-7  # inversion is slow and has only absolute accuracy, so it starts from a shallower cut


class Truncated(Answers):
    """The answers of `method` on the cuts of a chain, each deepened until it changes by a relative `tol` at most."""

    def __init__(self, cuts: Cuts, method: Callable[[Chain], Answers], tol: float) -> None:
        self._cuts, self._method, self._tol = cuts, method, tol
        self._deeper = cuts_of(cuts, _INVERTED)
        self._solved: list[tuple[int, Answers, float]] = []
        self._depth, self._change = 0, 0.0
        self.shallow = next(self._from(_INVERTED))[1]

    def covers(self, measure: str) -> bool:
        return self.shallow.covers(measure)

    def get(self, measure: str) -> Estimate | Distribution:
        if MEASURES[measure].is_distribution:
            return (_SettledLevel if measure == "level" else _Settled)(self, measure)
        return Estimate(*map(float, self.settle(lambda answers: answers.get(measure))[:2]))

    def details(self) -> dict[str, Any]:
        if not self._depth:
            self.get("p_empty")
        return {"depth": self._depth, "states": self._cuts.size(self._depth), "error_estimate": self._change}

    @property
    def states(self) -> Sequence[str]:
        return self._solved[-1][1].states

    def _from(self, mass: float) -> Iterator[tuple[int, Answers]]:
        index = 0
        while True:
            if index == len(self._solved):
                if (cut := next(self._deeper, None)) is None:
                    return
                self._solved.append((cut[0], self._method(cut[1]), cut[2]))
            depth, answers, held = self._solved[index]
            if held <= mass:
                yield depth, answers
                mass = np.inf
            index += 1

    def first_cut(self, inverted: bool) -> tuple[Answers, Iterator[tuple[int, Answers]]]:
        """Return the cut that settling starts from, and all of them. With nothing to compare it to, refuse at once."""
        cuts = self._from(_INVERTED if inverted else min(self._tol / 10, _INVERTED))
        first = list(itertools.islice(cuts, 2))
        if not first or (len(first) == 1 and first[0][0] != self._cuts.most):
            raise too_deep()
        return first[0][1], itertools.chain(first, cuts)

    def settle(self, ask: Callable[[Answers], Any], inverted: bool = False) -> tuple[Array, Array, Answers]:
        """Return the settled values, their errors, and the cut that gave them. `ask` returns values and errors."""
        last = None
        for depth, answers in self.first_cut(inverted)[1]:
            value, error = map(np.asarray, ask(answers))
            change = np.zeros(value.shape) if depth == self._cuts.most else np.inf
            if last is not None and depth != self._cuts.most:
                change = np.abs(np.where(value == last, 0, value - last))
            if np.all(change <= self._tol * np.abs(value) + 2 * error + _INVERTED * inverted) and np.all(
                change < np.inf
            ):
                if not inverted:
                    self._change = max(self._change, float(np.max(change / np.maximum(np.abs(value) + error, 1e-300))))
                self._depth = max(self._depth, depth)
                return value, error + change, answers
            last = value
        raise too_deep()


class _Settled(Distribution):
    def __init__(self, truncated: Truncated, measure: str) -> None:
        super().__init__()
        self._truncated, self._measure = truncated, measure
        first = self._of(truncated.shallow)
        self._inverted = isinstance(first, Inverted)
        self.top, self.whole, self.scale = first.top, first.whole, first.scale
        growth = len(truncated.first_cut(self._inverted)[0].states) / len(truncated.shallow.states)
        self.cost, self.mean_points = first.cost * max(3 * growth**3, 3 if self._inverted else 8), first.mean_points

    def _of(self, answers: Answers) -> Distribution:
        distribution = answers.get(self._measure)
        assert isinstance(distribution, Distribution)
        return distribution

    def _settle(self, x: Array) -> tuple[Array, Array, Answers]:
        return self._truncated.settle(lambda answers: self._of(answers).tails_at(x)[1:], self._inverted)

    def _tails(self, x: Array) -> Tails:
        sf, error, answers = self._settle(x)
        return Tails(self._of(answers).tails_at(x).cdf, sf, error)

    def density_inside(self, x: Array) -> Array:
        return self._of(self._settle(x)[2]).density_inside(x)

    def _moment(self, order: int) -> Estimate:
        return Estimate(
            *map(float, self._truncated.settle(lambda answers: self._of(answers).moment_estimate(order))[:2])
        )


class _SettledLevel(_Settled, Joint):
    def by_state(self, x: Array) -> tuple[Array, Array]:
        level = self._of(self._settle(np.nan_to_num(x.ravel()))[2])
        if not isinstance(level, Joint):
            raise NotApplicableError("this method does not give the level jointly with the state")
        below, above = level.by_state(x)
        padding = [(0, 0)] * x.ndim + [(0, len(self._truncated.states) - below.shape[-1])]
        return np.pad(below, padding), np.pad(above, padding)
