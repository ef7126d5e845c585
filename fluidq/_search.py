"""The one search of sizing: where a monotone measure crosses a target. Models, traces and simulations all use it.

It keeps a value that fails the target and one that meets it, and closes the gap, so the answer is always one that was
seen to meet it. Each reading may cost seconds. Tails fall about exponentially, so the search follows log(measure /
target), which is then nearly straight: outwards by secants, and inwards by Brent's method.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from fluidq._errors import LimitError, SolverError

ACCURACY = 5e-7  # half of the relative 1e-6 that is promised
_DIGITS = 8  # of each value tried, so that the answer can be typed as it is printed
_FURTHEST = 1e30  # how many times larger or smaller than the start a value may be
_REACH = 4.0  # the longest second step outwards, as a factor
_GROWTH = 1.5  # each step may be this power of the last, which reaches _FURTHEST in ten
_AIMED_STEPS = 6  # secants can creep towards a measure's limit for ever, so after these the steps only grow
_OVERSHOOT = 1.25  # a step goes this far past the secant's root, so as to land on the other side
_SHORTEST_STEP = 1.001
_RETREATS = 3  # how often a step is shortened because the solver refused so extreme a value
_NARROW = 4.0  # ends that differ by a larger factor are too far apart to interpolate between


class Reading(NamedTuple):
    """A measure's `value`. One that is less than `noise` below the target is as near to it as is worth going."""

    value: float
    noise: float = 0.0


class Span(NamedTuple):
    """The values that may be tried, ends included. The search begins at `start`, and first moves by a factor `step`."""

    low: float = 0.0
    high: float = math.inf
    start: float = 1.0
    step: float = 2.0
    whole: bool = False


class Edge(NamedTuple):
    """Neighbouring values on the two sides of the target. One is None if the whole span lies on the other side."""

    meets: float | None
    fails: float | None


def find_edge(
    read: Callable[[float], Reading], target: float, span: Span, *, greatest: bool = False, known: Iterable[float] = ()
) -> Edge:
    """Find the least value at which a falling measure is at most `target` or, for a rising one, the `greatest`.

    No value is read twice. `known` are values that `read` has at hand, which give the search a head start.
    """
    search = _Search(read, target, span, greatest)
    for value in sorted(known, reverse=greatest):
        search.look_at(value)
    search.walk_outwards()
    search.close_in()
    return Edge(meets=search.meets, fails=search.fails)


