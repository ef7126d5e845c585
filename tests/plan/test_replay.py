import math

import numpy as np
import pytest

from fluidq.traces.replay import Replay
from tests.helpers import assert_close

# At a capacity of 2 and a buffer of 3 the level is 2, 3, 3, 1, 0, 0, 3, 1: the bins 1 and 6 lose 1 and 3.
BY_HAND = Replay(np.array([4.0, 4, 2, 0, 0, 1, 8, 0]), 1.0)


@pytest.mark.parametrize(
    ("measure", "point", "wanted"),
    [
        ("loss_fraction", math.nan, 4 / 19),
        ("loss_rate", math.nan, 4 / 8),
        ("p_full", math.nan, (1 / 2 + 1 + 1 / 2) / 8),
        ("level", math.nan, (1 + 2.75 + 3 + 2 + 0.25 + 0 + 2.25 + 2) / 8),
        ("level", 2, (1 + 1 + 1 / 2 + 2 / 3 + 1 / 2) / 8),
        ("level", 3, 0),
        ("delay", 1, (2 + 1 + 2 + 8 / 6 + 1) / 15),
    ],
)
def test_a_replay_worked_by_hand(measure, point, wanted):
    assert_close(BY_HAND.measure(measure, 2, 3, point), wanted)


def test_overflows_are_separate_if_the_buffer_empties_between_them():
    assert_close(BY_HAND.levels(2, 3), [2, 3, 3, 1, 0, 0, 3, 1])
    assert BY_HAND.overflows("loss_fraction", 2, 3) == (2, 3 / 4, 6)
    assert BY_HAND.overflows("loss_fraction", 1, 3) == (1, 1, 1)


def test_the_least_buffer():
    assert_close(BY_HAND.least_buffer(2, 4 / 19), 3, rtol=1e-6)
    assert BY_HAND.least_buffer(2, 0.6) == 0
