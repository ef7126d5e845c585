"""A queue as it is at a random time.

The number of customers is drawn as for exponential services of the same mean, and each service in progress has the
equilibrium residual. That is exact for exponential services, and for any services if nobody can wait (Sevastyanov,
1957). Any other queue then runs alone, until it has forgotten the difference.
"""

import math

import numpy as np
from scipy.special import gammaln

from fluidq._types import Array
from fluidq.models import QueueFed
from fluidq.models.durations import Exponential
from fluidq.simulate._draws import PATH_PILOT, leftover, pick, stream
from fluidq.simulate._starts import Starts

_RELAXATIONS = 8  # each leaves less than 1 / e of the difference, which is a few tenths at first
_STILL_SERVED = 1e-4  # the share of first services that may outlast the settling
_SAMPLE = 2**17  # residuals, of which a dozen lie beyond that quantile
_FLATTEST = 1e-14  # the least decay of the waiting line's law, so that a load of 1 needs no formula of its own


def steady_queues(model: QueueFed, settle: float, rng: np.random.Generator, paths: int) -> Starts:
    """Draw a queue for each path."""
    customers = _customers(model, rng, paths)
    is_busy = np.arange(model.usable_servers) < customers[:, None]
    left = np.zeros(is_busy.shape)
    left[is_busy] = leftover(model.service, rng, int(is_busy.sum()))
    return Starts(state=customers, left=left, settle=settle)


def settling_time(model: QueueFed) -> float:
    """Return how long the queue must run alone: until its waiting line has relaxed, and its first services are past.

    With w waiting places, a line with arrivals at the rate a and departures at the rate d relaxes at the rate
    a + d - 2 sqrt(a d) cos(pi / (w + 2)). Services that vary more than exponential ones slow that down, by the ratio
    of their mean residual to their mean.
    """
    waiting_places = _waiting_places(model)
    if isinstance(model.service, Exponential) or waiting_places == 0:
        return 0.0
    residuals = leftover(model.service, stream(0, PATH_PILOT), _SAMPLE)
    variability = max(residuals.mean() / model.service.expectation, 1.0)
    arrivals = model.arrival_rate
    departures = model.servers / model.service.expectation
    from_drift = (math.sqrt(arrivals) - math.sqrt(departures)) ** 2
    from_ends = 4 * math.sqrt(arrivals * departures) * math.sin(math.pi / (2 * waiting_places + 4)) ** 2
    relaxation_time = variability / (from_drift + from_ends)

    # The backlog that builds up behind a long service outlasts it by the factor 1 / |1 - load|, if there is room.
    long_service = np.quantile(residuals, 1 - _STILL_SERVED)
    spare = max(abs(1 - arrivals / departures), 1 / (waiting_places + 1))
    return float(_RELAXATIONS * relaxation_time + long_service / min(spare, 1.0))


def _waiting_places(model: QueueFed) -> float:
    return math.inf if model.places is None else model.places - model.usable_servers


def _customers(model: QueueFed, rng: np.random.Generator, paths: int) -> Array:
    """Draw from Erlang's law: weights a^n / n! up to the number of servers, and a factor of the load for each more."""
    servers = model.usable_servers
    offered = model.arrival_rate * model.service.expectation
    waiting_places = _waiting_places(model)
    growth = math.log(offered / servers)
    decay = max(abs(growth), _FLATTEST)  # of the line's law, away from its likelier end
    kept = -math.expm1(-decay * (waiting_places + 1))  # the part of an endless geometric law that the places hold

    busy = np.arange(servers + 1)
    log_weights = busy * math.log(offered) - gammaln(busy + 1)
    log_weights[servers] += math.log(kept / -math.expm1(-decay))  # this last one stands for every length of line
    if growth > 0:
        log_weights[servers] += growth * waiting_places
    in_service = pick(np.exp(log_weights - log_weights.max()), rng.random(paths))

    from_likelier_end = np.minimum(-np.log1p(-kept * rng.random(paths)) // decay, waiting_places)
    waiting = waiting_places - from_likelier_end if growth > 0 else from_likelier_end
    return np.asarray(in_service + np.where(in_service == servers, waiting, 0).astype(np.int64))
