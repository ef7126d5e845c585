"""What the keys of each kind of model say of its driver. A sample cannot show a state that it never met."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, singledispatch
from typing import Any, NamedTuple

import numpy as np

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.inference._transitions import Draws, RewardChain, Transitions
from fluidq.models import (
    FEEDBACK,
    STRAIGHT_PATHS,
    BlockChain,
    Feature,
    FiniteQBD,
    Line,
    MarkovFluid,
    Model,
    Mountain,
    OnOff,
    Priority,
    QueueFed,
    Setting,
)
from fluidq.models.durations import Deterministic
from fluidq.simulate.chains import chain_of

ACCEPTED = STRAIGHT_PATHS | {Feature.JUMPS, Feature.NOISE, Feature.MACHINES, Feature.CLASSES}
# With these the level changes the rates, so it may have metastable sets: places that it seldom enters or leaves.
LEVEL_DEPENDENT = FEEDBACK | {Feature.EMPTY_GENERATOR}

_LISTED_STATES = 400  # of a driver without end, or of a QBD; so many take a few hundredths of a second
_LISTED_MOVES = 50_000
_LEAST_SPARE = 0.01  # of the capacity; nearer to balance, fluid goes by diffusion and not by the drift
_NO_VARIANCE = 2  # the tail index up to which a duration has none
_DEVIATIONS = 6  # of noise, or mean sizes of a jump, that a path seldom passes


class Driver(NamedTuple):
    """Groups of `transitions`, at a `pace` of so many events per unit time in all.

    No volume flows faster than `fastest`, apart from jumps of about `jump` and noise of this `variance`. Fluid that has
    piled up drains at `drain` or faster, as far as the keys tell. Moments of the order `tail_index` are infinite.
    """

    transitions: tuple[Transitions, ...]
    pace: float
    fastest: float
    drain: float = 0.0
    tail_index: float = math.inf
    jump: float = 0.0
    variance: float = 0.0

    def reach(self, time: float) -> float:
        """Return the volume that a path may move in so much time."""
        return self.fastest * time + _DEVIATIONS * (self.jump + math.sqrt(self.variance * time))


@lru_cache(maxsize=2)
def driver_of(model: Model) -> Driver:
    """Return what the keys say, or raise NotApplicableError for a feature or a kind that is not covered."""
    if reason := model.refusal(ACCEPTED):
        raise NotApplicableError(reason)
    return _driver(model)


@singledispatch
def _driver(model: Model) -> Driver:
    raise NotApplicableError(f"it does not cover the kind '{model.kind}'")


def _made_of(chains: Sequence[RewardChain], draws: Iterable[Draws], fastest: float, drain: float = 0.0) -> Driver:
    """Return a driver of independent chains and durations."""
    draws = [each for each in draws if each.rate > 0]
    pace = sum(chain.pace for chain in chains) + sum(each.rate for each in draws)
    transitions = [chain.transitions() for chain in chains] + [each.transitions(pace) for each in draws]
    tail_index = min((each.tail_index for each in draws), default=math.inf)
    return Driver(tuple(transitions), pace, fastest, drain, tail_index)


@_driver.register
def _markov(model: MarkovFluid) -> Driver:
    streams = model.jump_streams
    moves = [stream.rates for stream in streams]
    chains = [RewardChain(sum(moves, _moves(each.generator)), _flows(model, each)) for each in model.settings]
    fastest = max(float(np.abs(chain.flows).max()) for chain in chains)
    sizes = [Draws(each.size, float(chains[0].shares @ each.rates.sum(1)), time=0.0, volume=1.0) for each in streams]
    if LEVEL_DEPENDENT.isdisjoint(model.features):
        driver = _made_of(chains, sizes, fastest)
    else:
        ends = [(model.empty_generator, chains[0], -1), (model.full_generator, chains[-1], 1)]
        at_ends = [_at_an_end(generator, beside, way) for generator, beside, way in ends if generator is not None]
        driver = _made_of([], sizes, fastest, drain=abs(chains[-1].drift))
        largest = [chain.largest() for chain in chains + at_ends]
        driver = driver._replace(transitions=(*driver.transitions, *largest), pace=chains[0].pace)
    return driver._replace(
        jump=max((stream.size.expectation for stream in streams), default=0.0),
        variance=max(float(each.variances.max(initial=0)) for each in model.settings),
    )


def _moves(generator: Array) -> Array:
    """Return a dense or sparse generator without its diagonal."""
    return generator * (generator > 0)


def _flows(model: MarkovFluid, setting: Setting) -> Array:
    """Return the mean net rate in each state, and whatever else moves volume there."""
    streams = model.jump_streams
    net = setting.net + sum(stream.sign * stream.flow for stream in streams)
    return np.array([net, *(setting.flows or ()), *(stream.flow for stream in streams)])


def _at_an_end(generator: Array, beside: RewardChain, way: int) -> RewardChain:
    """Return the chain at the end that lies `way`: states that hold the level there move by the end's own generator."""
    is_held = way * beside.flows[0] >= 0
    return RewardChain(np.where(is_held[:, None], _moves(generator), beside.off), beside.flows)


@_driver.register
def _on_off(model: OnOff) -> Driver:
    peak = sum(each.count * each.peak_rate for each in model.sources)
    capacities = [setting.capacity for setting in model.settings]
    return _made_of([], _of_sources(model), max(peak, *capacities), drain=abs(capacities[-1] - model.mean_input))


def _of_sources(model: OnOff) -> Iterator[Draws]:
    """One of n equal sources moves their sum by 1 / sqrt(n) of its standard deviation."""
    for each in model.sources:
        cycles = each.count / (each.on.expectation + each.off.expectation)
        for law in (each.on, each.off):
            yield Draws(law, cycles, time=each.count**-0.5, volume=each.peak_rate, halted=2 * cycles / each.count)


