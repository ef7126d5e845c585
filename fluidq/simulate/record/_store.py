"""A store that follows a record. This is the definition of what the keys of a `recorded` model mean."""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import simpy

from fluidq._errors import SolverError, UnstableError, UsageError
from fluidq.models import MOST_PASSES, SAME_LEVEL, Recorded

_TIE = 1e-13  # relative; two rates, or a level and a mark, that differ by less differ by rounding
_SAME_PLAIN_LEVEL = 1e-12  # as SAME_LEVEL, for a store without regimes, whose level comes back but for rounding

Condition = Callable[[int, float], bool]  # of the step, and the time that is left of it


class Flows(NamedTuple):
    """Rates. `net` is the level's, were it free to move, and `short` the share of time in which demand is unmet."""

    supply: float
    demand: float
    net: float
    spilt: float
    unmet: float
    short: float


class Piece(NamedTuple):
    """A stretch of one `step` of the record, in which the level goes straight from `start` to `end`."""

    step: int
    duration: float
    start: float
    end: float
    room: float
    regime: int
    switches: int
    flows: Flows


class Store:
    """The level and the regime, and the `pieces` of the path so far."""

    def __init__(self, model: Recorded, level: float, regime: int | None = None) -> None:
        if level == math.inf:
            raise UsageError("an infinite buffer cannot start full; give a 'buffer', or let `size` find one")
        self.model = model
        self.regime = model.first_regime(level) if regime is None else regime
        self.level = level
        self.room = model.top - level  # kept apart, so that small steps below the top of a huge store count
        self.pieces: list[Piece] = []
        self._moved = 0.0  # since the last mark: what rounding grows with

    def play(self, after: float = 0.0, duration: float = math.inf, until: Condition | None = None) -> list[Piece]:
        """Play from so many seconds into the record, for a duration, `until` a condition holds, or to the end."""
        env = simpy.Environment()
        env.run(env.process(self._follow(env, after, duration, until)))
        return self.pieces

    def _follow(
        self, env: simpy.Environment, after: float, duration: float, until: Condition | None
    ) -> Generator[simpy.Event, None, None]:
        timeline = self.model.timeline
        first = int(timeline.played.searchsorted(after, side="right")) - 1
        for step in range(first, len(timeline.lengths)):
            gone = max(after - float(timeline.played[step]), 0.0)
            left = min(float(timeline.lengths[step]) - gone, duration - env.now)
            while left > 0:
                if until and until(step, left):
                    return
                piece = self._next_piece(step, left)
                self.pieces.append(piece)
                yield env.timeout(piece.duration)
                left -= piece.duration
            if env.now >= duration:
                return

    def _flows(self, step: int, regime: int) -> Flows:
        """The supply serves the demand first. The store takes what it may of the rest, or gives what it may."""
        model = self.model
        charging, discharging = model.efficiency
        supply = float(model.timeline.supply[step])
        demand = model.settings[regime].capacity
        if math.isnan(demand):
            demand = float(model.timeline.demand[step])
        if math.isclose(supply, demand, rel_tol=_TIE):
            return Flows(supply, demand, net=0.0, spilt=0.0, unmet=0.0, short=0.0)
        surplus, deficit = max(supply - demand, 0.0), max(demand - supply, 0.0)
        spilt = max(surplus - model.max_charge, 0.0)
        unmet = deficit - model.max_discharge if deficit - model.max_discharge > _TIE * demand else 0.0
        net = charging * min(surplus, model.max_charge) - min(deficit, model.max_discharge) / discharging
        return Flows(supply, demand, net, spilt, unmet, short=float(unmet > 0))

    def _next_piece(self, step: int, left: float) -> Piece:
        """Let the level move or wait for the time that is `left`, or until it reaches a mark."""
        settings = self.model.settings
        entered = self.regime
        flows = self._flows(step, self.regime)
        is_highest = self.regime + 1 == len(settings)
        if flows.net > 0 and self.room > 0 and not is_highest and self.level == settings[self.regime + 1].above:
            flows = self._at_a_threshold(flows, self._flows(step, self.regime + 1))
        start, regime = self.level, self.regime
        if flows.net > 0 and self.room == 0:
            flows = flows._replace(spilt=flows.supply - flows.demand)
        elif flows.net < 0 and self.level == 0:
            flows = flows._replace(unmet=flows.demand - flows.supply, short=1.0)
        elif flows.net != 0:
            left = self._move(flows.net, left)
        return Piece(step, left, start, self.level, self.room, regime, max(self.regime - entered, 0), flows)

    def _at_a_threshold(self, below: Flows, above: Flows) -> Flows:
        """Enter the regime above if the level rises in that too. Else it slides, on the mix whose net rate is 0."""
        if above.net > 0:
            self.regime += 1
            return above
        share = above.net / (above.net - below.net)
        mix = Flows(*(share * low + (1 - share) * high for low, high in zip(below, above, strict=True)))
        return mix._replace(net=0.0)

    def _move(self, net: float, time: float) -> float:
        """Return the time for which the level moved."""
        settings, top = self.model.settings, self.model.top
        own, higher = settings[self.regime], settings[self.regime + 1 : self.regime + 2]
        if net > 0:
            mark = higher[0].above if higher else top
        else:
            mark = max(own.above, 0.0) if own.until is None else own.until
        distance = self.room if mark == top and net > 0 else abs(mark - self.level)
        self._moved += abs(net) * time
        spare = distance - abs(net) * time
        if spare > _TIE * self._moved:
            self.level += net * time
            self.room -= net * time
            return time
        is_early = -spare > _TIE * self._moved
        self.level, self.room, self._moved = mark, top - mark, 0.0
        if net > 0 and higher and higher[0].has_begun_at(mark):
            self.regime += 1
        while net < 0 and settings[self.regime].has_ended_at(mark):
            self.regime -= 1
        return distance / abs(net) if is_early else time


