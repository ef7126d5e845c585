"""The loop of a `markov` model, whose driver and buffer act on each other."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fluidq._jit import kernel
from fluidq._types import Array
from fluidq.models import MarkovFluid
from fluidq.simulate._starts import Starts, jump_rates
from fluidq.simulate.compiled.stepwise._buffer import (
    Flow,
    Stage,
    begin_next_path,
    is_pressing,
    move,
    observe,
    press,
)
from fluidq.simulate.compiled.walks import Choices, choices, choose

_NET, _INFLOW, _OUTFLOW = range(3)
_NONE = -1


class ChainTables(NamedTuple):
    """A `markov` model: all its matrices in one `table`, the first row of each there, and `flows` by regime and state.

    A matrix that the model does not have has the row _NONE.
    """

    table: Choices
    flows: Array
    generators: Array
    empty_generator: int
    full_generator: int
    on_empty: int
    on_full: int


@lru_cache(maxsize=1)
def chain_tables(model: MarkovFluid) -> ChainTables:
    """Return the tables of a model. Regimes that inherit a generator share its rows."""
    stacked: list[Any] = []
    first_rows: dict[int, int] = {}

    def first_row(matrix: Array | None) -> int:
        if matrix is None:
            return _NONE
        if id(matrix) not in first_rows:
            first_rows[id(matrix)] = len(stacked) * model.size
            stacked.append(sparse.csr_array(jump_rates(matrix)))
        return first_rows[id(matrix)]

    flows = np.zeros((len(model.settings), model.size, 3))
    for regime, setting in enumerate(model.settings):
        flows[regime, :, _NET] = setting.net
        if setting.flows is not None:
            flows[regime, :, _INFLOW], flows[regime, :, _OUTFLOW] = setting.flows
    generators = np.array([first_row(setting.generator) for setting in model.settings])
    at_ends = {
        key: first_row(getattr(model, key)) for key in ("empty_generator", "full_generator", "on_empty", "on_full")
    }
    return ChainTables(table=choices(sparse.vstack(stacked)), flows=flows, generators=generators, **at_ends)


@kernel
def _flow(flows: Array, regime: int, state: int) -> Flow:
    return Flow(flows[regime, state, _NET], flows[regime, state, _INFLOW], flows[regime, state, _OUTFLOW])


@kernel
def play_chain(stage: Stage, starts: Starts, chain: ChainTables, uniform: Array, rng: np.random.Generator) -> int:
    """Play a `markov` model. `uniform` holds the draw that will pick the next state.

    The generator may change within a sojourn. So `walker.left` counts mean stays: it is drawn as a unit exponential,
    and is used up at the rate of leaving that is in force. The draws then do not depend on the level unless they must.
    """
    bands, top, first_regime, aim, walker, outcomes, log = stage
    table = chain.table
    count = 0
    for _ in range(len(log)):
        if walker.is_over:
            if not begin_next_path(walker, outcomes, aim, top, first_regime):
                break
            walker.state = starts.state[walker.path]
            continue
        outcome = outcomes[walker.path]
        if walker.left == 0:
            walker.left = rng.standard_exponential()
            uniform[0] = rng.random()
            outcome.sojourns += 1

        state = walker.state
        regime = walker.regime
        flow = _flow(chain.flows, regime, state)
        first_row = chain.generators[regime]
        if outcome.level == 0 and flow.net <= 0 and chain.empty_generator != _NONE:
            first_row = chain.empty_generator
        elif outcome.room == 0 and flow.net >= 0 and chain.full_generator != _NONE:
            first_row = chain.full_generator
        elif is_pressing(walker, bands[regime], flow.net):
            flow = press(walker, flow, _flow(chain.flows, regime + 1, state))
            first_row = chain.generators[walker.regime]

        piece = log[count]
        count += 1
        piece.switches = walker.regime - regime
        mean_stay = table.stay[first_row + state]
        time = walker.left * mean_stay
        has_arrived = move(walker, bands[walker.regime], top, flow, time, piece)
        observe(walker, outcome, aim, piece)

        if piece.duration < time:
            walker.left = (time - piece.duration) / mean_stay
        else:
            walker.left = 0.0
            walker.state = choose(table, first_row + state, uniform[0])
        if has_arrived and piece.level == 0 and chain.on_empty != _NONE:
            walker.state = choose(table, chain.on_empty + walker.state, rng.random())
        elif has_arrived and piece.room == 0 and chain.on_full != _NONE:
            walker.state = choose(table, chain.on_full + walker.state, rng.random())
    return count
