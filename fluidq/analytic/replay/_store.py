"""A store and its record as arrays, and the ways to play it: once, until it repeats, and from each day."""

import math
from typing import NamedTuple

import numpy as np

from fluidq._errors import SolverError, UnstableError, UsageError
from fluidq._types import Array
from fluidq.analytic.replay._kernel import COLUMNS, Limits, Regimes, Totals, play, play_each
from fluidq.models import MOST_PASSES, SAME_LEVEL, Recorded, Timeline

_NO_PIECES = np.zeros((0, COLUMNS))
_NO_STOPS = (-1.0, -1.0)
_BALANCED = 1e-12  # a rise of less than this share of the level's travel is rounding


class Path(NamedTuple):
    """Straight pieces: the `time` of replay at which each begins, the level at its two ends, and the volumes in it."""

    time: Array
    length: Array
    first: Array
    last: Array
    regime: Array
    spilt: Array
    unmet: Array


class Pass(NamedTuple):
    """The record played once from a `level` and a `regime`."""

    level: float
    regime: int
    totals: Totals


class Passes(NamedTuple):
    """The passes that the measures are taken over. They are `exact` unless they stand for a cycle that never closed."""

    each: list[Pass]
    exact: bool = True


class Store(NamedTuple):
    """All that a replay needs, in a form that a search can vary cheaply.

    `start` is the level at the start: inf for full, and None for a record that repeats.
    """

    timeline: Timeline
    buffer: float
    start: float | None
    model: Recorded  # for the efficiencies, the limits on power, the regimes, and the paths from each day

    @classmethod
    def of(cls, model: Recorded) -> "Store":
        """The store of a model."""
        level = None if model.start is None else model.start.level
        return cls(model.timeline, model.buffer, math.inf if level == model.buffer > 0 else level, model)

    def passes(self) -> Passes:
        """Play the record once from the start or, without one, until the level repeats."""
        if self.start is not None:
            return Passes([self._pass(*self._at_the_start())])
        if self.model.regimes is None:
            return Passes([self._periodic()])
        return self._cycle()

    def path(self, passes: list[Pass]) -> Path:
        """Return the pieces of some passes, one after the other. Time starts again with each."""
        parts = [np.zeros((int(each.totals.pieces), COLUMNS)) for each in passes]
        for each, pieces in zip(passes, parts, strict=True):
            self._play(each.level, each.regime, pieces=pieces)
        return Path(*np.concatenate(parts).T)

    def from_each_day(self, duration: float = math.inf, stops: tuple[float, float] = _NO_STOPS) -> Totals:
        """Play each path from the start for a duration, or up to one of two levels. Each field is an array of paths."""
        starts, played = self.model.path_starts, self.timeline.played
        steps = np.searchsorted(played, starts, side="right") - 1
        totals = np.zeros((len(starts), len(Totals._fields)))
        play_each(*self._arguments(), *self._at_the_start(), steps, starts - played[steps], duration, stops, totals)
        return Totals(*totals.T)

    def _at_the_start(self) -> tuple[float, int]:
        assert self.start is not None
        level = min(self.start, self.buffer)
        if level == math.inf:
            raise UsageError("an infinite buffer cannot start full; give a 'buffer', or let `size` find one")
        return level, self.model.first_regime(level)

    def _periodic(self) -> Pass:
        """Return the pass that ends as it began, and that repeating from full would come to.

        A pass maps the level x to F(x) = min(max(x + S, F(0)), F(top)), where S is the record's rise: the two-sided
        Skorokhod map. So the greatest fixed point is F(top) if S >= 0, and else F(0), as Loynes's scheme has it.
        """
        begun = self._pass(self.buffer if self.buffer < math.inf else 0.0, 0)
        totals = begun.totals
        if self.buffer == math.inf and totals.rise > _BALANCED * totals.travel:
            raise self._unstable()
        if totals.rise < -_BALANCED * totals.travel and totals.lowest > 0:
            totals = self._pass(0.0, 0).totals
        elif totals.level == begun.level:
            return begun
        return self._pass(totals.level, 0)

    def _cycle(self) -> Passes:
        """With regimes F need not be monotone, so play on until a pass ends as some earlier one began."""
        level = self.buffer if self.buffer < math.inf else 0.0
        regime = self.model.first_regime(level)
        # A store that drains slowly would use up the passes. While it stays clear of its top and of its regime's floor,
        # each pass is the last one moved down, so go straight to the last of them.
        once = self._pass(level, regime).totals
        if 0 < SAME_LEVEL * once.travel < math.ulp(level):
            raise SolverError("buffer: is so large that rounding hides whether its level repeats; give a 'start'")
        if once.regime == regime and not once.switches:
            twice = self._pass(once.level, regime).totals
            fall = once.level - twice.level
            room = twice.lowest - self.model.settings[regime].lowest
            if fall > SAME_LEVEL * twice.travel and room >= fall and twice.highest < self.buffer:
                level = once.level - fall * (room // fall)
        passes: list[Pass] = []
        while len(passes) < MOST_PASSES:
            passes.append(self._pass(level, regime))
            totals = passes[-1].totals
            level, regime = totals.level, int(totals.regime)
            for index, each in enumerate(passes):
                if each.regime == regime and abs(each.level - level) <= SAME_LEVEL * totals.travel:
                    return Passes(passes[index:])
        later = passes[MOST_PASSES // 2 :]
        if any(each.totals.switches for each in later[len(later) // 2 :]):
            return Passes(later, exact=False)
        if self.buffer == math.inf and totals.rise > 0 and regime == len(self.model.settings) - 1:
            raise self._unstable()
        raise SolverError(f"the level still drifts after {MOST_PASSES} repeats of the record; give a 'start'")

    def _unstable(self) -> UnstableError:
        return UnstableError(
            "buffer: is infinite and the supply exceeds the demand, so the level grows with each repeat of the record; "
            "give a 'buffer' or a 'start', or let `size` find the buffer"
        )

    def _pass(self, level: float, regime: int) -> Pass:
        return Pass(level, regime, self._play(level, regime, pieces=_NO_PIECES))

    def _play(self, level: float, regime: int, pieces: Array) -> Totals:
        return Totals(*play(*self._arguments(), level, regime, 0, 0.0, math.inf, _NO_STOPS, pieces))

    def _arguments(self) -> tuple[Array, Array, Array, Array, Limits, Regimes]:
        timeline, model = self.timeline, self.model
        settings = model.settings
        regimes = Regimes(
            floor=np.array([each.lowest for each in settings]),
            ceiling=np.array([each.above for each in settings[1:]] + [float(self.buffer)]),
            demand=np.array([each.capacity for each in settings]),
            latches=np.array([each.until is not None for each in settings] + [False]),
        )
        limits = Limits(float(self.buffer), *model.efficiency, model.max_charge, model.max_discharge)
        return timeline.lengths, timeline.supply, timeline.demand, timeline.rows, limits, regimes
