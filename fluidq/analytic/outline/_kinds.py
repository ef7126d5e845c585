"""The Markov chains that stand for each kind of driver."""

from collections.abc import Iterator
from functools import singledispatch
from itertools import groupby

import numpy as np

from fluidq._chains import law_of as shares_of, off_diagonal
from fluidq._errors import LimitError
from fluidq._types import Array
from fluidq.analytic.drivers import Cuts, cuts_of, expand, levels_of
from fluidq.analytic.outline._happenings import Chain, Happenings, Place
from fluidq.models import (
    BlockChain,
    FiniteQBD,
    MarkovFluid,
    Model,
    QueueFed,
    Setting,
)

_QBD_STATES = 400  # of a QBD, only so many states are listed, which takes a few hundredths of a second
_DENSE_STATES = 500  # a deeper cut is quicker as a sparse chain
_CUT_MASS = 1e-7  # an infinite driver is cut where about this much of its law is left


def flows_of(setting: Setting) -> Array:
    return np.array([setting.net, *(setting.flows or ())])


def steps_against_the_drift(model: FiniteQBD) -> Happenings:
    """The phases may change far more often than the level. A step against the drift lasts until one with it."""
    rates = model.up + model.local + model.down
    shares = shares_of(rates)
    seldom, often = sorted([shares @ model.up.sum(1), shares @ model.down.sum(1)])
    if often == 0:
        nothing = np.zeros(1)
        return Happenings(
            frequency=nothing, time=nothing, volume=nothing, events=nothing, sizes=nothing[None], pace=0.0
        )
    event_rate = shares @ rates.sum(1)
    return Happenings(
        frequency=np.array([seldom / event_rate]),
        time=np.array([1 / often]),
        volume=np.ones(1),
        events=np.array([event_rate / often]),
        sizes=np.ones((1, 1)),
        pace=event_rate,
    )


@singledispatch
def chains_of(model: Model) -> Iterator[Chain]:
    """Yield the chains that drive a model, unless its durations say all."""
    yield from ()


@chains_of.register
def _markov(model: MarkovFluid) -> Iterator[Chain]:
    if model.is_sparse:
        yield _sparse_chain(model)
        return
    if model.reacts or model.empty_generator is None or model.net[model.recurrent].max() > 0:
        yield from _chains_by_place(model)
    else:  # the buffer stays empty
        yield _dense_chain(model.empty_generator, flows_of(model.settings[0]))


def _chains_by_place(model: MarkovFluid) -> Iterator[Chain]:
    """One chain for each run of regimes that share a generator, and one for a level that stays at each end."""
    settings = model.settings
    for _, group in groupby(range(len(settings)), key=lambda index: id(settings[index].generator)):
        alike = list(group)
        flows = np.vstack([flows_of(settings[index]) for index in alike])
        place = Place("regime", range(alike[0], alike[-1] + 1)) if len(alike) < len(settings) else None
        yield _dense_chain(settings[alike[0]].generator, flows, place)
    if model.empty_generator is not None:
        yield from _chain_at_an_end(settings[0], model.empty_generator, model.on_empty, way=-1, place=Place("p_empty"))
    if model.full_generator is not None:
        yield from _chain_at_an_end(settings[-1], model.full_generator, model.on_full, way=1, place=Place("p_full"))


def _chain_at_an_end(
    setting: Setting, generator: Array, jumps: Array | None, way: int, place: Place
) -> Iterator[Chain]:
    """Yield the chain of the states that are held at the end that lies `way`, watched only while they are.

    A path that leaves is put back at once. It arrives in each state about as often as that state moves it that way.
    """
    towards = way * setting.net
    is_held = towards >= 0
    arrivals = shares_of(off_diagonal(setting.generator)) * np.maximum(towards, 0)
    if not arrivals.any():
        arrivals = 1.0 * is_held
    entries = (arrivals if jumps is None else arrivals @ jumps)[is_held]
    if entries.any():
        from_held = off_diagonal(generator)[is_held]
        leaving = from_held[:, ~is_held].sum(1)
        rates = from_held[:, is_held] + np.outer(leaving, entries / entries.sum())
        yield _dense_chain(rates, flows_of(setting)[:, is_held], place)


@chains_of.register
def _countable(model: BlockChain | QueueFed) -> Iterator[Chain]:
    try:
        chain = expand(model)
        if isinstance(chain, Cuts):
            _, chain, _ = next(cuts_of(chain, _CUT_MASS, most_states=_DENSE_STATES))
    except LimitError:
        yield _sparse_chain(model)
    else:
        yield _dense_chain(chain.off, chain.rates[None])


def _dense_chain(rates: Array, flows: Array, place: Place | None = None) -> Chain:
    off = off_diagonal(rates)
    return Chain(off, flows, shares=shares_of(off), place=place)


def _sparse_chain(model: Model) -> Chain:
    from fluidq.analytic.projection import sparse_driver

    driver = sparse_driver(levels_of(model))
    return Chain(driver.off, np.array([driver.rates, *(driver.flows or ())]), driver.shares)


@chains_of.register
def _qbd(model: FiniteQBD) -> Iterator[Chain]:
    """The phases behave otherwise at the two ends, so the levels count too, less some of the middle ones."""
    from scipy.linalg import block_diag

    rises = model.up.sum(1)
    falls = model.down.sum(1)
    flows = np.array([rises - falls, rises, falls])
    highest = min(model.top_level, _QBD_STATES // len(rises))
    if highest < 1:
        yield _dense_chain(model.up + model.local + model.down, flows)
        return
    levels = highest + 1
    bottom, top = model.end_rates
    off = block_diag(bottom, *(model.local for _ in range(levels - 2)), top)
    off += np.kron(np.eye(levels, k=1), model.up)
    off += np.kron(np.eye(levels, k=-1), model.down)
    level_of_state = np.repeat(np.arange(levels), len(rises))
    chain = _dense_chain(off, np.tile(flows, levels))
    at_top = level_of_state == highest
    lost_arrivals = np.tile(rises, levels) * at_top
    yield chain._replace(ends=(level_of_state == 0, at_top), in_vain=lost_arrivals)
