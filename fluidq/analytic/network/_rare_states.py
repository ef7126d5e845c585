"""Truncation of the state space, with a bound: the driver without the states that it all but never visits in time.

Let the driver have the stationary law pi and start by a law of at most c pi. Remove a set D of states, and the moves
into it. The two paths are the same until the whole driver is first in D, and by the time t that has a chance of at most

    c (pi(D) + t sum over i outside D and j in D of pi_i q_ij).

So no probability up to t changes by more. Of 200 on-off sources some 90 counts are enough, at a tenth of the work.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fluidq._chains import block, stationary_law
from fluidq._types import Array
from fluidq.analytic.network.graph import Band, Buffer, InitialLaw

_RAREST = (1e-12, 1e-16, 1e-21, 1e-27, 1e-36)  # each keeps the states that have a larger share of time
_FEWEST_STATES = 40  # with fewer, the matrix products are not most of the work
_MOST_KEPT = 0.85  # of the states; more would not save half of the work


class Truncation(NamedTuple):
    """A smaller problem. The whole driver starts outside it with the chance `at_start`, and leaves it at `rate`."""

    buffer: Buffer
    source: InitialLaw
    at_start: float
    rate: float

    def bound(self, times: Array) -> Array:
        """Return the most by which any probability up to each time may be changed."""
        return self.at_start + self.rate * times


def truncations(buffer: Buffer, source: InitialLaw) -> Iterator[Truncation]:
    """Yield ever larger truncations, if the driver has rare states, and moves on whatever the level does."""
    off = buffer.bands[0].off
    if buffer.size < _FEWEST_STATES or not buffer.clock.all() or _depends_on_level(buffer):
        return
    shares = stationary_law(off)
    starts = source.law > 0
    if not shares[starts].all():
        return
    excess = float((source.law[starts] / shares[starts]).max())
    last_count = 0
    for rarest in _RAREST:
        is_kept = excess * shares > rarest
        kept, dropped = np.flatnonzero(is_kept), np.flatnonzero(~is_kept)
        if last_count < len(kept) <= _MOST_KEPT * buffer.size:
            last_count = len(kept)
            rate = excess * float(shares[kept] @ block(off, kept, dropped).sum(1))
            law = source.law[kept] / source.law[kept].sum()
            yield Truncation(_on(buffer, kept), source._replace(law=law), float(source.law[dropped].sum()), rate)


def _depends_on_level(buffer: Buffer) -> bool:
    has_rules = any(matrix is not None for matrix in (*buffer.floor, *buffer.ceiling))
    return has_rules or any(not np.array_equal(band.off, buffer.bands[0].off) for band in buffer.bands)


def _on(buffer: Buffer, kept: Array) -> Buffer:
    off = block(buffer.bands[0].off, kept, kept)
    bands = [Band(band.setting, off, band.rates[kept], None, band.variances[kept]) for band in buffer.bands]
    return replace(buffer, bands=bands, names=[buffer.names[state] for state in kept])
