"""Where a run has been, and what it is likely to have missed."""

import math

import numpy as np

from fluidq._types import Array
from fluidq.simulate.controls._design import Design

FOLDINGS = 8  # a tail falls by about so many factors of e between home and the farthest level that a run meets
UNSEEN = 3.0  # the standard deviation of a count with mean 9, which one run in 8,000 misses altogether
FEW_STATES = 24  # of a driver with no more, every recurrent state counts
_BEYOND = 2.0  # times the reach; the chance of a level beyond is the square of a tiny one
_SLOWER = 3.0  # than within the reach, a tail is taken to fall beyond it
_HEAPS = 4.0  # the reach of a small driver, in the heaps that its rarest states leave, which set its slowest tail
_POSSIBLE = 1e-3  # expected visits; in a large driver, a state with fewer sets neither memory nor reach
_NEGLIGIBLE = 1e-9  # expected visits, which move a total by less than rounding does
_SELDOM = 10  # visits


class Coverage:
    """A run that spent `state_times` in the states, and came as far from home as `farthest`.

    Its `reach` is how far it might have come: its own farthest level may be low by chance, so the pilot's counts too,
    and so does what the driver's variance and its rare states suggest.
    """

    def __init__(self, design: Design, state_times: Array, farthest: float, *, meets_far_end: bool) -> None:
        driver, top = design.driver, design.model.top
        self.farthest, self.meets_far_end = farthest, meets_far_end
        self.time = float(state_times.sum())
        self.visits = state_times * driver.leaving

        expected_visits = self.time * driver.shares * driver.leaving
        is_small = driver.size <= FEW_STATES
        is_possible = driver.is_recurrent if is_small else expected_visits > _POSSIBLE
        is_possible |= state_times > 0
        self.memory = driver.memory(is_possible)
        heap = driver.heaps[is_possible].max() * (_HEAPS if is_small else 1)
        self.states = np.flatnonzero(is_possible | (expected_visits > _NEGLIGIBLE))  # all that can bias a total
        self.reach = min(max(farthest, design.layout.span, FOLDINGS * design.folding, heap), top)
        self.folding = self.reach / FOLDINGS
        self.horizon = _BEYOND * self.reach  # no level beyond it is probed

        # The time in a state that was seldom entered is as uncertain as the count of its visits.
        doubt = np.minimum(UNSEEN / np.sqrt(np.maximum(expected_visits, 1)), 1)
        doubt[state_times == 0] = 1
        self.is_seldom = (self.visits < _SELDOM) & (driver.leaving > 0)
        self.missed_times = np.where(self.is_seldom, doubt * driver.shares * self.time, 0.0)
        self.missed_volume = float(self.missed_times @ np.abs(driver.chain.net))

        self.missed_ends = 0.0  # visits to the far end
        self.missed_far_time = 0.0  # at levels beyond the farthest
        if not meets_far_end:
            self.missed_ends = UNSEEN * math.exp((self.reach - top) / (_SLOWER * self.folding))
            excursions = UNSEEN * self.folding + self.missed_volume
            draining = excursions / abs(driver.drift) if driver.drift else math.inf
            overdue = self.time * math.exp(-farthest / design.folding) if design.folding else 0.0
            self.missed_far_time = min(draining + overdue, self.time)
