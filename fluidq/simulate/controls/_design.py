"""How the controls, and the totals that they sharpen, follow from the time that a path spends in each place and state.

For g = f(level) h(state), a fluid with net rates R and generator Q has

    A g = f' (R h) + f (Q h),

without the first term while the level is held at an end. A QBD with rates U of stepping up and D of stepping down has

    A g = (f(level + 1) - f) (U h) + (f(level - 1) - f) (D h) + f (Q h).

Each term is a polynomial in a place's coordinate u, times a function of the state, which is called a mark. A path keeps
the `moments`: for each place, power and mark, the integral over time of that power of u times the mark.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.models import FiniteQBD, Model
from fluidq.simulate.chains import row_sums
from fluidq.simulate.controls._basis import Basis
from fluidq.simulate.controls._driver import FactoredChain, driver_of
from fluidq.simulate.controls._features import features_of, flat_features_of
from fluidq.simulate.controls._layout import Layout

FLOOR, INSIDE, TOP = range(3)  # the zones, each with marks of its own
# Totals that grow at a rate set by the zone and the state. The last two count the starts of busy periods and the ends
# of stays at the top, each by its rate.
REWARDS = ("time", "volume", "offered", "lost", "empty", "full", "starts", "stays")
AREA = len(REWARDS)  # the next total is the integral of the level; then comes the time above each knot but the top


class Term(NamedTuple):
    """One term of A g: `coefficients` by level function, place and power, and `marks` by zone, state, feature."""

    coefficients: Array
    marks: Array


class Design:
    """The controls of one run. `marks` has, for each zone and state: the rewards, each term's, and the flat ones.

    `rates_by_zone` are those at which the state jumps.
    """

    def __init__(self, model: Model, driver: FactoredChain, layout: Layout) -> None:
        self.model, self.driver, self.layout = model, driver, layout
        self.is_discrete = isinstance(model, FiniteQBD)
        self.step = 1.0 if self.is_discrete else driver.step
        knots = np.array([0, *layout.inner, model.top], dtype=float)
        self.basis = Basis(knots, layout.home, layout.span, layout.degree)
        self.features = features_of(driver, layout.features)
        self.tail_points = knots[:-1]

        resting = knots if self.is_discrete else knots[[0, -1]]  # the levels at which a path spends time
        self.places = self.basis.places(resting[resting < math.inf])
        self.zones = np.select([self.places.highs == 0, self.places.lows == model.top], [FLOOR, TOP], INSIDE)
        if isinstance(model, FiniteQBD):
            self.rates_by_zone = _phase_rates_by_zone(model)
            self.flat_features = np.zeros((driver.size, 0))
            self.rewards, self._terms, flat_marks = self._of_qbd(model)
        else:
            self.rates_by_zone = [driver.chain.empty_rates, driver.chain.rates, driver.chain.rates]
            self.flat_features = flat_features_of(driver)
            self.rewards, self._terms, flat_marks = self._of_fluid()
        self.marks = np.concatenate([self.rewards, *(term.marks for term in self._terms), flat_marks], axis=2)

        self.products = self.basis.size * self.features.shape[1]
        self.folding = _folding(model, driver)
        self.size: int = self.products + len(self.zones) * self.flat_features.shape[1]

    def _of_fluid(self) -> tuple[Array, list[Term], Array]:
        chain = self.driver.chain
        rewards = _rewards(
            volume=chain.net,
            offered=chain.inflow,
            lost=np.maximum(chain.net, 0),
            starts=chain.empty_rates @ (1.0 * (chain.net > 0)),
            stays=chain.rates @ (1.0 * (chain.net < 0)),
        )
        by_zone = self.rates_by_zone
        flowing = chain.net[:, None] * self.features
        terms = [
            Term(self.basis.slopes(self.places), np.array([flowing] * len(by_zone))),
            Term(self.basis.values(self.places), _changes(by_zone, self.features)),
        ]
        return rewards, terms, _changes(by_zone, self.flat_features)

    def _of_qbd(self, model: FiniteQBD) -> tuple[Array, list[Term], Array]:
        rises = model.up.sum(1)
        rewards = _rewards(offered=rises, lost=rises)
        never = np.zeros_like(model.up)
        ups = np.array([model.up, model.up, never])
        downs = np.array([never, model.down, model.down])
        by_zone = self.rates_by_zone
        here = self.basis.values(self.places)
        terms = [
            Term(self.basis.values(self.places, shift=1) - here, ups @ self.features),
            Term(self.basis.values(self.places, shift=-1) - here, downs @ self.features),
            Term(here, _changes(by_zone, self.features)),
        ]
        return rewards, terms, _changes(by_zone, self.flat_features)

    def controls(self, moments: Array) -> Array:
        """Return the integral of A g for each row of moments: first for the products, and then for the flat states.

        In a flat state, g may be the indicator of a place.
        """
        rows, places, powers, _ = moments.shape
        by_power = moments.reshape(rows, places * powers, -1)
        features = self.features.shape[1]
        products = np.zeros((rows, self.basis.size, features))
        first = len(REWARDS)
        for term in self._terms:
            products += term.coefficients.reshape(self.basis.size, -1) @ by_power[:, :, first : first + features]
            first += features
        of_flat_states = moments[:, :, 0, first:]
        return np.hstack([products.reshape(rows, -1), of_flat_states.reshape(rows, -1)])

    def totals(self, moments: Array) -> Array:
        """Return the rewards, the AREA and the time above each of the `tail_points`, for each row of moments."""
        rewards = moments[:, :, 0, : len(REWARDS)].sum(1)
        times = moments[:, :, :, REWARDS.index("time")]
        area = times[:, :, 0] @ self.places.origins + times[:, :, 1] @ self.places.widths
        is_above = np.array([self.places.above(point) for point in self.tail_points])
        return np.column_stack([rewards, area, times[:, :, 0] @ is_above.T])


def _phase_rates_by_zone(model: FiniteQBD) -> list[Any]:
    """The level takes no step down from the floor, and none up from the top."""
    bottom, ceiling = model.end_rates
    return [model.up + bottom, model.up + model.local + model.down, ceiling + model.down]


def _folding(model: Model, driver: FactoredChain) -> float:
    """The distance in which the level's tail would fall by a factor of e, were the level a Brownian motion."""
    variance = driver.spreading
    if isinstance(model, FiniteQBD):
        variance += float(driver.shares @ (model.up + model.down).sum(1))
    return variance / abs(2 * driver.drift) if driver.drift else math.inf


def _rewards(**rates: Array) -> Array:
    """Return the rate of each of the REWARDS by zone and state, given those that depend on the state."""
    zone_of = {"empty": FLOOR, "starts": FLOOR, "full": TOP, "lost": TOP, "stays": TOP}
    ones = np.ones(len(rates["offered"]))
    rates = {"time": ones, "empty": ones, "full": ones, **rates}
    table = np.zeros((TOP + 1, len(ones), len(REWARDS)))
    for name, rate in rates.items():
        table[zone_of.get(name, slice(None)), :, REWARDS.index(name)] = rate
    return table


def _changes(rates_by_zone: list[Any], features: Array) -> Array:
    """Return Q h for each zone, where Q has the given rates of jumping."""
    return np.array([rates @ features - row_sums(rates)[:, None] * features for rates in rates_by_zone])


@lru_cache(maxsize=4)
def design_of(model: Model, layout: Layout) -> Design:
    """Return the design that `layout_of` planned."""
    driver = driver_of(model, layout.events)
    if driver is None:
        raise ValueError("the layout is not one of this model")
    return Design(model, driver, layout)
