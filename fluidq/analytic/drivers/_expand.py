"""From a model of any fluid kind to a dense Markov chain: a finite one, or ever deeper cuts of a deep one."""

import numpy as np

from fluidq import _limits
from fluidq._errors import LimitError
from fluidq.analytic.drivers._chain import Chain, WhileEmpty
from fluidq.analytic.drivers._cuts import Cuts, cuts_of
from fluidq.analytic.drivers._kinds import levels_of
from fluidq.analytic.drivers._listing import Levels, Listing
from fluidq.models import MarkovFluid, Model

_HELD_WHOLE = 300  # states; a finite queue with no more is solved sooner whole than by several cuts
_QUICK_STATES = 500  # the dense methods take about a second here, and eight times as long at twice the size
_FEW_MOVES = 30  # out of a state; with more, sparse factors are seldom sparse
_SETTLED_MASS = 1e-10  # a cut that leaves out this little is about deep enough for the default tolerance


def expand(model: Model) -> Chain | Cuts:
    """Return the Markov chain that drives a fluid model, with the rates of regime 0."""
    if isinstance(model, MarkovFluid) and not model.is_sparse:
        return _given_chain(model)
    levels = levels_of(model)
    require_dense(levels)
    if levels.most == 0 or levels.states <= _HELD_WHOLE:
        return _dense(levels.listing(int(levels.most)), model.top)
    return Cuts(lambda depth: _dense(levels.listing(depth), model.top), levels.size, levels.least, levels.most)


def require_dense(levels: Levels) -> None:
    """Refuse a driver that cannot be cut, and has too many states for a dense matrix."""
    if levels.most == 0:
        advice = "'projection' takes more, for the stationary level and loss, and `simulate` still works"
        _limits.enforce(levels.states, _limits.STATES, "states, with equal sources lumped,", advice)


def has_few_moves(model: Model) -> bool:
    """Whether the driver's generator is mostly zeros. Only one that the user wrote out may not be."""
    if not isinstance(model, MarkovFluid) or model.is_sparse:
        return True
    moves_a_state = np.count_nonzero(model.generator > 0) / model.size
    return bool(moves_a_state <= min(_FEW_MOVES, model.size / 2))


def is_large(model: Model) -> bool:
    """Whether the dense chain, or the cut that is deep enough, has so many states that solving it is slow."""
    levels = levels_of(model)
    if levels.states <= _QUICK_STATES:
        return False
    if levels.most == 0:
        return True
    cuts = expand(model)
    assert isinstance(cuts, Cuts)
    try:
        next(cuts_of(cuts, _SETTLED_MASS, most_states=_QUICK_STATES))
    except LimitError:
        return True
    return False


def _dense(listing: Listing, buffer: float) -> Chain:
    return Chain(listing.dense(), listing.rates, buffer, listing.names(), flows=listing.flows)


def _given_chain(model: MarkovFluid) -> Chain:
    empty = None
    if model.empty_generator is not None:
        busy, idle = model.long_run_classes[0]
        empty = WhileEmpty(model.empty_generator, busy=busy, idle=idle)
    names = model.state_names
    return Chain(model.generator, model.net, model.buffer, names, flows=model.flows, empty=empty, shares=model.shares)
