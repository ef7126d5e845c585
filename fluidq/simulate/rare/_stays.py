"""The stays of the climbs above their target, and the time that they lack in states which they seldom met there.

The tilt ends at the target. A long stay in a state that is seldom entered from there may be much of the time above it,
and the spread of batches that all missed it cannot show that. The rates into such states can.
"""

import numpy as np
from scipy import sparse

from fluidq._types import Array
from fluidq.simulate.chains import ListedChain, row_sums
from fluidq.simulate.rare._tilt import solve_m_matrix

# A state with fewer stays than this may have far less than its due.
_FEW_STAYS = 32


def least_times(chain: ListedChain, times: Array, level: float) -> Array:
    """Return how much of each state's `times` must lie above a level: that for which its own stay has lifted it there.

    The age of a stay is exponential, with the state's rate of leaving.
    """
    is_rising = chain.net > 0
    time_to_rise = level / chain.net[is_rising]
    least = np.zeros(len(times))
    least[is_rising] = times[is_rising] * np.exp(-row_sums(chain.rates)[is_rising] * time_to_rise)
    return least


def missing_times(chain: ListedChain, times: Array, stays: Array, height: float, least: Array) -> Array:
    """Return by how much the time in each seldom-met state falls short of what the time in the others leads to.

    `times` and `stays` are those above the target. The level lies about `height` above it, which is 0 at the top.
    A state is due its `least` time in any case.
    """
    is_often = stays >= _FEW_STAYS
    is_falling = chain.net < 0
    is_seldom = ~is_often if height > 0 else ~is_often & ~is_falling
    due = np.zeros(len(times))
    if is_often.any() and is_seldom.any():
        entries = (times * is_often) @ chain.rates
        falling_out = np.maximum(-chain.net, 0) / height if height > 0 else 0.0
        leaving = sparse.diags(row_sums(chain.rates) + falling_out) - chain.rates
        due[is_seldom] = solve_m_matrix(leaving[is_seldom][:, is_seldom].T, entries[is_seldom])
    deficit = np.maximum(due, least) - times
    return np.where(is_seldom, np.maximum(deficit, 0), 0.0)
