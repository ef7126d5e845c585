"""The rates at which the controls and the totals grow at chosen levels and states, whether or not a run was there."""

from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.simulate.controls._basis import POWERS
from fluidq.simulate.controls._coverage import FEW_STATES, Coverage
from fluidq.simulate.controls._design import FLOOR, TOP, Design

_NODES = np.array([0.02, 0.2, 0.5, 0.8, 0.98])  # of a cell
_MOST_STATES = 80  # with more, probing them all would cost more than the fit
_STAYS = 3.0  # that a probe counts for in the fit


class Rates(NamedTuple):
    """A row of `controls` and of `totals` for a unit of time at each of some points."""

    controls: Array
    totals: Array

    def strays(self, coefficients: Array, means: Array) -> Array:
        """Return how far the rate of each controlled total is from its mean, at each point."""
        return np.asarray(np.abs(self.totals - self.controls @ coefficients - means))


class Probes(NamedTuple):
    """The `rates` at points that go through `states` in turn, and the time that each counts for in the fit."""

    rates: Rates
    states: Array
    weights: Array
    has_every_state: bool


def probes_of(design: Design, coverage: Coverage) -> Probes:
    """Probe each place within the horizon: in every state that matters, or else in some usual ones."""
    driver = design.driver
    states = coverage.states
    has_every_state = len(states) <= _MOST_STATES and not driver.chain.cut[states].any()
    if not has_every_state:
        quantiles = (np.arange(FEW_STATES) + 0.5) / FEW_STATES
        states = np.unique(np.searchsorted(np.cumsum(driver.visits), quantiles))
    places, coordinates = _nodes(design, coverage.horizon)
    zones = design.zones[places]
    found = []
    for state in states:
        net = 0.0 if design.is_discrete else driver.chain.net[state]
        leaves_at_once = ((zones == FLOOR) & (net > 0)) | ((zones == TOP) & (net < 0))
        kept = ~leaves_at_once
        found.append(_at(design, places[kept], coordinates[kept], design.marks[:, state]))
    rates = Rates(np.vstack([each.controls for each in found]), np.vstack([each.totals for each in found]))
    state_of_row = np.repeat(states, [len(each.totals) for each in found])

    weights = np.full(len(state_of_row), _STAYS * driver.stay)
    if has_every_state and design.features.shape[1] < driver.size:  # shared features must not be spent on rare states
        weights *= np.sqrt(np.minimum(FEW_STATES * driver.visits[state_of_row], 1))
    return Probes(rates=rates, states=state_of_row, weights=weights, has_every_state=has_every_state)


def far_rates_of(design: Design, coverage: Coverage) -> Rates:
    """Probe the levels around the run's farthest and up to its reach, each averaged over the states."""
    cells = design.basis.cells
    distances = np.linspace(max(coverage.farthest - coverage.folding, coverage.farthest / 2), coverage.reach, 5)
    levels = np.abs(design.layout.home - distances)
    cell = design.basis.cell_of(levels)
    places = np.flatnonzero(design.places.widths)[cell]
    coordinates = (levels - cells.origins[cell]) / cells.widths[cell]
    return _at(design, places, coordinates, design.driver.shares @ design.marks)


def _at(design: Design, places: Array, coordinates: Array, marks: Array) -> Rates:
    """The rates at some coordinates of places, given the marks of each zone."""
    powers = coordinates[:, None] ** np.arange(POWERS)
    moments = np.zeros((len(places), len(design.zones), POWERS, marks.shape[1]))
    moments[np.arange(len(places)), places] = powers[:, :, None] * marks[design.zones[places], None, :]
    return Rates(controls=design.controls(moments), totals=design.totals(moments))


def _nodes(design: Design, horizon: float) -> tuple[Array, Array]:
    """Return the place and the coordinate u of each probed level."""
    home = design.layout.home
    places, coordinates = [], []
    for place, (low, high, origin, width) in enumerate(zip(*design.places, strict=True)):
        room = horizon - abs(origin - home)
        if room < 0:
            continue
        if width == 0:
            nodes = np.zeros(1)
        else:
            offsets = _NODES * min(high - low, room)
            if design.is_discrete:
                offsets = np.unique(np.round(offsets))
                offsets = offsets[(offsets > 0) & (offsets < high - low)]
            nodes = offsets / abs(width)
        places += [place] * len(nodes)
        coordinates += nodes.tolist()
    return np.array(places), np.array(coordinates)
