"""The stays of the climbs above their target, and the time that they lack in states which they seldom met there.

The tilt ends at the target. A long stay in a state that is seldom entered from there may be much of the time above it,
and the spread of batches that all missed it cannot show that. The rates into such states can.
"""

import numpy as np
from scipy import sparse

from fluidq._types import Array
from fluidq.simulate.chains import Chain
from fluidq.simulate.rare._tilt import solve_m_matrix, totals_of

# A state with fewer stays than this may have far less than its due. Needed in "a rare rest at a rare top".
_FEW_STAYS = 32


def missing_times(chain: Chain, times: Array, stays: Array, height: float) -> Array:
    """Return by how much the time in each seldom-met state falls short of what the time in the others leads to.

    `times` and `stays` are those above the target. The level lies about `height` above it, which is 0 at the top.
    """
    is_often = stays >= _FEW_STAYS
    is_falling = chain.net < 0
    is_seldom = ~is_often if height > 0 else ~is_often & ~is_falling
    missing = np.zeros(len(times))
    if not (is_often.any() and is_seldom.any()):
        return missing
    entries = (times * is_often) @ chain.rates
    falling_out = np.maximum(-chain.net, 0) / height if height > 0 else 0.0
    leaving = sparse.diags(totals_of(chain.rates) + falling_out) - chain.rates
    due = solve_m_matrix(leaving[is_seldom][:, is_seldom].T, entries[is_seldom])
    missing[is_seldom] = np.maximum(due - times[is_seldom], 0)
    return missing
