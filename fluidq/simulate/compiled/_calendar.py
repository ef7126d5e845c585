"""The clocks of a driver, in a tournament tree whose root is the next to ring, and pools of durations drawn ahead."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fluidq._jit import inline_kernel, kernel
from fluidq._types import Array
from fluidq.models.durations import Law
from fluidq.simulate._draws import draw

_POOLED = 2**20  # durations that all pools hold together
_SHALLOWEST, _DEEPEST = 16, 2**13  # the bounds on the durations in one pool

# A driver as it will be once the sojourn in progress has ended. Each kind uses some of the fields.
_AHEAD = np.dtype(
    [
        ("now", float),  # on its calendar
        ("state", np.int64),
        ("phase", np.int64),
        ("left", float),  # of a duration that began before the path
        ("load", float),  # the input of the sources that are on,
        ("load_error", float),  # and what rounding has dropped from that sum
        ("settle", float),  # how long it is still to run alone
        ("is_spent", bool),  # whether a pool must be filled before it can go on
    ],
    align=True,
)


class Calendar(NamedTuple):
    """The tree (`times`, and `owners` of each), a row of `draws` for each law, and how many of each are `used`."""

    times: Array
    owners: Array
    draws: Array
    used: Array


class Clockwork:
    """A `calendar` of so many clocks, none of them set, and the driver `ahead` that runs on it."""

    def __init__(self, clocks: int, laws: Sequence[Law], rng: np.random.Generator) -> None:
        leaves = 1 << max(clocks - 1, 1).bit_length()
        owners = np.zeros(2 * leaves, np.int64)
        owners[leaves:] = np.arange(leaves)
        self.calendar = Calendar(np.full(2 * leaves, np.inf), owners, *spent_pools(len(laws)))
        self.ahead: Any = np.zeros(1, _AHEAD)[0]
        self._laws = laws
        self._rng = rng

    def wind(self) -> None:
        """Fill the pools that are spent, and count time from now, so that clocks keep their digits."""
        times, _, draws, used = self.calendar
        for pool in np.flatnonzero(used == draws.shape[1]).tolist():
            draws[pool] = draw(self._laws[pool], self._rng, draws.shape[1])
            used[pool] = 0
        times -= self.ahead["now"]
        self.ahead["now"] = 0.0
        self.ahead["is_spent"] = False


def spent_pools(laws: int) -> tuple[Array, Array]:
    """Return a pool for each law, and the count of each one's used durations, which is all of them."""
    depth = int(np.clip(_POOLED // laws, _SHALLOWEST, _DEEPEST))
    return np.empty((laws, depth)), np.full(laws, depth)


@inline_kernel
def take(ahead: Any, draws: Array, used: Array, pool: int) -> Any:
    """Return the next draw of a pool, and note if it was the last."""
    row = np.uint64(pool)
    taken = used[row]
    used[row] = taken + 1
    ahead.is_spent |= taken + 1 == draws.shape[1]
    return draws[row, np.uint64(taken)]


@kernel
def set_clock(times: Array, owners: Array, owner: int, time: float) -> None:
    """Set one clock, and replay its matches up to the root."""
    one = np.uint64(1)
    node = np.uint64(len(times) // 2 + owner)
    winner = owner
    times[node] = time
    while node > one:
        rival = node ^ one
        winner += (owners[rival] - winner) * (times[rival] < time)  # arithmetic, as a branch here cannot be predicted
        time = min(time, times[rival])
        node >>= one
        times[node] = time
        owners[node] = winner
