"""Ever deeper cuts of a driver that has too many states to hold."""

from collections.abc import Iterator

from fluidq import _limits
from fluidq._errors import LimitError
from fluidq.analytic.drivers._chain import Chain
from fluidq.analytic.drivers._expand import Cuts


def cuts_of(cuts: Cuts, mass: float) -> Iterator[tuple[int, Chain, float]]:
    """Yield ever deeper cuts, from the first whose deepest fifth holds less than `mass`, each with what that holds."""
    depth, found = int(min(max(cuts.least, 6), cuts.most)), False
    while cuts.size(depth) <= _limits.CUT_STATES:
        chain = cuts.chain(depth)
        held = 0.0 if depth == cuts.most else chain.shares[cuts.size(max(depth - cuts.least, depth * 4 // 5)) :].sum()
        if found := found or held < mass:
            yield depth, chain, held
        if depth == cuts.most:
            return
        depth = int(min(depth * 1.25 + 3, cuts.most))
    if not found:
        raise too_deep()


def too_deep() -> LimitError:
    return LimitError(
        f"the driver must be cut deeper than the limit of {_limits.CUT_STATES:,} states before the answer settles; "
        "`simulate` still works"
    )