class Cycle(NamedTuple):
    """The `passes` through the record over which the measures are taken. A `closed` one ends as it began."""

    passes: list[list[Piece]]
    closed: bool


def cycle_of(model: Recorded) -> Cycle:
    """Play the record once from the model's start. Without one, repeat it from full until the level repeats too."""
    if model.start is not None:
        return Cycle([Store(model, model.start.level).play()], closed=False)
    store = Store(model, model.top if model.top < math.inf else 0.0)
    same = SAME_LEVEL if model.regimes else _SAME_PLAIN_LEVEL
    if model.regimes:
        store = _after_the_first_drain(store)
    begun: list[tuple[float, float, int]] = []
    passes: list[list[Piece]] = []
    while len(passes) < MOST_PASSES:
        begun.append((store.level, store.room, store.regime))
        pieces = store.play()
        passes.append(pieces)
        travel = math.fsum(abs(piece.flows.net) * piece.duration for piece in pieces)
        for index, (level, room, regime) in enumerate(begun):
            moved = abs(level - store.level) if level <= room else abs(room - store.room)
            if regime == store.regime and moved <= same * travel:
                return Cycle(passes[index:], closed=True)
        store.pieces = []
        if not model.regimes and (fall := _sure_fall(model, pieces)):
            store = Store(model, max(store.level - fall, 0.0))
    if not any(piece.switches for pieces in passes[-MOST_PASSES // 4 :] for piece in pieces):
        if model.top == math.inf and store.level > begun[-1][0]:
            raise _grows()
        raise SolverError(f"the level still drifts after {MOST_PASSES} repeats of the record; give a 'start'")
    return Cycle(passes[MOST_PASSES // 2 :], closed=False)


def _after_the_first_drain(store: Store) -> Store:
    """Skip the passes in which a store with regimes only sinks through its highest one."""
    model, level, regime = store.model, store.level, store.regime
    once = store.play()
    twice = Store(model, store.level, store.regime).play()
    if any(piece.regime != regime for piece in once + twice) or twice[0].start <= twice[-1].end:
        return Store(model, level)
    setting = model.settings[regime]
    floor = max(setting.above, 0.0) if setting.until is None else setting.until
    fall = _sure_fall(model, twice, floor)
    return Store(model, store.level - fall, regime) if fall else Store(model, level)


def _sure_fall(model: Recorded, pieces: list[Piece], floor: float = 0.0) -> float:
    """A pass that touched no mark is followed by copies of itself, each lower, until one would touch the floor."""
    if any(piece.end <= floor or piece.room == 0 for piece in pieces):
        return 0.0
    fall = -math.fsum(piece.flows.net * piece.duration for piece in pieces)
    if fall < 0 and model.top == math.inf:
        raise _grows()
    return fall * ((min(piece.end for piece in pieces) - floor) // fall) if fall > 0 else 0.0


def _grows() -> UnstableError:
    return UnstableError("buffer: is infinite, and the level grows with each repeat of the record; give a 'buffer'")
