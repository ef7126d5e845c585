"""The rates at which the controls and the totals grow at chosen levels and states, whether or not a run was there."""

from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.simulate.controls._basis import POWERS
from fluidq.simulate.controls._coverage import FEW_STATES, Coverage
from fluidq.simulate.controls._design import FLOOR, TOP, Design

_NODES = np.array([0.02, 0.2, 0.5, 0.8, 0.98])  # of a cell
_STAYS = 3.0  # that a probe counts for in the fit


class Probes(NamedTuple):
    """A row of `controls` and of `totals` for a unit of time at each probe, and the time that one counts for."""

    controls: Array
    totals: Array
    weight: float

    def rates(self, coefficients: Array) -> Array:
        """Return the rate of each controlled total at each probe."""
        return np.asarray(self.totals - self.controls @ coefficients)


def probes_of(design: Design, coverage: Coverage) -> Probes:
    """Probe each place within the horizon: in each state of a small driver, and in some usual ones of a large one."""
    driver = design.driver
    if coverage.has_few_states:
        states = np.flatnonzero(driver.is_recurrent | (coverage.visits > 0))
    else:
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
    controls = np.vstack([each.controls for each in found])
    totals = np.vstack([each.totals for each in found])
    return Probes(controls=controls, totals=totals, weight=_STAYS * driver.stay)


def far_probes_of(design: Design, coverage: Coverage) -> Probes:
    """Probe the levels around the run's farthest and up to its reach, each averaged over the states."""
    cells = design.basis.cells
    distances = np.linspace(max(coverage.farthest - coverage.folding, coverage.farthest / 2), coverage.reach, 5)
    levels = np.abs(design.layout.home - distances)
    cell = design.basis.cell_of(levels)
    places = np.flatnonzero(design.places.widths)[cell]
    coordinates = (levels - cells.origins[cell]) / cells.widths[cell]
    return _at(design, places, coordinates, design.driver.shares @ design.marks)


def _at(design: Design, places: Array, coordinates: Array, marks: Array) -> Probes:
    """The probes at some coordinates of places, given the marks of each zone."""
    powers = coordinates[:, None] ** np.arange(POWERS)
    moments = np.zeros((len(places), len(design.zones), POWERS, marks.shape[1]))
    moments[np.arange(len(places)), places] = powers[:, :, None] * marks[design.zones[places], None, :]
    return Probes(controls=design.controls(moments), totals=design.totals(moments), weight=1.0)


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
