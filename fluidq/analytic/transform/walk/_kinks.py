"""Where the law of the level is not smooth: at the places that atoms and corners of the jumps lead to from an end."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.analytic.transform.walk._jump import Increment

_CORNER = 0.2  # the weight of a corner in a tail, beside that of an atom, which is its mass
_MOST_STEPS = 256
_SUMS = 4096  # formed in each generation
_KEPT = 2048
_FAINTEST = 1e-6
_GENERATIONS = 24
_SAME = 1e-11  # places this near each other, relatively, are one
_LARGEST_DENOMINATOR = 10_000  # a finer lattice is treated as none
_ON_LATTICE = 1e-13


class Kinks(NamedTuple):
    """Places in rising order, with a rough weight of each that says which should be edges first."""

    places: Array
    weights: Array

    def heaviest(self, count: int) -> "Kinks":
        """Return the `count` heaviest."""
        kept = np.sort(np.argsort(-self.weights, kind="stable")[:count])
        return Kinks(self.places[kept], self.weights[kept])


def merged(parts: list[Kinks], top: float) -> Kinks:
    """Return the kinks strictly between 0 and `top`, with those at one place added up."""
    places = np.concatenate([part.places for part in parts])
    weights = np.concatenate([part.weights for part in parts])
    order = np.argsort(places)
    order = order[(places[order] > 0) & (places[order] < top * (1 - _SAME))]
    places, weights = places[order], weights[order]
    is_first = np.diff(places, prepend=0.0) > _SAME * places
    return Kinks(places[is_first], np.bincount(np.cumsum(is_first) - 1, weights))


def steps_of(jump: Increment) -> Kinks:
    """Return the atoms and corners of a jump."""
    parts = [Kinks(np.array(jump.corners, dtype=float), np.full(len(jump.corners), _CORNER))]
    if jump.atoms:
        parts.append(Kinks(jump.atoms.values, jump.atoms.masses).heaviest(_MOST_STEPS))
    return merged(parts, math.inf)


def reached(rises: Kinks, falls: Kinks, top: float, fading: float, *, from_top: bool) -> Kinks:
    """Return the places that sums of steps reach from 0, and perhaps `from_top`.

    Each step multiplies a weight by `fading`.
    """
    steps = np.concatenate([rises.places, -falls.places])
    chances = np.concatenate([rises.weights, falls.weights])
    ends = np.array([0.0, top] if from_top else [0.0])
    latest = Kinks(ends, np.ones(len(ends)) / fading)
    found = [Kinks(np.zeros(0), np.zeros(0))]
    for _ in range(_GENERATIONS):
        places = np.add.outer(latest.places, steps).ravel()
        weights = fading * np.outer(latest.weights, chances).ravel()
        # A sum that should be 0 is left with rounding of the size of its terms.
        strong = (weights > _FAINTEST) & (places > _SAME * np.tile(np.abs(steps), len(latest.places)))
        found.append(merged([Kinks(places[strong], weights[strong])], top))
        if not len(found[-1].places):
            break
        latest = found[-1].heaviest(_SUMS // len(steps))
    return merged(found, top).heaviest(_KEPT)


def common_step(values: Array) -> float | None:
    """Return the largest step of which all the values are multiples, or None if there is none that is coarse enough."""
    smallest = step = float(values.min())
    while step * _LARGEST_DENOMINATOR >= smallest:
        multiples = values / step
        off = np.abs(multiples - np.round(multiples)) > _ON_LATTICE * multiples
        if not off.any():
            return step
        fraction = Fraction(multiples[off][0]).limit_denominator(_LARGEST_DENOMINATOR)
        if not math.isclose(fraction, multiples[off][0], rel_tol=_ON_LATTICE) or fraction.denominator == 1:
            return None
        step /= fraction.denominator
    return None
