"""The busy periods that a sample of cycles lacks.

A cycle is tilted only until it first leaves level 0. A rare move after that may lead to a long spell far from home, in
which many busy periods start. The spread of batches that all missed the move cannot show it. The driver's rates can:
they say how many busy periods should follow the states in which the cycles set out.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.simulate.chains import row_sums
from fluidq.simulate.rare._batches import TOO_SELDOM
from fluidq.simulate.rare._sampler import Cycles, Sampler
from fluidq.simulate.rare._tilt import solve_m_matrix

# A deficit within so many of its standard errors is noise, which the batches' own spread already shows.
_NOISE = 2

# Past these, an honest error would be a large part of the estimate.
_MOST_MISSING = 0.1
_FEWEST_EQUAL_BATCHES = 4


def missing_share(sampler: Sampler, batches: Sequence[Cycles], prize: Array) -> float:
    """Return the busy periods that bound cycles lack, as a share of those they have; each weighs its state's `prize`.

    Raise NotApplicableError if they lack too many to allow for, or if those they have come from a few batches.
    """
    found = np.array([batch.starts @ prize for batch in batches])
    deficits = _deficits(sampler, batches, prize) / found.sum()
    error = deficits.std() * math.sqrt(len(deficits))
    missing = max(float(deficits.sum() - _NOISE * error), 0.0)
    equal_batches = 1 / np.square(found / found.sum()).sum()  # so many would vary as much (Kish, 1965)
    if missing > _MOST_MISSING or equal_batches < _FEWEST_EQUAL_BATCHES:
        raise NotApplicableError(TOO_SELDOM)
    return missing


def _deficits(sampler: Sampler, batches: Sequence[Cycles], prize: Array) -> Array:
    """Return for each batch the prizes that should follow its departures from home, less those that did."""
    chain = sampler.chain
    home = sampler.walk.home
    idle = np.array([batch.idle for batch in batches])
    times = idle + [batch.busy for batch in batches]
    first_starts = np.array([batch.first_starts for batch in batches])

    # A state is idle for the share of its time that the whole sample saw. One that it never saw is idle if it can be.
    can_idle = 1.0 * (chain.net <= 0)
    idle_share = np.divide(idle.sum(0), times.sum(0), out=can_idle, where=times.any(0))
    rates = sparse.diags(idle_share) @ chain.empty_rates + sparse.diags(1 - idle_share) @ chain.rates
    prize_rate = idle_share * (chain.empty_rates @ (prize * (chain.net > 0)))

    is_away = np.arange(len(prize)) != home
    leaving = sparse.csr_matrix(sparse.diags(row_sums(rates)) - rates)
    prize_until_home = solve_m_matrix(leaving[is_away][:, is_away], prize_rate[is_away]).clip(0)
    departures = first_starts + np.outer(times[:, home], chain.rates[[home]].toarray())
    return np.asarray(departures[:, is_away] @ prize_until_home - times @ prize_rate)
