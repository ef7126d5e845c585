"""What a matrix of rates shows at once: its closed classes, and each state's rate of leaving."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from fluidq._types import Array


def recurrent_classes(rates: Any) -> list[Array]:
    """Return the states of each strongly connected component that no positive rate leaves."""
    links = sparse.csr_array(rates > 0)
    count, components = csgraph.connected_components(links, connection="strong")
    sources, targets = (components[states] for states in links.nonzero())
    closed = np.setdiff1d(np.arange(count), sources[sources != targets])
    return [np.flatnonzero(components == each) for each in closed]


def row_sums(matrix: Any) -> Array:
    """Return the row sums of a sparse or a dense matrix."""
    return np.asarray(matrix.sum(1)).ravel()