@_driver.register
def _mountain(model: Mountain) -> Driver:
    in_middle = 1 / (1 + model.middle_to_low * model.low.expectation + model.middle_to_high * model.high.expectation)
    low = Draws(model.low, in_middle * model.middle_to_low, time=1.0, volume=abs(model.slopes[0]))
    high = Draws(model.high, in_middle * model.middle_to_high, time=1.0, volume=abs(model.slopes[2]))
    driver = _made_of([], [low, high], fastest=float(np.abs(model.slopes).max()))
    return driver._replace(pace=2 * driver.pace)  # each stay in the middle is an event too


@_driver.register
def _queue_fed(model: QueueFed) -> Driver:
    servers = model.usable_servers
    served = min(model.arrival_rate, servers / model.service.expectation)
    services = Draws(model.service, served, time=servers**-0.5, volume=model.rate_per_server)
    capacities = [setting.capacity for setting in model.settings]
    inflow = served * model.service.expectation * model.rate_per_server
    fastest = max(servers * model.rate_per_server, *capacities)
    driver = _made_of(_listed(model), [services], fastest, drain=abs(capacities[-1] - inflow))
    return driver._replace(pace=model.arrival_rate + served)


@_driver.register
def _block_chain(model: BlockChain) -> Driver:
    return _made_of(_listed(model), [], fastest=max(float(np.abs(level.rates).max()) for level in model.levels))


def _listed(model: Model) -> list[RewardChain]:
    """Return a driver's first states as a chain, or nothing if it is not Markov: its durations then stand for it."""
    try:
        listed = chain_of(model, most_states=_LISTED_STATES, most_moves=_LISTED_MOVES)
    except NotApplicableError:
        return []
    return [RewardChain(listed.rates.toarray(), listed.net[None])]


@_driver.register
def _qbd(model: FiniteQBD) -> Driver:
    """The phases behave otherwise at the two ends, so the levels count too, less some of the middle ones."""
    from scipy.linalg import block_diag

    rises, falls = model.up.sum(1), model.down.sum(1)
    flows = np.array([rises - falls, rises, falls])
    phases = RewardChain(model.up + _moves(model.local) + model.down, flows)
    transitions = [phases.transitions()]
    # The phases may change far more often than the level. A step against the drift lasts until one with it.
    seldom, often = sorted(flows[1:] @ phases.shares)
    if often > 0:
        one = np.ones(1)
        transitions.append(Transitions(seldom * one, one / often, one, phases.pace / often * one, sizes=one[None]))
    levels = min(model.top_level, _LISTED_STATES // len(rises)) + 1
    pace = phases.pace
    if levels > 1:
        bottom, top = model.end_rates
        rates = _moves(block_diag(bottom, *[model.local] * (levels - 2), top))
        np.fill_diagonal(rates, 0)
        rates += np.kron(np.eye(levels, k=1), model.up) + np.kron(np.eye(levels, k=-1), model.down)
        level = np.repeat(np.arange(levels), len(rises))
        lost_arrivals = np.diag(np.tile(rises, levels) * (level == levels - 1))
        whole = RewardChain(rates + lost_arrivals, np.tile(flows, levels))
        transitions[0], pace = whole.transitions(level == 0, level == levels - 1), whole.pace
    return Driver(tuple(transitions), pace, fastest=float(flows.max()), jump=1.0)


@_driver.register
def _line(model: Line) -> Driver:
    """A machine that wears with its pace fails less often than alone, by the share that the bottleneck leaves it.

    A long uptime adds only the repairs that it saves, which are the machine's `down` share of it.
    """
    isolated = model.isolated_rates
    draws = []
    for machine, rate in zip(model.machines, isolated, strict=True):
        paced = isolated.min() / rate if model.failures == "operation" else 1.0
        cycles = paced / (machine.uptime.expectation + machine.downtime.expectation)
        down = machine.downtime.expectation / (machine.uptime.expectation + machine.downtime.expectation)
        draws.append(Draws(machine.uptime, cycles, time=down, volume=down * machine.speed))
        draws.append(Draws(machine.downtime, cycles, time=1.0, volume=machine.speed))
    return _made_of([], draws, fastest=float(model.speeds.max()), drain=float(isolated.min()))


@_driver.register
def _priority(model: Priority) -> Driver:
    queues = [model.alone(index) for index in range(len(model.classes))]
    draws = [each for queue in queues if isinstance(queue, OnOff) for each in _of_sources(queue)]
    inputs = [queue.flows[0] for queue in queues if isinstance(queue, MarkovFluid) and queue.flows]
    flows = np.array([sum(inputs, -model.capacity), *inputs])
    chains = [] if model.generator is None else [RewardChain(_moves(model.generator), flows)]
    fastest = sum(driver_of(queue).fastest for queue in queues)
    spare = np.abs(model.capacity - np.cumsum(model.loads)).min()
    return _made_of(chains, draws, fastest, drain=max(spare, _LEAST_SPARE * model.capacity))


def caution(model: Model) -> str:
    """Return a warning if a model's simulated intervals may hold less often than they say, or else nothing."""
    if isinstance(model, Line) and sum(map(_is_clockwork, model.machines)) > 1:
        return "Machines whose times are all fixed keep their offsets, and a run shows only those that it drew."
    if model.refusal(ACCEPTED) or driver_of(model).tail_index > _NO_VARIANCE:
        return ""
    return "A Pareto duration of shape 2 or less has no variance, so a simulated interval may be too narrow."


def _is_clockwork(machine: Any) -> bool:
    return isinstance(machine.uptime, Deterministic) and isinstance(machine.downtime, Deterministic)
