"""Each model that the method covers, as a walk."""

from functools import cached_property

from fluidq.analytic._decay import lundberg_root
from fluidq.analytic.distributions import Estimate
from fluidq.analytic.distributions.laws import Atoms, growth_of, law_of, positive_share
from fluidq.analytic.drivers import NotCoveredError, phases_of
from fluidq.analytic.transform.server import busy_period_of
from fluidq.analytic.transform.walk import Increment, Periods, Walk, increment_of
from fluidq.models import ROUNDING, Mountain, OnOff, QueueFed, durations

_SAME = 1e-12  # two jumps this near each other, relatively, are one
_OF_ROOT = 1e-10  # how nearly a branch point is found, as a share of Lundberg's root


def is_memoryless(duration: durations.Law) -> bool:
    """Return whether a duration is exponential."""
    phases = phases_of(duration)
    return phases is not None and len(phases.alpha) == 1


def _jump(duration: durations.Law, speed: float) -> Increment:
    return increment_of(law_of(duration)).scaled(speed, positive_share(duration))


class OnOffSource:
    """One source that is on, at `peak_rate`, for the share `activity` of the time, and a link of some `capacity`."""

    peak_rate: float
    capacity: float
    activity: float
    memoryless_off: bool
    states: tuple[str, str]  # while it is off, and on

    @property
    def mean_input(self) -> float:
        """The volume offered per unit time."""
        return self.activity * self.peak_rate

    @property
    def rise_speed(self) -> float:
        """The net rate while the source is on."""
        return self.peak_rate - self.capacity

    @property
    def rises(self) -> bool:
        """Whether the peak rate is above the capacity, by more than rounding."""
        return self.rise_speed > ROUNDING * self.peak_rate

    @cached_property
    def walk(self) -> Walk:
        """The walk, if the peak rate is above the capacity."""
        rise, fall = self._jumps()
        cycles = self.activity * self.rise_speed / rise.mean  # per unit time
        return Walk(rises=Periods(rise, self.rise_speed, cycles), falls=Periods(fall, self.capacity, cycles))

    @property
    def on_square(self) -> float:
        """The second moment of an on period."""
        raise NotImplementedError

    @property
    def decay_rate(self) -> Estimate:
        """The largest theta with E exp(theta (rise - fall)) <= 1. It is 0 if the rises have a heavy tail."""
        raise NotImplementedError

    def _jumps(self) -> tuple[Increment, Increment]:
        raise NotImplementedError


class OneSource(OnOffSource):
    """An `on_off` model with a single source."""

    states = ("off", "on")

    def __init__(self, model: OnOff) -> None:
        if sum(each.count for each in model.sources) > 1:
            raise NotCoveredError("it needs a single source")
        (self._source,) = model.sources
        self.peak_rate = self._source.peak_rate
        self.capacity = model.capacity
        self.activity = self._source.activity
        self.memoryless_off = is_memoryless(self._source.off)
        if model.top > self.rise_speed * self._source.on.expectation and self._is_balanced_clockwork():
            raise NotCoveredError(
                "each off period drains exactly what an on period brings, so the level keeps its start"
            )

    def _is_balanced_clockwork(self) -> bool:
        on, off = self._source.on, self._source.off
        laws = law_of(on), law_of(off)
        fixed = all(isinstance(law, Atoms) and len(law.values) == 1 for law in laws)
        never_zero = min(positive_share(on), positive_share(off)) > 1 - _SAME
        return fixed and never_zero and abs(self.mean_input / self.capacity - 1) < _SAME

    @property
    def on_square(self) -> float:
        return law_of(self._source.on).square * positive_share(self._source.on)

    @property
    def decay_rate(self) -> Estimate:
        def is_below(theta: float, slack: float) -> bool:
            rise = growth_of(self._source.on, theta * self.rise_speed) * (1 + slack)
            fall = growth_of(self._source.off, -theta * self.capacity)
            return rise * (1 + fall) + fall < 0

        return lundberg_root(is_below, guess=1 / (self.rise_speed * self._source.on.expectation))

    def _jumps(self) -> tuple[Increment, Increment]:
        return _jump(self._source.on, self.rise_speed), _jump(self._source.off, self.capacity)


class OneServer(OnOffSource):
    """A `queue_fed` model with a single server, which is on for a busy period and off until the next arrival."""

    memoryless_off = True
    states = ("idle", "busy")

    def __init__(self, model: QueueFed) -> None:
        if model.servers > 1 or model.places is not None:
            raise NotCoveredError("it needs a single server and unlimited places")
        self._service = model.service
        self._arrival_rate = model.arrival_rate
        self.peak_rate = model.rate_per_server
        self.capacity = model.capacity
        self.activity = model.arrival_rate * model.service.expectation

    @property
    def on_square(self) -> float:
        return law_of(self._service).square / (1 - self.activity) ** 3

    @property
    def decay_rate(self) -> Estimate:
        """By Kendall's equation, E exp(u busy period) = E exp(w service) at u = w - rate (E exp(w service) - 1).

        So u / `rise_speed` is the decay rate at the w of Lundberg's equation, or at the w with the largest u (the
        branch point of the busy period's transform) if that comes first.
        """
        from scipy.optimize import minimize_scalar

        def arrivals(w: float) -> float:
            return self._arrival_rate * growth_of(self._service, w)

        def is_below(w: float, slack: float) -> bool:
            return arrivals(w) * (1 + slack) < w * self.capacity / self.peak_rate

        root, error = lundberg_root(is_below, guess=1 / self._service.expectation)
        if root == 0:
            return Estimate(0.0, 0.0)
        best = minimize_scalar(lambda x: arrivals(x * root) / root - x, bounds=(0, 1), options={"xatol": _OF_ROOT})
        largest_u = -best.fun * root
        rate = max(largest_u / self.rise_speed, root / self.peak_rate)
        return Estimate(rate, rate * error / root)

    def _jumps(self) -> tuple[Increment, Increment]:
        rate = self._arrival_rate * positive_share(self._service)  # a customer who needs no service leaves no trace
        busy = busy_period_of(law_of(self._service), rate)
        return busy.scaled(self.rise_speed), _jump(durations.Exponential(rate=rate), self.capacity)


def walk_of_mountain(model: Mountain) -> Walk:
    """Return the walk whose rises are the high periods, and whose falls are the low ones."""
    low_slope, middle_slope, high_slope = model.slopes.tolist()
    in_middle = 1 / (1 + model.middle_to_low * model.low.expectation + model.middle_to_high * model.high.expectation)

    def periods(duration: durations.Law, speed: float, rate: float) -> Periods:
        # A period of length 0 is no period, so it only thins the rate of leaving the middle state.
        return Periods(increment_of(law_of(duration)).scaled(speed), speed, in_middle * rate * positive_share(duration))

    return Walk(
        rises=periods(model.high, high_slope, model.middle_to_high),
        falls=periods(model.low, -low_slope, model.middle_to_low),
        middle_share=in_middle,
        middle_slope=middle_slope,
    )


def decay_of_mountain(model: Mountain) -> Estimate:
    """Return the root of Lundberg's equation, for the level as it is seen in the middle state."""
    low_slope, middle_slope, high_slope = map(float, model.slopes)

    def is_below(theta: float, slack: float) -> bool:
        rises = model.middle_to_high * growth_of(model.high, theta * high_slope) * (1 + slack)
        falls = model.middle_to_low * growth_of(model.low, theta * low_slope)
        return rises + falls + theta * middle_slope < 0

    return lundberg_root(is_below, guess=1 / (high_slope * model.high.expectation))
