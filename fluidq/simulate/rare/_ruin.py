"""The chance of ever reaching 0, in an infinite buffer whose drift is positive.

No path can be followed for ever. So each runs until it reaches 0 or a `ceiling`, from which the model's keys alone
bound the chance of a fall by x. With h and theta > 0 such that K(-theta) h <= 0 (`_exponent`), that is at most

    exp(-theta x) max h / min h                                  (Lundberg's inequality).

Jumps with no closed E exp(theta Y) get a weaker bound. If g solves Poisson's equation Q g = drift - drifts, then
X + g(J) - drift t is a martingale. If its variance grows no faster than c, the chance is at most

    1 / (1 + (x - max g + min g) drift / c)                      (Dubins and Savage's inequality).

References
----------
Asmussen, S. and Albrecher, H. (2010). Ruin Probabilities, 2nd ed. World Scientific. Section VII.3.
Dubins, L. E. and Savage, L. J. (1965). A Tchebycheff-like inequality for stochastic processes. Proceedings of the
    National Academy of Sciences 53, 274-275.
"""

import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from fluidq._errors import ModelError, NotApplicableError
from fluidq._types import Array
from fluidq.models import STRAIGHT_PATHS, Feature, FluidModel, MarkovFluid, Model, ServedModel, net_rates
from fluidq.simulate._run import run_for
from fluidq.simulate.chains import chain_of
from fluidq.simulate.rare._exponent import Additive
from fluidq.simulate.rare._sizes import mgf, second_moment
from fluidq.simulate.rare._tilt import times_of, totals_of

FEATURES = STRAIGHT_PATHS | {Feature.JUMPS, Feature.NOISE}

_MOST_STATES, _MOST_MOVES = 1_500, 500_000
_NEGLIGIBLE = 1e-6  # what Lundberg's bound may leave: less than one of a default run's paths
_SHARE_OF_ROOT = 0.95  # at the root itself, h may be huge in a transient state
_EVENTS_A_SOJOURN = 2  # about: a piece, and a jump or a reading of noise


class Ruin(NamedTuple):
    """Of so many independent `paths`, `hits` reached 0 before the `ceiling`, and `undecided` ones reached neither.

    One that reached the ceiling first would be ruined later with a chance of at most `beyond`.
    """

    paths: int
    hits: int
    undecided: int
    beyond: float
    ceiling: float


def ruin(model: Model, *, seed: int, events: int, workers: int | None = None, executor: Executor | None = None) -> Ruin:
    """Simulate whether paths from the start ever reach 0, or raise NotApplicableError with the reason."""
    try:
        if reason := model.refusal(FEATURES) or model.why_not("time_to_empty"):
            raise NotApplicableError(reason)
        if not isinstance(model, FluidModel) or model.top < math.inf:
            raise NotApplicableError("the buffer is finite")
        assert model.start is not None
        height, beyond = _safe_height(_highest_regime(model), events)
        ceiling = max((model.start.level, *model.thresholds)) + height
        capped = model.replace({"buffer": ceiling, "horizon": None})
        run = run_for(
            capped, ["p_full_first"], seed=seed, events=events, points=None, workers=workers, executor=executor
        )
        if reason := run.why_not("p_full_first"):
            raise NotApplicableError(reason)
    except (ModelError, NotApplicableError) as error:
        raise NotApplicableError(f"the chance of ever reaching 0 cannot be simulated: {error}") from None
    found = run.from_start("p_full_first")
    return Ruin(found.paths, found.paths - found.hits - found.cut, found.cut, beyond, ceiling)


def _highest_regime(model: FluidModel) -> Additive:
    if isinstance(model, MarkovFluid):
        return Additive.of(model, np.arange(model.size))
    chain = chain_of(model, most_states=_MOST_STATES, most_moves=_MOST_MOVES)
    net = net_rates(chain.inflow, model.settings[-1].capacity) if isinstance(model, ServedModel) else chain.net
    return Additive(sparse.csr_matrix(chain.rates), net, np.zeros(len(net)))


def _safe_height(free: Additive, events: int) -> tuple[float, float]:
    """Return a height, and a bound on the chance of ever falling so far from any state."""
    rates = free.all_rates
    home = _recurrent_state(rates)
    times = times_of(rates, home) if len(free.net) > 1 else np.ones(1)
    shares = times / times.sum()
    drift = float(shares @ free.drifts)
    if drift <= 0:
        raise NotApplicableError("the drift is not positive")
    pace = float(shares @ totals_of(rates))
    falls = free.mirrored()
    if not falls.can_rise:
        return drift / (pace or 1.0), 0.0
    if not any(math.isnan(mgf(each.size, 0.0)) for each in free.streams):
        try:
            theta = _SHARE_OF_ROOT * falls.root(int(shares.argmax()))[0]
        except NotApplicableError:
            raise NotApplicableError("the drift is too near 0") from None
        if (h := falls.superharmonic(theta, int(shares.argmax()))) is not None:
            return math.log(h.max() / h.min() / _NEGLIGIBLE) / theta, _NEGLIGIBLE

    g = _poisson_solution(rates, free.drifts - drift, home)
    scale = _fastest_variance(free, g) / drift
    if scale == math.inf:
        raise NotApplicableError("a jump's size has no variance, so nothing bounds the chance of a late ruin")
    # A higher ceiling leaves fewer paths. This x minimises scale / x + 2 / sqrt(paths): the bound, and four errors.
    x = (scale**2 * events * drift / (_EVENTS_A_SOJOURN * pace)) ** (1 / 3)
    return x + float(np.ptp(g)), 1 / (1 + x / scale)


def _recurrent_state(rates: Array) -> int:
    count, labels = connected_components(rates > 0, connection="strong")
    sources, targets = rates.nonzero()
    closed = np.setdiff1d(np.arange(count), labels[sources[labels[sources] != labels[targets]]])
    if len(closed) > 1:
        raise NotApplicableError("the highest regime's generator has several closed classes")
    return int(np.argmax(labels == closed[0]))


def _poisson_solution(rates: Array, surplus: Array, home: int) -> Array:
    """Return g with Q g = -surplus, and g = 0 at home."""
    g = np.zeros(len(surplus))
    others = np.arange(len(g)) != home
    if others.any():
        g[others] = spsolve(
            sparse.csr_matrix(sparse.diags(totals_of(rates)) - rates)[others][:, others], surplus[others]
        )
    return g


def _fastest_variance(free: Additive, g: Array) -> float:
    """Return the greatest rate, among the states, of the predictable variation of X + g(J)."""
    steps = g - g[:, None]
    variances = free.variances + totals_of(free.rates.multiply(steps**2))
    for each in free.streams:
        squares = second_moment(each.size) + 2 * each.sign * each.size.expectation * steps + steps**2
        if not np.isfinite(squares).all():
            return math.inf
        variances = variances + totals_of(each.rates.multiply(squares))
    return float(variances.max())
