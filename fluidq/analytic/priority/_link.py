"""The Markov chain that drives the first classes of a link together."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fluidq import _limits
from fluidq._chains import stationary_law
from fluidq._types import Array
from fluidq.analytic.drivers import Chain, levels_of
from fluidq.models import Model, Priority


class JointDriver(NamedTuple):
    """The sparse rates `off` between the joint states, their stationary `shares`, and a row of `inflows` a class."""

    off: Any
    shares: Array
    inflows: Array

    def queue(self, net: Array) -> Chain:
        """Return the infinite buffer that it fills at these net rates."""
        return Chain(self.off.toarray(), net, math.inf, names=[""] * len(net), shares=self.shares)


def joint_driver(model: Priority, last: int) -> JointDriver:
    """Return the driver of the classes 0 to `last`: the Kronecker sum of their independent chains.

    Each class of sources has a chain of its own. Those with `input_rates` share the model's generator.
    """
    queues = [model.alone(index) for index in range(last + 1)]
    chain_of = [index if each.sources else "generator" for index, each in enumerate(model.classes[: last + 1])]
    chains = {chain: levels_of(queue) for chain, queue in zip(chain_of, queues, strict=True)}
    sizes = [int(levels.states) for levels in chains.values()]
    _limits.enforce(math.prod(sizes), _limits.SPARSE_STATES, "joint states of the class and those before it")

    off = sparse.csr_array((1, 1))
    shares: Array = np.ones(1)
    for levels in chains.values():
        listing = levels.listing(0)
        off = sparse.kronsum(listing.sparse(), off, format="csr")
        shares = np.kron(shares, stationary_law(listing.dense()) if listing.shares is None else listing.shares)

    states = dict(zip(chains, np.indices(sizes).reshape(len(sizes), -1), strict=True))
    inflows = [_inflow(queue)[states[chain]] for chain, queue in zip(chain_of, queues, strict=True)]
    return JointDriver(off, shares, np.array(inflows))


def _inflow(queue: Model) -> Array:
    flows = levels_of(queue).listing(0).flows
    assert flows is not None
    return flows[0]
