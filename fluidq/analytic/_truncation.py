"""An infinite driver, by augmented truncation: it is cut ever deeper, until each answer settles.

Agreement between two depths is evidence, not a bound. The deeper answer is returned, with the difference as its error.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fluidq._errors import LimitError, NotApplicableError, SolverError
from fluidq._internal import internal
from fluidq._types import Array
from fluidq.analytic._answers import Answers
from fluidq.analytic.distributions import Distribution, Estimate, Inverted, Joint, Limit, Tails, Values
from fluidq.analytic.drivers import Chain, Cuts, cuts_of, too_deep
from fluidq.measures import measure_of

_INVERTED = 1e-7  # inversion is slow and has some seven digits, so it starts from a cut that leaves out this much

# The cost of a point, over that on the first cut: two cuts or more are solved, and each is about twice the last.
_FEWEST_CUTS_COST = 3
_DEEPER_CUTS_COST = 8


class Cut(NamedTuple):
    """The answers at one depth, and the share of time in the deepest fifth of that cut."""

    depth: int
    answers: Answers
    held: float


class Settling(NamedTuple):
    """Cuts are compared from the first that `holds` so little, until the change is `relative` plus `absolute`."""

    holds: float
    relative: float
    absolute: float = 0.0


class Settled(NamedTuple):
    """Values that no longer change, their errors, and the answers of the cut that gave them."""

    value: Array
    error: Array
    answers: Answers


class Truncated(Answers):
    """The answers of `method` on the cuts of a chain, each deepened until it changes by a relative `tol` at most.

    That holds for what is `exact`. An inversion settles to its own digits: `absolute` ones, or relative ones `in_time`.
    """

    def __init__(self, cuts: Cuts, method: Callable[[Chain], Answers], tol: float) -> None:
        self._cuts = cuts
        self._method = method
        self.absolute = Settling(holds=_INVERTED, relative=tol, absolute=_INVERTED)
        self.exact = Settling(holds=min(tol / 10, _INVERTED), relative=tol)
        self.in_time = Settling(holds=_INVERTED, relative=max(tol, _INVERTED))
        self._deeper = cuts_of(cuts, _INVERTED)
        self._solved: list[Cut] = []
        self._depth = 0
        self._change = 0.0
        self.shallow = next(self._from(_INVERTED)).answers

    def covers(self, measure: str) -> bool:
        return self.shallow.covers(measure)

    def require_steady_state(self) -> None:
        """Shallow cuts of a driver at zero drift may still drain."""
        with suppress(LimitError, SolverError):
            self.get("drift")

    def seconds_for(self, measure: str) -> float:
        return _FEWEST_CUTS_COST * self.shallow.seconds_for(measure)

    def get(self, measure: str) -> Estimate | Distribution:
        if measure_of(measure).is_distribution:
            return _KINDS.get(measure, _SettledLaw)(self, measure)
        settling = self.in_time if "horizon" in measure_of(measure).needs else self.exact
        settled = self.settle(lambda answers: answers.get(measure), settling)
        return Estimate(float(settled.value), float(settled.error))

    def details(self) -> dict[str, Any]:
        if not self._depth and self.covers("p_empty"):
            self.get("p_empty")
        depth = self._depth or self._solved[-1].depth
        return {"depth": depth, "states": self._cuts.size(depth), "error_estimate": self._change}

    @property
    def states(self) -> Sequence[str]:
        return self._solved[-1].answers.states

    def _from(self, mass: float) -> Iterator[Cut]:
        """Yield the first cut whose deepest fifth holds at most `mass`, and all after it."""
        return itertools.dropwhile(lambda cut: cut.held > mass, self._all_cuts())

    def _all_cuts(self) -> Iterator[Cut]:
        for index in itertools.count():
            if index == len(self._solved):
                found = next(self._deeper, None)
                if found is None:
                    return
                depth, chain, held = found
                self._solved.append(Cut(depth, self._method(chain), held))
            yield self._solved[index]

    def cuts_for(self, settling: Settling) -> Iterator[Cut]:
        """Return the cuts to compare. If the first has nothing to be compared with, refuse before any is solved."""
        cuts = self._from(settling.holds)
        first_two = list(itertools.islice(cuts, 2))
        is_whole = len(first_two) == 1 and first_two[0].depth == self._cuts.most
        if len(first_two) < 2 and not is_whole:
            raise too_deep()
        return itertools.chain(first_two, cuts)

    def settle(self, ask: Callable[[Answers], Any], settling: Settling) -> Settled:
        """Deepen the cut until the values that `ask` returns, with their errors, no longer change."""
        last = None
        for cut in self.cuts_for(settling):
            value, error = map(np.asarray, ask(cut.answers))
            if cut.depth == self._cuts.most:
                change = np.zeros(value.shape)
            elif last is None:
                last = value
                continue
            else:
                change = np.abs(np.where(value == last, 0, value - last))
            size = np.abs(value)
            allowed = settling.relative * size + settling.absolute + 2 * error
            if np.all((change <= allowed) & (change < np.inf)):
                self._depth = max(self._depth, cut.depth)
                if settling == self.exact:
                    relative_change = change / np.maximum(size + error, 1e-300)
                    self._change = max(self._change, float(relative_change.max()))
                return Settled(value, error + change, cut.answers)
            last = value
        raise too_deep()


class _SettledLaw(Distribution):
    """A distribution each of whose figures is settled on its own."""

    def __init__(self, truncated: Truncated, measure: str, *, hurried: bool = False) -> None:
        super().__init__()
        self._hurried = hurried
        self._truncated = truncated
        self._measure = measure
        first = self._of(truncated.shallow)
        self.top = first.top
        self.whole = first.whole
        self.scale = first.scale
        self.mean_points = first.mean_points

        self._from_start = measure_of(measure).over == "paths"
        if self._from_start:
            self._settling = truncated.in_time
        elif isinstance(first, Inverted):
            self._settling = truncated.absolute
        else:
            self._settling = truncated.exact
        first_cut = next(truncated.cuts_for(self._settling))
        growth = len(first_cut.answers.states) / len(truncated.shallow.states)
        least = _DEEPER_CUTS_COST if self._settling == truncated.exact else _FEWEST_CUTS_COST
        self.cost = first.cost * max(_FEWEST_CUTS_COST * growth**3, least)
        if first.at_infinity.sf > 0:
            self.at_infinity = self._settled_limit()

    def _of(self, answers: Answers) -> Distribution:
        distribution = answers.get(self._measure)
        assert isinstance(distribution, Distribution)
        return distribution.within_cost if self._hurried else distribution

    @cached_property
    def within_cost(self) -> Distribution:
        return self if self._hurried else _SettledLaw(self._truncated, self._measure, hurried=True)

    def _settled_limit(self) -> Limit:
        def chances(answers: Answers) -> tuple[list[float], float]:
            limit = self._of(answers).at_infinity
            return [limit.cdf, limit.sf], limit.error

        settled = self._truncated.settle(chances, self._truncated.exact)
        ever, never = settled.value
        return Limit(cdf=float(ever), sf=float(never), error=float(settled.error.min()))

    def _settle(self, x: Array) -> Settled:
        """Settle the upper tail; or, from a start, where both keep their digits, the smaller one."""

        def tail(answers: Answers) -> tuple[Array, Array]:
            tails = self._of(answers).tails_at(x)
            return np.minimum(tails.cdf, tails.sf) if self._from_start else tails.sf, tails.error

        return self._truncated.settle(tail, self._settling)

    def _tails(self, x: Array) -> Tails:
        settled = self._settle(x)
        return self._of(settled.answers).tails_at(x)._replace(error=settled.error)

    def density_inside(self, x: Array) -> Array:
        return self._of(self._settle(x).answers).density_inside(x)

    def _moment(self, order: int) -> Estimate:
        settling = self._settling if "horizon" in measure_of(self._measure).needs else self._truncated.exact
        settled = self._truncated.settle(lambda answers: self._of(answers).moment_estimate(order), settling)
        return Estimate(float(settled.value), float(settled.error))

    def _laplace(self, s: Array) -> Values:
        settled = self._truncated.settle(lambda answers: self._of(answers).laplace_estimate(s), self._settling)
        return Values(settled.value, settled.error)


class _SettledLevel(_SettledLaw, Joint):
    joint_keeps_digits = False  # the deepest states of a cut stand for all beyond

    def by_state(self, x: Array) -> tuple[Array, Array]:
        level = self._of(self._settle(np.nan_to_num(x.ravel())).answers)
        if not isinstance(level, Joint):
            raise NotApplicableError("this method does not give the level jointly with the state")
        below, above = level.by_state(x)
        missing_states = len(self._truncated.states) - below.shape[-1]
        padding = [(0, 0)] * x.ndim + [(0, missing_states)]
        return np.pad(below, padding), np.pad(above, padding)


class _SettledFinalLevel(_SettledLaw):
    @internal
    def tails_over_time(self, times: Array, levels: Array) -> Tails:
        """Return the tails at other times, from the first cut, which is deep enough to draw them."""
        first: Any = self._of(self._truncated.shallow)
        tails: Tails = first.tails_over_time(times, levels)
        return tails


_KINDS = {"level": _SettledLevel, "regime": _SettledLevel, "final_level": _SettledFinalLevel}
