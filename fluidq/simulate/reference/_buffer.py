"""A buffer that follows its own level through its regimes. This is the definition of what they mean."""

from collections.abc import Callable
from typing import NamedTuple

from fluidq.models import FluidModel
from fluidq.simulate._sojourns import SNAP


class Flow(NamedTuple):
    """The rates of one state in one regime. The flows are 0 where the model gives net rates only."""

    net: float
    inflow: float = 0.0
    outflow: float = 0.0


class Piece(NamedTuple):
    """One entry of each array of `Pieces`."""

    duration: float
    state: int
    net: float
    inflow: float
    outflow: float
    level: float
    room: float
    regime: int
    switches: int


class Buffer:
    """The level, and the regime in force."""

    def __init__(self, model: FluidModel, level: float) -> None:
        self.regime = model.first_regime(level)
        self._settings = model.settings
        self._top = model.top
        # The level is kept as an offset from the last mark that it touched, so that small steps from there count.
        self._mark = level
        self._offset = 0.0
        self._switches = 0

    @property
    def level(self) -> float:
        """What the buffer holds."""
        return self._mark + self._offset

    @property
    def room(self) -> float:
        """What more it could hold."""
        return self._way_to(self._top)

    def way(self, *, rises: bool) -> float:
        """Return the distance to the end of the regime or of the buffer, in one direction."""
        return abs(self._way_to(self._next_mark(rises=rises)))

    def settle(self, flow_in: Callable[[int], Flow]) -> Flow:
        """Return the flow in force, given the driver's flow in each regime.

        A plain threshold belongs to the regime below. A state that rises there enters the regime above if it rises in
        that too. Else it is held, with the mix of the two flows whose net rate is 0.
        """
        below = flow_in(self.regime)
        if below.net <= 0 or self.room == 0 or self._way_to(self._next_mark(rises=True)) > 0:
            return below
        above = flow_in(self.regime + 1)
        if above.net > 0:
            self._switch_up()
            return above
        share_below = above.net / (above.net - below.net)
        through = share_below * below.outflow + (1 - share_below) * above.outflow
        return Flow(net=0.0, inflow=through, outflow=through)

    def move(self, state: int, flow: Flow, time: float) -> Piece:
        """Let the level move for `time`, or until it reaches 0, the top or the end of its regime."""
        regime = self.regime
        step = flow.net * time
        is_held = self.room == 0 if step > 0 else self.level == 0 and regime == 0
        if step != 0 and not is_held:
            mark = self._next_mark(rises=step > 0)
            way = self._way_to(mark)
            self._offset += step
            overshoot = -self._way_to(mark) / step  # as a share of the step
            if overshoot >= -SNAP:
                self._arrive(mark, rises=step > 0)
            if overshoot > SNAP:
                time = way / flow.net
        switches, self._switches = self._switches, 0
        return Piece(time, state, *flow, self.level, self.room, regime, switches)

    def _way_to(self, mark: float) -> float:
        return (mark - self._mark) - self._offset

    def _next_mark(self, *, rises: bool) -> float:
        """Return the level at which the regime or the buffer ends, in one direction."""
        if rises:
            has_higher = self.regime + 1 < len(self._settings)
            return self._settings[self.regime + 1].above if has_higher else self._top
        setting = self._settings[self.regime]
        if self.regime == 0:
            return 0.0
        return setting.above if setting.until is None else setting.until

    def _arrive(self, mark: float, *, rises: bool) -> None:
        self._mark = mark
        self._offset = 0.0
        if not rises:
            while self._settings[self.regime].has_ended_at(mark):
                self.regime -= 1
        elif self.regime + 1 < len(self._settings) and self._settings[self.regime + 1].has_begun_at(mark):
            self._switch_up()

    def _switch_up(self) -> None:
        self.regime += 1
        self._switches += 1
