"""What a `recorded` model warns of, and what it settles so that there is nothing to warn of."""

import numpy as np
import pandas as pd
import pytest

import fluidq
from fluidq import Recorded
from tests.helpers import assert_close
from tests.records_of_stores import days, write

HOURS = pd.date_range("2023-03-01", periods=24 * 30, freq="h", tz="America/New_York")
SUN = pd.Series(days(30), HOURS)


def site(unit, **keys):
    return Recorded(**{"supply": SUN.rename(f"pv ({unit})"), "demand": "1 kW", "buffer": "12 kWh"} | keys)


@pytest.mark.parametrize(
    ("unit", "keys", "words"),
    [
        ("kWh", {"demand": {"hourly": [1] * 24}}, "If you meant 1kWh/h"),
        ("kWh", {"max_charge": 2}, "If you meant 2kWh/h"),
        ("kWh", {"max_discharge": 2}, "If you meant 2kWh/h"),
        ("kW", {"start": {"level": 6}}, "If you meant 6kWh"),
        ("kW", {"regimes": [{"above": 6, "demand": 2}]}, "If you meant 6kWh"),
        ("kW", {"start": "full", "horizon": 14}, "The horizon is 14 s"),
    ],
)
def test_any_bare_number_may_have_been_meant_otherwise(unit, keys, words):
    assert not site(unit).warnings
    (warning,) = site(unit, **keys).warnings
    assert words in warning
    assert words in fluidq.sweep(site(unit, **keys), {"buffer": ["9 kWh"]}, ["p_empty"], workers=1).note[0]


def test_the_hours_of_a_profile_are_local_if_any_column_knows_them():
    sun, load = SUN.rename("pv (kW)"), pd.Series(0.5, HOURS, name="load (kW)")
    evening = {"hourly": [0] * 18 + [2] * 3 + [0] * 3, "unit": "kW"}
    local, mixed = (Recorded(supply=each, demand=[load, evening]) for each in (sun, sun.tz_convert("UTC")))
    assert_close(mixed.timeline.demand, local.timeline.demand)
    assert not mixed.warnings
    assert "in UTC" in Recorded(supply=sun.tz_convert("UTC"), demand=evening).warnings[0]


def test_a_guess_and_unknown_units_are_told_without_sizing(tmp_path):
    file = write(tmp_path / "t.csv", pv_A=days(30), load_mA=np.where(np.arange(720) == 9, 90_000, 900 + np.arange(720)))
    supply, demand = ({"file": file, "column": each, "values": "rates"} for each in ("pv", "load"))
    units, guess = Recorded(supply=supply, demand=demand).warnings
    assert "A and mA are not known" in units
    assert "--largest" in guess


def test_so_much_a_month_is_that_much_in_each(tmp_path):
    file = write(tmp_path / "t.csv", step="MS", **{"inflow_m3/month": 5 + np.arange(24) % 3})
    timeline = Recorded(supply={"file": file}, demand={"monthly": [6] * 12, "unit": "m3/month"}).timeline
    assert_close(timeline.supply * timeline.lengths, 5 + np.arange(24) % 3)
    assert_close(timeline.demand * timeline.lengths, 6)
