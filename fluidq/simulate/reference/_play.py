"""From processes to paths: the sojourns of a long run, or the pieces and outcomes of paths from a start."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from fluidq._types import Array
from fluidq.models import FEEDBACK, FiniteQBD, FluidModel, MarkovFluid, Model, ServedModel, net_rates
from fluidq.simulate._sojourns import OUTCOME, SNAP, Aim, Block, Pieces, Sojourns
from fluidq.simulate._starts import Starts, typical_start
from fluidq.simulate.reference._buffer import Buffer, Flow, Piece
from fluidq.simulate.reference._chains import ReactingChain, markov_sojourns, qbd_jumps
from fluidq.simulate.reference._processes import Stay, driver
from fluidq.simulate.reference._world import World

Path = Iterator[tuple[Piece, bool]]  # each piece, and whether it is the first of a sojourn


def play(model: Model, world: World, level: float) -> Block:
    """Return a long run of a model whose buffer holds `level` at first."""
    if isinstance(model, FiniteQBD):
        return qbd_jumps(model, world, level)
    assert isinstance(model, FluidModel)
    if model.features & FEEDBACK:
        player = Player(model, world)
        player.begin(typical_start(model, world.rng), Aim(level))
        return player.pieces(world.events)
    if isinstance(model, MarkovFluid):
        return markov_sojourns(model, world, level)
    stays = driver(model, world)(typical_start(model, world.rng), 0)
    durations, states, rates = map(np.array, zip(*islice(stays, world.events), strict=True))
    if isinstance(model, ServedModel):
        outflow = np.full(len(rates), model.capacity)
        return Sojourns(durations, states, net=net_rates(rates, outflow), inflow=rates, outflow=outflow)
    return Sojourns(durations, states, net=rates, inflow=np.zeros(len(rates)), outflow=np.zeros(len(rates)))


class Player:
    """Plays paths of one model piece by piece, one after another."""

    def __init__(self, model: FluidModel, world: World) -> None:
        self._model = model
        self._driver = ReactingChain(model, world) if isinstance(model, MarkovFluid) else driver(model, world)

    def begin(self, starts: Starts, aim: Aim) -> None:
        """Line up a path for each start."""
        self._starts = starts
        self._aim = aim

    def pieces(self, count: int) -> Pieces:
        """Return the first `count` pieces of the first path, or fewer if it is over sooner."""
        pieces = list(islice(_until_over(self._path(0), self._aim, _Outcome(self._aim, self._model.top)), count))
        return Pieces(*map(np.array, zip(*pieces, strict=True)))

    def outcomes(self) -> Array:
        """Play all the paths to their ends, and return an OUTCOME for each."""
        rows = []
        for path in range(len(self._starts.state)):
            outcome = _Outcome(self._aim, self._model.top)
            for _ in _until_over(self._path(path), self._aim, outcome):
                pass
            rows.append(tuple(getattr(outcome, name) for name in OUTCOME.names or ()))
        return np.array(rows, OUTCOME)

    def _path(self, path: int) -> Path:
        buffer = Buffer(self._model, self._aim.level)
        if isinstance(self._driver, ReactingChain):
            return self._driver.sojourns(buffer, int(self._starts.state[path]))
        return self._pour(_after(self._starts.settle, self._driver(self._starts, path)), buffer)

    def _pour(self, stays: Iterator[Stay], buffer: Buffer) -> Path:
        """Split the stays of a driver that runs whatever the level is."""
        for stay in stays:
            flow_in = partial(self._flow, stay.rate)
            left = stay.duration
            is_first = True
            while is_first or left > 0:
                flow = buffer.settle(flow_in) if left > 0 else flow_in(buffer.regime)  # an instant begins no regime
                piece = buffer.move(stay.state, flow, left)
                yield piece, is_first
                left -= piece.duration
                is_first = False

    def _flow(self, rate: float, regime: int) -> Flow:
        if not isinstance(self._model, ServedModel):
            return Flow(net=rate)
        capacity = self._model.settings[regime].capacity
        return Flow(net=float(net_rates(np.array(rate), capacity)), inflow=rate, outflow=capacity)


def _after(time: float, stays: Iterator[Stay]) -> Iterator[Stay]:
    """Yield the stays from a time on."""
    for stay in stays:
        if stay.duration >= time:
            yield stay._replace(duration=stay.duration - time)
            break
        time -= stay.duration
    yield from stays


class _Outcome:
    """The fields of an OUTCOME, as a path goes on."""

    def __init__(self, aim: Aim, top: float) -> None:
        self.level = self.highest = self.lowest = aim.level
        self.room = top - aim.level
        self.time = self.lost = self.empty_time = 0.0
        self.pieces = self.sojourns = 0

    def add(self, piece: Piece, cutoff: float) -> None:
        """Add what lies before the cutoff. A piece that ends within rounding of it lies before it."""
        is_empty = self.level == piece.level == 0
        is_full = self.room == piece.room == 0
        is_cut = self.time + piece.duration > (1 + SNAP) * cutoff
        time = cutoff - self.time if is_cut else piece.duration
        if is_empty:
            self.empty_time += time
        if is_full:
            self.lost += max(piece.net, 0.0) * time
        if not is_cut:
            self.level = piece.level
            self.room = piece.room
        elif not (is_empty or is_full):
            self.level += piece.net * time
            self.room -= piece.net * time
        self.time += time
        self.highest = max(self.highest, self.level)
        self.lowest = min(self.lowest, self.level)
        self.pieces += 1

    def meets(self, aim: Aim) -> bool:
        """Whether the path is over."""
        return (
            self.time >= (1 - SNAP) * aim.cutoff
            or (aim.stops_at_empty and self.level == 0)
            or (aim.stops_at_full and self.room == 0)
            or self.pieces >= aim.most_pieces
        )


def _until_over(path: Path, aim: Aim, outcome: _Outcome) -> Iterator[Piece]:
    """Yield the pieces of a path until it meets its aim, and keep its outcome up to date."""
    while not outcome.meets(aim):
        piece, is_first = next(path)
        outcome.add(piece, aim.cutoff)
        outcome.sojourns += is_first
        yield piece
