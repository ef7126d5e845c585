"""The atoms of an M/G/1 busy period, where the service time is fixed or measured.

A busy period serves n customers in the time t with the chance exp(-rate t) (rate t)^(n - 1) / n! times that of n
service times summing to t (Takacs, 1955).
"""

import math

import numpy as np
from scipy import special

from fluidq._types import Array
from fluidq.analytic.distributions.laws import Atoms
from fluidq.analytic.transform.walk import Kinks, edges_for, merged

_RAREST_LOG = 105  # Borel's law is listed until its terms have fallen by exp(-this)
_MOST_LISTED = 1_000_000
_FEW = 256  # atoms whose transform is quick enough to iterate
_MOST_SERVED = 64  # in a busy period whose length is listed as an atom
_SUMS = 2**15  # formed for each number served
_HEAVY = 768  # sums that are kept
_LIGHTEST = 1e-7
_COINCIDING = 10  # numbers served that may share one length, where the samples lie on a lattice


def _chance_of_serving(count: Array | int, times: Array, rate: float) -> Array:
    return np.asarray(np.exp(special.xlogy(count - 1, rate * times) - rate * times - special.gammaln(count + 1)))


def borel(service: Atoms, rate: float) -> Atoms | None:
    """Return the busy period for a fixed service time; or None, if the time varies or the list would be too long."""
    load = rate * service.mean
    decay = load - 1 - math.log(load)
    if len(service.values) > 1 or decay * _MOST_LISTED < _RAREST_LOG:
        return None
    counts = np.arange(1, math.ceil(_RAREST_LOG / decay) + 2)
    times = service.mean * counts
    return Atoms(times, _chance_of_serving(counts, times, rate))


def few_atoms(service: Atoms) -> Atoms:
    """Return the law with the atoms inside each cell of its table replaced by two that have the same three moments."""
    if len(service.values) <= _FEW:
        return service
    edges = edges_for(service)
    inside = ~np.isin(service.values, edges)
    values, masses = service.values[inside], service.masses[inside]
    _, cells = np.unique(np.searchsorted(edges, values), return_inverse=True)
    mass = np.bincount(cells, masses)
    mean = np.bincount(cells, masses * values) / mass
    variance = np.bincount(cells, masses * (values - mean[cells]) ** 2) / mass
    third = np.bincount(cells, masses * (values - mean[cells]) ** 3) / mass

    # Gauss's rule with two nodes.
    lean = np.divide(third, 2 * variance, out=np.zeros(len(mass)), where=variance > 0)
    half_gap = np.sqrt(variance + lean**2)
    upper_share = (1 - np.divide(lean, half_gap, out=np.zeros(len(mass)), where=half_gap > 0)) / 2
    parts = [
        Kinks(service.values[~inside], service.masses[~inside]),
        Kinks(mean + lean - half_gap, mass * (1 - upper_share)),
        Kinks(mean + lean + half_gap, mass * upper_share),
    ]
    return Atoms(*merged(parts, math.inf))


def heavy_sums(service: Atoms, rate: float) -> tuple[Kinks, float]:
    """Return the heaviest atoms of the busy periods that serve two customers or more, and the mass of the next."""
    latest = Kinks(service.values, service.masses)
    found = []
    for count in range(2, _MOST_SERVED + 1):
        latest = latest.heaviest(_SUMS // len(service.values))
        times = np.add.outer(latest.places, service.values).ravel()
        latest = merged([Kinks(times, np.outer(latest.weights, service.masses).ravel())], math.inf)
        masses = latest.weights * _chance_of_serving(count, latest.places, rate)
        found.append(Kinks(latest.places, masses).heaviest(_HEAVY))
        if masses.max() < _LIGHTEST:
            break
    kept = merged(found, math.inf).heaviest(_HEAVY)
    lightest_kept = kept.weights.min() if len(kept.weights) == _HEAVY else 0.0
    return kept, float(max(lightest_kept, _COINCIDING * masses.max()))


def first_services(service: Atoms, rate: float, sums: Kinks) -> Atoms:
    """Return the atoms of the busy periods that serve one customer, together with the `sums`."""
    alone = Kinks(service.values, service.masses * _chance_of_serving(1, service.values, rate))
    places, masses = merged([alone, sums], math.inf)
    return Atoms(places[masses > 0], masses[masses > 0])
