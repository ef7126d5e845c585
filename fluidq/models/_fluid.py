"""What the kinds share whose level is a real number."""

import math
from functools import cached_property
from typing import ClassVar

from fluidq import _limits
from fluidq._errors import ModelError, UnstableError
from fluidq._internal import internal
from fluidq.models._base import NO_REGIMES, Model
from fluidq.models._buffer import Regime, Setting, Start, check_regimes
from fluidq.models._features import Feature
from fluidq.models._fields import Positive, Size
from fluidq.models._rates import ROUNDING, require_stable

NO_RISE = "the level never rises, so there are no busy periods"
NO_FALL = "the level never falls back to 0, so a busy period never ends"
NO_INPUT = "the model gives net rates only; it needs input and output rates"
NO_TOP = "the buffer is infinite, so nothing is lost"
NO_OFFER = "no fluid is ever offered"
NO_STEADY_STATE = "the buffer is infinite and the drift is not negative, so there is no steady state"
_ADD_START = "add one, such as start = { level = 0.0 }"


class FluidModel(Model):
    """A buffer that holds up to `buffer`. With a `start`, and a `horizon`, it also has measures that depend on time."""

    buffer: Size = math.inf
    start: Start | None = None
    horizon: Positive | None = None

    _has_named_states: ClassVar[bool] = False

    def _check(self) -> None:
        self._check_start()
        self._check_driver()
        if self.start is None:
            try:
                self._require_drains()
            except UnstableError as error:
                raise UnstableError(f"{error}. A model with a 'start' may have any drift") from None

    def _check_start(self) -> None:
        if self.start is None:
            if self.horizon is not None:
                raise ModelError(f"horizon: counts the time from a start, and the model has no 'start'; {_ADD_START}")
            return
        if self.start.level > self.buffer:
            raise ModelError(
                f"start.level: {self.start.level:g} is above the buffer ({self.buffer:g}); lower it, or raise 'buffer'"
            )
        if self.start.state is not None and not self._has_named_states:
            raise ModelError(
                "start.state: only a markov model takes one; leave it out, and the driver starts in its steady state"
            )

    def _check_driver(self) -> None:
        """Check the keys of the kind."""
        raise NotImplementedError

    def _require_drains(self) -> None:
        """Raise UnstableError if the buffer is infinite, and the keys show that the level grows without bound."""

    def _driver_lacks(self) -> dict[str, str]:
        """Like `_lacks`, for the needs that depend on the driver."""
        raise NotImplementedError

    @property
    @internal
    def counts_its_state(self) -> bool:
        """Whether the driver's whole state is one count, of sources or customers, and no duration has a memory."""
        return False

    @property
    def top(self) -> float:
        return self.buffer

    @property
    @internal
    def start_state(self) -> int | None:
        """The index of the state at time 0, or None if the driver starts in its steady state."""
        return None

    @property
    @internal
    def settings(self) -> tuple[Setting, ...]:
        """Each regime with all that it inherits, from regime 0 up."""
        return (Setting(),)

    @internal
    def first_regime(self, level: float) -> int:
        """Return the regime of a path that starts at `level`: the highest that this level would have begun."""
        return max(index for index, setting in enumerate(self.settings) if setting.has_begun_at(level))

    def _lacks(self) -> dict[str, str]:
        lacks = {}
        if self.start is None:
            lacks["start"] = f"the model has no 'start'; {_ADD_START}"
        if self.horizon is None:
            lacks["horizon"] = "the model has no 'horizon'; add the time to look ahead, such as horizon = 10.0"
        if self.start is None and self.horizon is None:
            lacks["horizon"] = "the model has no 'start' or 'horizon'; add start = { level = ... } and horizon = ..."
        if len(self.settings) == 1:
            lacks["regimes"] = NO_REGIMES
        if self.buffer == math.inf:
            lacks["top"] = NO_TOP
        else:
            lacks["no top"] = "it belongs to an infinite buffer; leave 'buffer' out"
        if self.start is not None and not self._drains():
            lacks["steady state"] = NO_STEADY_STATE
            return lacks
        lacks |= self._driver_lacks()
        if self.buffer == 0:
            lacks["busy periods"] = "the buffer is 0, so there are no busy periods"
            lacks["room"] = "the buffer is 0, so its two ends are one"
        return lacks

    def _drains(self) -> bool:
        try:
            self._require_drains()
        except UnstableError:
            return False
        return True


def lacks_of_driver(*, rises: bool, falls: bool, no_flows: str | None = None) -> dict[str, str]:
    """Return what a driver lacks, given how the level moves in the long run, and why it has no flows if so."""
    lacks = {}
    if no_flows is not None:
        lacks["input"] = lacks["output"] = no_flows
    if no_flows == NO_INPUT:
        lacks["demand"] = NO_INPUT
    if not rises:
        lacks["busy periods"] = NO_RISE
    elif not falls:
        lacks["busy periods"] = NO_FALL
    return lacks


class ModelWithRegimes(FluidModel):
    """A kind whose keys may change with the level."""

    regimes: tuple[Regime, ...] | None = None

    _regime_keys: ClassVar[tuple[str, ...]]

    def _check(self) -> None:
        self._settle("regimes", self.regimes or None)
        _limits.enforce(len(self.regimes or ()), _limits.REGIMES, "regimes")
        check_regimes(self.regimes or (), self.buffer, self._regime_keys)
        if self.reacts and self.buffer == 0:
            raise ModelError("buffer: is 0, so the level never moves; regimes and rules at the ends need more")
        super()._check()

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset() if self.regimes is None else frozenset({Feature.REGIMES})

    @property
    def thresholds(self) -> tuple[float, ...]:
        marks = {mark for regime in self.regimes or () for mark in (regime.above, regime.until) if mark is not None}
        return tuple(sorted(marks))

    def _require_top_regime_drains(self, drift: float, turnover: float) -> None:
        try:
            require_stable(drift, turnover)
        except UnstableError as error:
            if self.regimes is None:
                raise
            raise UnstableError(f"regimes[{len(self.regimes) - 1}]: the top regime is unstable: {error}") from None


class ServedModel(ModelWithRegimes):
    """Sources or servers that feed a buffer, which is drained at the rate `capacity`."""

    capacity: Positive

    _regime_keys = ("capacity",)

    @property
    def _highest_input(self) -> float:
        raise NotImplementedError

    @cached_property
    def settings(self) -> tuple[Setting, ...]:
        settings = [Setting(capacity=self.capacity)]
        for regime in self.regimes or ():
            capacity = regime.capacity or settings[-1].capacity
            settings.append(Setting(above=regime.above, until=regime.until, capacity=capacity))
        return tuple(settings)

    def _may_rise_at(self, capacity: float) -> bool:
        return self._highest_input - capacity > ROUNDING * self._highest_input

    @property
    @internal
    def is_bounded(self) -> bool:
        """Whether some regime serves the highest input, so that the level never rises through it."""
        return not all(self._may_rise_at(setting.capacity) for setting in self.settings)

    def _require_served(self, mean_input: float) -> None:
        if self.buffer == math.inf:
            capacity = self.settings[-1].capacity
            self._require_top_regime_drains(mean_input - capacity, capacity)

    def _driver_lacks(self) -> dict[str, str]:
        # To leave 0, the level must also rise in a regime that holds right above 0.
        capacity = max(setting.capacity for setting in self.settings if setting.above <= 0)
        return lacks_of_driver(rises=self._may_rise_at(capacity), falls=True)
