"""Ever deeper cuts of a driver that has too many states to hold as a dense matrix."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from fluidq import _limits
from fluidq._errors import LimitError
from fluidq.analytic.drivers._chain import Chain
from fluidq.analytic.drivers._listing import deep_end

SHALLOWEST = 6  # levels; in fewer, the deepest fifth is too few to judge by


class Cuts(NamedTuple):
    """A chain too deep to hold: `chain(depth)` keeps its levels 0 to `depth`, which hold `size(depth)` states.

    The depth goes from `least` to `most`, at which nothing is cut off.
    """

    chain: Callable[[int], Chain]
    size: Callable[[int], int]
    least: int
    most: float = math.inf


def cuts_of(cuts: Cuts, mass: float, most_states: int | None = None) -> Iterator[tuple[int, Chain, float]]:
    """Yield ever deeper cuts, from the first whose deepest fifth holds less than `mass`.

    Each comes with its depth before it, and with what that fifth holds after it.
    """
    depth = int(min(max(cuts.least, SHALLOWEST), cuts.most))
    deep_enough = False
    while cuts.size(depth) <= (most_states or _limits.CUT_STATES):
        chain = cuts.chain(depth)
        if depth == cuts.most:
            yield depth, chain, 0.0
            return
        held = chain.shares[cuts.size(deep_end(depth, cuts.least)) :].sum()
        deep_enough = deep_enough or held < mass
        if deep_enough:
            yield depth, chain, held
        # A quarter more states is about twice the work.
        depth = int(min(depth * 1.25 + 3, cuts.most))
    if not deep_enough:
        raise too_deep()


def first_cut(driver: Chain | Cuts, mass: float) -> Chain:
    """Return a finite chain as it is, or the first of `cuts_of`."""
    if isinstance(driver, Chain):
        return driver
    _, chain, _ = next(cuts_of(driver, mass))
    return chain


def too_deep() -> LimitError:
    """Return the error for a driver whose cuts outgrow the limit."""
    return LimitError(
        f"the driver must be cut deeper than the limit of {_limits.CUT_STATES:,} states before the answer settles; "
        "`simulate` still works"
    )
