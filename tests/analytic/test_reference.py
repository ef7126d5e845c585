"""Figures that were computed by other routes. Each case in reference.json names its source."""

import json
from pathlib import Path

import pytest

import fluidq
from tests.helpers import assert_close

CASES = json.loads(Path(__file__).with_name("reference.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_reference_figures(name):
    solution = fluidq.solve(CASES[name]["model"], **CASES[name].get("solve", {}))
    for row in CASES[name]["expect"]:
        got = getattr(solution, row["measure"])
        if row.get("call") == "moment":
            got = [got.moment(order) for order in row["at"]]
        elif "call" in row:
            got = getattr(got, row["call"])(*([row["at"]] if "at" in row else []))
        assert_close(got, row["values"], row.get("rtol", 0), row.get("atol", 0))
