"""A result must not depend on whether the process has done enough work to start Numba."""

import numpy as np
import pytest

from fluidq import _chains
from fluidq._jit import cubic_kernel, kernel


def chain(size, share_of_links):
    """Rates over hundreds of orders of magnitude. With few links, some states have no way out."""
    rng = np.random.default_rng(size)
    shape = (size + 1, size)
    rates = 10.0 ** rng.uniform(-150, 150, shape) * (rng.random(shape) < share_of_links)
    return rates[:-1], rates[-1]


def both_ways(function, *arrays):
    """A new `cubic_kernel` has done no work yet, so Python runs it."""
    return [way(function.__wrapped__)(*(each.copy() for each in arrays)) for way in (cubic_kernel, kernel)]


@pytest.mark.parametrize("share_of_links", [0, 0.2, 1])
@pytest.mark.parametrize("size", [1, 2, 7, 30])
def test_python_and_machine_code_give_the_same_bits(size, share_of_links):
    off, exits = chain(size, share_of_links)
    np.testing.assert_array_equal(*both_ways(_chains._inverted, off[None], exits[None]), strict=True)
    np.testing.assert_array_equal(*both_ways(_chains._eliminate, off), strict=True)
