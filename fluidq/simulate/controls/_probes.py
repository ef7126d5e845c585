"""The rates at which the controls and the totals grow at chosen levels and states, whether or not a run was there."""

from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.simulate.controls._basis import POWERS
from fluidq.simulate.controls._design import FLOOR, TOP, Design

_NODES = np.array([0.02, 0.2, 0.5, 0.8, 0.98])  # of a cell
_BEYOND = 2.0  # times the range that a run has met; the chance of a level beyond is the square of a tiny one
_MOST_STATES = 24
_STAYS = 3.0  # that a probe counts for in the fit


class Coverage(NamedTuple):
    """Where a run has been: its time in each state, its range of levels, and whether it often met the far end."""

    state_times: Array
    lowest: float
    highest: float
    meets_far_end: bool

    @property
    def horizon(self) -> float:
        """The distance from home beyond which no level matters."""
        return _BEYOND * (self.highest - self.lowest)


class Probes(NamedTuple):
    """A row of `controls` and of `totals` for a unit of time at each probe, and the time that one counts for."""

    controls: Array
    totals: Array
    weight: float
    has_every_state: bool


def probes_of(design: Design, coverage: Coverage) -> Probes:
    """Probe each place within the horizon: in each state of a small driver, and in some usual ones of a large one."""
    driver = design.driver
    if driver.size <= _MOST_STATES:
        states = np.flatnonzero((driver.shares > 1e-25) | (coverage.state_times > 0))
    else:
        quantiles = (np.arange(_MOST_STATES) + 0.5) / _MOST_STATES
        states = np.unique(np.searchsorted(np.cumsum(driver.visits), quantiles))
    places, coordinates = _nodes(design, coverage.horizon)
    zones = design.zones[places]
    controls, totals = [], []
    for state in states:
        net = driver.chain.net[state]
        leaves_at_once = ((zones == FLOOR) & (net > 0)) | ((zones == TOP) & (net < 0))
        kept = np.arange(len(places)) if design.is_discrete else np.flatnonzero(~leaves_at_once)
        powers = coordinates[kept, None] ** np.arange(POWERS)
        moments = np.zeros((len(kept), len(design.zones), POWERS, design.marks.shape[2]))
        moments[np.arange(len(kept)), places[kept]] = powers[:, :, None] * design.marks[zones[kept], state, None, :]
        controls.append(design.controls(moments))
        totals.append(design.totals(moments))
    return Probes(
        controls=np.vstack(controls),
        totals=np.vstack(totals),
        weight=_STAYS * driver.stay,
        has_every_state=driver.size <= _MOST_STATES,
    )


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