class _Search:
    def __init__(self, read: Callable[[float], Reading], target: float, span: Span, greatest: bool) -> None:
        self.read = read
        self.target = target
        self.span = span
        self.greatest = greatest
        self.readings: dict[float, Reading] = {}
        self.meets: float | None = None
        self.fails: float | None = None

    def look_at(self, value: float) -> None:
        """Read the measure, and move one end of the gap if the value lies within it."""
        if value in self.readings:
            return
        reading = self.read(value)
        self.readings[value] = reading
        lower, upper = (self.meets, self.fails) if self.greatest else (self.fails, self.meets)
        if (lower is not None and value < lower) or (upper is not None and value > upper):
            return
        if reading.value <= self.target:
            self.meets = value
        else:
            self.fails = value

    def excess(self, value: float) -> float:
        """Return log(measure / target) at a value that was read."""
        measure = self.readings[value].value
        if measure <= 0:
            return -math.inf
        if self.target == 0:  # there is nothing to interpolate on, so the search is by halves
            return math.inf
        return math.log(measure) - math.log(self.target)

    def allowed(self, value: float) -> float:
        """Return the nearest value that may be tried."""
        rounded = round(value) if self.span.whole else float(f"{value:.{_DIGITS}g}")
        return min(max(rounded, self.span.low), self.span.high)

    def walk_outwards(self) -> None:
        """Go on until both sides of the target have been seen, or the span has ended."""
        if not self.readings:
            self.look_at(self.allowed(self.span.start))
        if self.meets is not None and self.fails is not None:
            return
        towards_safety = self.meets is None
        upwards = towards_safety != self.greatest
        if upwards:
            end = min(self.span.high, self.span.start * _FURTHEST)
        else:
            end = max(self.span.low, self.span.start / _FURTHEST)
        reach = _REACH
        steps = 0
        while self.meets is None or self.fails is None:
            path = sorted(self.readings, reverse=not upwards)
            last = path[-1]
            if last >= end if upwards else last <= end:
                return
            if len(path) == 1:
                factor = self.span.step
            elif steps < _AIMED_STEPS:
                factor = min(self._aim(path[-2], last), reach)
            else:
                factor = reach
            if factor == reach:
                reach **= _GROWTH
            if not upwards and self.span.low == 0 and factor >= _REACH:
                self.look_at(0.0)  # no number of steps would get there
            else:
                self._step(last, factor if upwards else 1 / factor, end)
            steps += 1

    def _aim(self, before: float, last: float) -> float:
        """Return the factor of a step that should just cross the target, by the secant through two values."""
        gained = abs(self.excess(before)) - abs(self.excess(last))
        if not (0 < gained < math.inf and last > 0):
            return math.inf
        steps_left = abs(self.excess(last)) / gained
        aimed = last + _OVERSHOOT * steps_left * (last - before)
        if aimed <= 0:
            return math.inf
        return max(aimed / last, last / aimed, _SHORTEST_STEP)

    def _step(self, last: float, factor: float, end: float) -> None:
        """Look at `last` times `factor`, or at something nearer if the solver refuses that."""
        for retreats_left in range(_RETREATS, -1, -1):
            value = self.allowed(last * factor if last > 0 else self.span.start)
            if self.span.whole and value == last:
                value += 1 if factor > 1 else -1
            value = min(value, end) if factor > 1 else max(value, end)
            try:
                self.look_at(value)
                return
            except (SolverError, LimitError):
                if not retreats_left:
                    raise
            factor = factor**0.25

    def close_in(self) -> None:
        """Narrow the gap: by halves while interpolation has nothing to go on, and then by Brent's method."""
        from scipy.optimize import brentq

        while not (self._is_settled() or self._is_smooth()):
            self._halve()
        if not self._is_settled():
            lower, upper = self._gap()
            tolerance = 1.0 if self.span.whole else ACCURACY / 2 * lower
            brentq(self._guide, lower, upper, xtol=tolerance, disp=False)
        while not self._is_settled():
            self._halve()

    def _guide(self, value: float) -> float:
        """The excess as Brent's method needs it: finite, and 0 only when it is to stop."""
        if value not in self.readings:
            value = self.allowed(value)
            self.look_at(value)
        if self._is_settled():
            return 0.0
        size = min(max(abs(self.excess(value)), 1e-15), 1e3)
        return -size if self.readings[value].value <= self.target else size

    def _halve(self) -> None:
        lower, upper = self._gap()
        if lower == 0:
            factor = min(upper / self.span.start, 1 / _REACH)  # as far again as it has come from the start
            middle = max(upper * factor, self.span.start / _FURTHEST)
        elif upper > _NARROW * lower:
            middle = math.sqrt(lower) * math.sqrt(upper)
        else:
            middle = (lower + upper) / 2
        self.look_at(self.allowed(middle))

    def _gap(self) -> tuple[float, float]:
        assert self.meets is not None and self.fails is not None
        return min(self.meets, self.fails), max(self.meets, self.fails)

    def _is_smooth(self) -> bool:
        lower, upper = self._gap()
        return upper <= _NARROW * lower and math.isfinite(self.excess(lower) - self.excess(upper))

    def _is_settled(self) -> bool:
        if self.meets is None or self.fails is None:
            return True
        lower, upper = self._gap()
        if self.span.whole:
            return upper - lower <= 1
        if upper - lower <= ACCURACY * lower or upper <= 2 * self.span.start / _FURTHEST:
            return True
        meeting = self.readings[self.meets]
        return self.target - meeting.value < meeting.noise
