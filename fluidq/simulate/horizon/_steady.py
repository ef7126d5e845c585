"""The driver at the start of a path: in the state that the model names, or else as it is at a random time."""

from collections.abc import Callable
from functools import lru_cache, partial, singledispatch
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from fluidq import _limits
from fluidq._types import Array
from fluidq.models import BlockChain, MarkovFluid, Model, Mountain, OnOff, QueueFed
from fluidq.simulate._draws import leftover, pick
from fluidq.simulate._starts import EXACT_VISITS, HIGH, LOW, Starts, jump_rates, steady_sources, visits
from fluidq.simulate.horizon._queues import settling_time, steady_queues

_STOP = 1e-13  # the chance of stopping at each jump: well above rounding, and far below any chain's rate of mixing
_ROUNDS = 4  # each leaves the share _STOP / (the rate of mixing) of the error
_FIRST_CUT = 64  # levels
_UPPER_HALF = 1e-9  # the share of time in the upper half of a cut chain; about its square then lies beyond the cut


class Starter(NamedTuple):
    """`draw(rng, paths)` returns independent Starts. Each takes `size` numbers, and `settling` events to settle."""

    draw: Callable[[np.random.Generator, int], Starts]
    size: int = 1
    settling: float = 0.0


@lru_cache(maxsize=2)
def starter_of(model: Model) -> Starter:
    """Return the way to start the paths of a model that has a start."""
    return _starter(model)


@singledispatch
def _starter(model: Model) -> Starter:
    raise NotImplementedError(model.kind)


@_starter.register
def _markov(model: MarkovFluid) -> Starter:
    assert model.start is not None
    if (state := model.start_state) is not None:
        return Starter(lambda _, paths: Starts(state=np.full(paths, state)))
    generator = model.driver_generator(model.first_regime(model.start.level))
    shares = _time_shares(jump_rates(generator), origin=0)
    return Starter(lambda rng, paths: Starts(state=pick(shares, rng.random(paths))))


@_starter.register
def _on_off(model: OnOff) -> Starter:
    return Starter(partial(steady_sources, model), size=sum(each.count for each in model.sources))


@_starter.register
def _queue_fed(model: QueueFed) -> Starter:
    settle = settling_time(model)
    throughput = min(model.arrival_rate, model.usable_servers / model.service.expectation)
    return Starter(partial(steady_queues, model, settle), size=model.usable_servers, settling=2 * throughput * settle)


@_starter.register
def _mountain(model: Mountain) -> Starter:
    # For each unit of time in the middle state, each side is entered at its rate, and lasts its mean duration.
    shares = np.array([model.middle_to_low * model.low.expectation, 1, model.middle_to_high * model.high.expectation])

    def draw(rng: np.random.Generator, paths: int) -> Starts:
        state = pick(shares, rng.random(paths))
        left = np.zeros((paths, 1))
        for side, law in ((LOW, model.low), (HIGH, model.high)):
            left[state == side, 0] = leftover(law, rng, int(np.sum(state == side)))
        return Starts(state=state, left=left)

    return Starter(draw)


@_starter.register
def _block_chain(model: BlockChain) -> Starter:
    height, phase = model.recurrent[0]
    highest = max(model.depth, _FIRST_CUT)
    while True:
        rates, first_rows = _cut(model, highest)
        shares = _time_shares(jump_rates(rates), origin=first_rows[height] + phase)
        if shares[first_rows[highest // 2] :].sum() <= _UPPER_HALF:
            break
        highest *= 2

    def draw(rng: np.random.Generator, paths: int) -> Starts:
        rows = pick(shares, rng.random(paths))
        heights = np.searchsorted(first_rows, rows, side="right") - 1
        return Starts(state=heights, phase=(rows - first_rows[heights])[:, None])

    return Starter(draw)


def _cut(model: BlockChain, highest: int) -> tuple[Any, Array]:
    """Return the rates among the levels up to `highest`, where higher moves stop, and each level's first row."""
    last = len(model.levels) - 1
    repeated_rates = sum(int(np.count_nonzero(move.matrix)) for move in model.levels[last].moves)
    _limits.enforce(highest * max(repeated_rates, 1), _limits.SAMPLES, "rates among the levels that the driver visits")
    sizes = np.array([len(level.rates) for level in model.levels])[np.minimum(np.arange(highest + 1), last)]
    first_rows = np.append(0, np.cumsum(sizes))
    rates, rows, columns = [np.zeros(0)], [np.zeros(0, int)], [np.zeros(0, int)]
    for index, level in enumerate(model.levels):
        heights = np.arange(index, highest + 1) if index == last else np.array([index])
        for move in level.moves:
            reached = heights + (move.step or 0) if move.to is None else np.full(len(heights), move.to)
            source, target = move.matrix.nonzero()
            rates.append(np.tile(move.matrix[source, target], len(heights)))
            rows.append(np.add.outer(first_rows[heights], source).ravel())
            columns.append(np.add.outer(first_rows[np.minimum(reached, highest)], target).ravel())
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(rates), places), shape=(first_rows[-1],) * 2), first_rows


def _time_shares(rates: Any, origin: int) -> Array:
    """Return each state's share of time in the long run: its share of the jumps, times its mean stay."""
    is_small = rates.shape[0] <= EXACT_VISITS and not sparse.issparse(rates)
    jumps = visits(rates) if is_small else _visits_until_stopped(rates, origin)
    times = jumps / rates.sum(1)
    return np.asarray(times / times.sum())


def _visits_until_stopped(rates: Any, origin: int) -> Array:
    """Like `visits`, by inverse iteration.

    A chain of jumps P that starts from the law x, and stops with a small chance s at each jump, pays its states visits
    in proportion to x ((1 + s) I - P)^-1. Those are the start of the next round.
    """
    size = rates.shape[0]
    jumps = sparse.diags_array(1 / rates.sum(1)) @ rates
    if sparse.issparse(rates):
        solve = splu(sparse.csc_array((1 + _STOP) * sparse.eye_array(size) - jumps.T)).solve
    else:
        solve = partial(linalg.lu_solve, linalg.lu_factor((1 + _STOP) * np.eye(size) - jumps.T))
    shares = np.zeros(size)
    shares[origin] = 1
    for _ in range(_ROUNDS):
        shares = np.abs(solve(shares))
        shares /= shares.sum()
    return shares
