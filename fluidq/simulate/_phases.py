"""Sources that never forget their phases, and how a run averages over those.

Two sources whose cycles have a fixed length, or lengths on a lattice, keep their offset for ever, so one path shows the
buffer for one offset only. Nearly fixed lengths lose it too slowly for a run. Such a run is made of many short paths
instead, each of which starts in the steady state of the sources, and first gives the level time to settle.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.models import Model, OnOff, Priority
from fluidq.models.durations import Empirical, Law, Pareto
from fluidq.simulate._draws import PILOT, draw, stream
from fluidq.simulate._path import SamplePath

_CYCLES_DRAWN = 512
_FINEST_LATTICE = 1000  # steps across the samples; an offset within a finer step moves no measure visibly
_NEARLY_FIXED = 0.5  # of its phase, that a source keeps through a cycle
_FORGETTINGS = 5  # in a batch, for batches to be nearly independent
_UNSETTLED = 0.01  # the share of a path that lies in stretches longer than the time to settle
_TRUSTED_SHARE = 0.1  # of the pilot; a longer stretch may be far from the longest
_LEAST_SETTLINGS = 4  # in a short path, whose warm-up takes at least a quarter of it
_AMPLE_SETTLINGS = 40  # in each short path, before a batch is split into several
_ROOTS_A_PATH = 30  # a short path has so many times the root of its batch's events, so both grow with the run


class Restarts(NamedTuple):
    """A batch is so many independent `paths`, on which the level needs `settling` events to forget its start."""

    paths: int
    settling: int

    @property
    def least_batch(self) -> int:
        """The events that a batch needs."""
        return _LEAST_SETTLINGS * self.settling

    def sizes(self, batch: int, rng: np.random.Generator) -> list[Array]:
        """Return the events of each path's warm-up and of its counted part, which together about fill a batch.

        The warm-up has a random length, or the counted part would favour some place in the cycle.
        """
        half, quarter = batch // self.paths // 2, batch // self.paths // 4
        warm_ups = half + rng.integers(-quarter, quarter + 1, self.paths)
        return [np.array([warm_up, max(half, 1)]) for warm_up in warm_ups]


def restarts_of(batch: int, settling: int) -> Restarts:
    """Return how batches of so many events are split."""
    length = max(_ROOTS_A_PATH * math.sqrt(batch), _AMPLE_SETTLINGS * settling)
    return Restarts(paths=max(int(batch / length), 1), settling=settling)


def settling_of(pilot: SamplePath) -> int:
    """Return the events after which paths from two levels have met: a long stretch of each buffer in turn."""
    return sum(_long_stretch(couplings, pilot.events) for couplings in pilot.couplings())


def _long_stretch(couplings: Array, events: int) -> int:
    stretches = np.diff(couplings, prepend=0, append=events)
    long = int(np.quantile(stretches, 1 - _UNSETTLED, weights=stretches, method="inverted_cdf"))
    return long if long < _TRUSTED_SHARE * events else int(long / _TRUSTED_SHARE)


def has_long_memory(model: Model) -> bool:
    """Whether a source's on or off time has no variance, which makes the input long-range dependent."""
    if not isinstance(model, OnOff):
        return False
    return any(isinstance(law, Pareto) and law.shape <= 2 for each in model.sources for law in (each.on, each.off))


def keeps_phases(model: Model, batch: int) -> bool:
    """Whether two or more sources keep their offsets through much of a batch of so many events."""
    if not isinstance(model, OnOff | Priority):
        return False
    groups = model.classes if isinstance(model, Priority) else (model,)
    sources = [each for group in groups for each in group.sources or ()]
    cycles = [each.on.expectation + each.off.expectation for each in sources]
    event_rate = sum(2 * each.count / cycle for each, cycle in zip(sources, cycles, strict=True))
    keepers = 0
    for each, cycle in zip(sources, cycles, strict=True):
        kept = _kept_in_a_cycle(each.on, each.off)
        cycles_in_batch = batch / event_rate / cycle
        if kept > _NEARLY_FIXED and cycles_in_batch * (1 - kept) < _FORGETTINGS:
            keepers += each.count
        if keepers >= 2:
            return True
    return False


@lru_cache(maxsize=64)
def _kept_in_a_cycle(on: Law, off: Law) -> float:
    """Return the largest |E exp(i w cycle)|^2, over the frequency w of the cycle and those of likely lattices.

    It is the factor by which the offset of two sources fades in a cycle, and 1 on a lattice of step 2 pi / w.
    """
    rng = stream(0, PILOT)
    cycles = draw(on, rng, _CYCLES_DRAWN) + draw(off, rng, _CYCLES_DRAWN)
    turns = np.array([1 / (on.expectation + off.expectation)])
    low, high = np.quantile(cycles, [0.05, 0.95], method="inverted_cdf")
    if high > low and (isinstance(on, Empirical) or isinstance(off, Empirical)):
        finer = np.arange(1, _FINEST_LATTICE + 1) / (high - low)  # a lattice's step divides any gap between two cycles
        turns = np.append(turns, finer[finer > turns[0]])
    angles = (2 * np.pi * (np.outer(turns, cycles) % 1)).astype(np.float32)
    return float((np.cos(angles).mean(1) ** 2 + np.sin(angles).mean(1) ** 2).max())
