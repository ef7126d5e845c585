"""Figures from an independent solver: transforms of the level's balance equations in hundreds of bits.

They were inverted to about eight digits where time enters, and held against a separate simulation where one could
reach them. `cases.json` has each model, and rows of a measure, a call, its points, and the values. So has
`jumps_and_noise.json`, whose figures come from the backward equation in hundreds of digits.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import fluidq
from tests.helpers import assert_close

CASES = {}
for file in ("cases.json", "jumps_and_noise.json"):
    CASES |= json.loads(Path(__file__).with_name(file).read_text("utf-8"))


@pytest.mark.parametrize("name", CASES)
def test_a_reference_case(name):
    solution = fluidq.solve(CASES[name]["model"])
    for row in CASES[name]["expect"]:
        found = getattr(solution, row["measure"])
        if "at" in row:
            found = getattr(found, row["call"])(np.array(row["at"], dtype=float))
        elif "call" in row:
            found = getattr(found, row["call"])()
        assert_close(np.atleast_1d(found), row["values"], row["rtol"], row.get("atol", 0))
