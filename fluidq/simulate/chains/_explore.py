"""From a model to its table: a markov model lists it, and any other is explored breadth first."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.models import MarkovFluid, Model, net_rates
from fluidq.simulate.chains._rules import Rules, rules_of


class ListedChain(NamedTuple):
    """Sparse rates of jumping, with fluid in the buffer and without, and each state's flows.

    `cut` marks the states with a move out of the table, which is listed as a move to state 0. `labels` are what the
    engines report as a sojourn's state; several states may share one. `inflow` is 0 if the model has net rates only.
    """

    rates: Any
    empty_rates: Any
    net: Array
    inflow: Array
    cut: Array
    labels: Array


def chain_of(model: Model, *, most_states: int, most_moves: int) -> ListedChain:
    """Return the chain, cut at `most_states` unless the model lists its states, or raise NotApplicableError."""
    if isinstance(model, MarkovFluid):
        return _listed(model, most_moves)
    return _explored(rules_of(model), most_states, most_moves)


def _require_few(moves: int, most_moves: int) -> None:
    if moves > most_moves:
        raise NotApplicableError(f"the driver has more than {most_moves:,} transitions")


def _listed(model: MarkovFluid, most_moves: int) -> ListedChain:
    _require_few(int((model.generator > 0).sum()), most_moves)
    rates = sparse.csr_array(model.generator).maximum(0)
    empty_rates = rates if model.empty_generator is None else sparse.csr_array(model.empty_generator).maximum(0)
    inflow, _ = model.flows or np.zeros((2, model.size))
    return ListedChain(
        rates=rates,
        empty_rates=empty_rates,
        net=np.array(model.net),
        inflow=inflow,
        cut=np.zeros(model.size, bool),
        labels=np.arange(model.size),
    )


def _explored(rules: Rules, most_states: int, most_moves: int) -> ListedChain:
    states = [rules.start]
    numbers = {rules.start: 0}
    cut = np.zeros(most_states, bool)
    speeds, sources, targets = [], [], []
    followed = 0
    for source, state in enumerate(states):
        for reached, speed in rules.moves(state):
            followed += 1
            if speed <= 0 or reached == state:
                continue
            if reached not in numbers and len(states) < most_states:
                numbers[reached] = len(states)
                states.append(reached)
            cut[source] |= reached not in numbers
            speeds.append(speed)
            sources.append(source)
            targets.append(numbers.get(reached, 0))
        _require_few(followed, most_moves)

    size = len(states)
    rates = sparse.csr_array((speeds, (sources, targets)), shape=(size, size), dtype=float)
    feeds = np.array([rules.feed(state) for state in states], dtype=float)
    labels = np.array([rules.label(state) for state in states])
    if rules.capacity is None:
        net, inflow = feeds, np.zeros(size)
    else:
        net, inflow = net_rates(feeds, rules.capacity), feeds
    return ListedChain(rates=rates, empty_rates=rates, net=net, inflow=inflow, cut=cut[:size], labels=labels)
