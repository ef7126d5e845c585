"""Sizing a store. In `days`, a night takes 12 hours' demand, a day gives 24 back, and a dark day joins two nights."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fluidq
from fluidq.plan.record import reliability_of, trade_of
from tests.helpers import assert_close
from tests.records_of_stores import DAY, HOUR, days, rows, store, write


def site(count=730, dark=(40, 400, 401), **keys):
    supply = rows(days(count, dark), HOUR, start="2021-01-01", unit="kW")
    return fluidq.Recorded(**{"supply": supply, "demand": 1} | keys)


def test_the_need_of_each_year_and_the_spell_that_decides():
    sizing = fluidq.size(site(), "buffer", "shortfall_fraction", 0)
    assert_close(sizing.value, 60 * HOUR, 1e-6)
    assert (sizing.achieved, sizing.basis) == (0, "replay")
    assert re.fullmatch(r"60(\.01)? kWh", sizing.shown)
    assert [year.name for year in sizing.store.years] == ["2021", "2022"]
    assert_close([year.need for year in sizing.store.years], [36 * HOUR, 60 * HOUR], 1e-6)
    assert sizing.store.spell[:3] == ("2022-02-04 18:00", "2022-02-07 06:00", 60 * HOUR)


def test_a_spell_may_run_over_the_end_of_a_repeating_record():
    sizing = fluidq.size(site(20, dark=[0, 19]), "buffer", "shortfall_fraction", 0)
    assert sizing.store.spell[:3] == ("2021-01-19 18:00", "2021-01-02 06:00", 60 * HOUR)
    assert "cannot show the seasons" in sizing.warnings[0]


def test_a_target_of_0_is_the_sequent_peak():
    net = np.random.default_rng(1).normal(0.2, 2, 500).clip(-9, 9)
    so_far = np.append(0, np.cumsum(net))
    sizing = fluidq.size(store(net, start={"level": "full"}), "buffer", "shortfall_fraction", 0)
    assert_close(sizing.value, (np.maximum.accumulate(so_far) - so_far).max(), 1e-6)


def test_a_need_of_0_is_0():
    assert fluidq.size(store([1, 2, 0]), "buffer", "p_shortfall", 0).value == 0


@pytest.mark.parametrize(
    ("vary", "wanted", "greatest"),
    [("demand", 0.5, True), ("capacity", 0.5, True), ("supply.scale", 1 / 3, False), ("supply.0.scale", 1 / 3, False)],
)
def test_the_firm_yield_and_the_least_supply(vary, wanted, greatest):
    sizing = fluidq.size(site(10, (), demand=0.5), vary, "shortfall_fraction", 0, buffer="6 kWh")
    assert_close(sizing.value, wanted, 1e-6)
    assert sizing.greatest == greatest
    assert fluidq.solve(sizing.model).shortfall_fraction == 0


def test_a_share_of_nights():
    model = site(101, dark=range(5, 100, 10), start={"level": "full", "at": "18:00"}, horizon="18 h")
    assert_close(fluidq.size(model, "buffer", "time_to_empty<18h", 0.1).value, 12 * HOUR, 1e-6)
    assert_close(fluidq.size(model, "buffer", "time_to_empty<18h", 0.05).value, 18 * HOUR, 1e-6)
    with pytest.raises(fluidq.FluidqError, match=r"100 days show nothing below 0\.01"):
        fluidq.size(model, "buffer", "time_to_empty<18h", 0.001)


def test_the_well_of_a_pump():
    """A storm brings 4 for 10 s, of which the pump takes 3. It began with at most 8 in the well."""
    pump = {"above": 8, "until": 2, "demand": 3}
    model = fluidq.Recorded(supply=rows([0.8, 4, 0], 10), buffer=10, regimes=[pump], start={"level": 0})
    assert_close(fluidq.size(model, "buffer", "loss_fraction", 0).value, 18, 1e-6)
    assert_close(fluidq.size(model, "regimes.0.demand", "loss_fraction", 0).value, 3.8, 1e-6)


@pytest.mark.parametrize(
    ("keys", "question", "message"),
    [
        ({}, ("buffer", "p_shortfall", 1e-6), "too short to show p_shortfall = 1e-06.*about 110 years"),
        ({"demand": 2}, ("buffer", "shortfall_fraction", 0.1), r"best possible is 0\.25.*too little for the demand"),
        (
            {"demand": 2, "buffer": 9, "regimes": [{"above": 5, "demand": 3}]},
            ("buffer", "p_shortfall", 0.1),
            "no buffer",
        ),
        ({"max_discharge": 0.5}, ("buffer", "p_shortfall", 0.1), "max_discharge is 500 W"),
        ({"buffer": 5}, ("supply", "p_shortfall", 0.1), "not a constant; size a scale"),
    ],
)
def test_what_cannot_be_answered_says_why(keys, question, message):
    with pytest.raises(fluidq.FluidqError, match=message):
        fluidq.size(site(30, (), **keys), *question)


def test_a_store_that_lives_on_its_start_is_warned_of():
    sizing = fluidq.size(site(30, (), demand=2, start={"level": "full"}), "buffer", "shortfall_fraction", 0)
    assert any("lives on what it held at the start" in warning for warning in sizing.warnings)


def test_the_curves():
    sizing = fluidq.size(site(10, ()), "buffer", "shortfall_fraction", 0)
    reliability, trade = reliability_of(sizing), trade_of(sizing)
    assert_close(reliability.y["shortfall_fraction"], np.maximum(12 * HOUR - reliability.x, 0) / DAY, atol=1e-12)
    assert trade.key == "demand"
    assert_close(trade.y["buffer"], 12 * HOUR * trade.x, 1e-6)


def test_a_sweep_takes_units():
    frame = fluidq.sweep(site(10, ()), {"buffer": ["6 kWh", "12 kWh"]}, ["shortfall_fraction"], workers=1)
    assert_close(frame.shortfall_fraction, [0.25, 0])
    tails = fluidq.sweep(site(10, ()), {"buffer": ["12 kWh"]}, ["level>6kWh"], workers=1)
    assert_close(tails["level>21600"], (9 + 6) / 24)  # half full at 09:00, and again at midnight


@pytest.mark.study
def test_from_a_file_to_a_battery_in_one_command(command):
    write("<b>.csv", solar_kW=days(30, [9]) / 2, load_kW=np.tile([0.5, 1.5], 360))
    write("pump.csv", step="D", pump_kWh=np.full(30, 2.4))
    words = ["<b>.csv", "--supply", "2*solar", "--supply", "100W", "--demand", "load", "--demand", "pump.csv:pump"]
    status, output, _ = command("size", *words, "--target", "shortfall_fraction=0", "--save", "sized.toml")
    assert status == 0
    assert re.search(r"buffer = 36(\.01)? kWh gives", output)
    page = Path("reports/-b--sized.html").read_text("utf-8")
    assert "<b>" not in page
    assert all(word in page for word in ("2023-01-09 18:00", "Reliability against size", "The store against the"))
    facts = json.loads(command("size", "sized.toml", "--target", "p_shortfall=5%", "--json", "--validate")[1])
    assert (facts["target"], facts["verdict"], facts["store"]["spell"]["start"]) == (0.05, "agree", "2023-01-09 18:00")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["site.csv", "--efficiency", "0.9,0.9"], "name its columns with --supply"),
        (["voice", "--supply", "solar"], "voice is a model"),
        (["site.csv", "--supply", "solar", "--demand", "1kWh"], "wrong dimension"),
        (["site.csv", "--supply", "{column=solar}"], "write a table as in"),
        (["site.csv", "--supply", "solar", "--save", "site.csv"], "would write over"),
    ],
)
def test_a_wrong_command_says_what_to_write(command, words, message):
    write("site.csv", solar_kW=days(3))
    status, _, errors = command("size", *words, "--target", "p_shortfall=0")
    assert status == 2
    assert message in errors


def test_a_sweep_prints_units_and_saves_bare_numbers(command):
    site(3, ()).save("site.toml")
    measures = ["--measure", "shortfall_rate", "--measure", "p_empty"]
    status, output, _ = command("sweep", "site.toml", "--vary", f"buffer={6 * HOUR}", *measures)
    assert (status, re.split(r"\s\s+", output.splitlines()[1])) == (0, ["6 kWh", "ok", "250 W", "0.25"])
    assert "21600.0,ok,0.25," in Path("reports/site-sweep.csv").read_text()


@pytest.mark.parametrize(
    "measure", ["shortfall_fraction", "failed_steps", "loss_fraction", "p_empty", "shortfall_rate"]
)
def test_a_target_finer_than_the_record_is_refused_with_the_length_that_it_needs(measure):
    with pytest.raises(fluidq.FluidqError, match=r"too short to show .* needs about 110 years"):
        fluidq.size(site(30, ()), "buffer", measure, 1e-6)


@pytest.mark.parametrize(
    ("heading", "demand", "unit"),
    [("pv_kw", "1kW", "kWh"), ("pv_mw", "1MW", "MWh"), ("pv (watts)", "1W", "Wh"), ("PV (KWH)", "1kW", "kWh")],
)
def test_a_heading_in_any_case_gives_an_answer_in_the_usual_unit(heading, demand, unit):
    supply = pd.Series(days(4), pd.date_range("2024-05-01", periods=96, freq="h"), name=heading)
    sizing = fluidq.size(fluidq.Recorded(supply=supply, demand=demand), "buffer", "shortfall_fraction", 0)
    assert re.fullmatch(rf"12(\.01)? {unit}", sizing.shown)


@pytest.mark.parametrize(
    ("heading", "in_a_watt"),
    [
        ("GHI (W/m^2)", 1),
        ("G(i) [W/m\u00b2]", 1),
        ("ghi W m-2", 1),
        ("GHI Wh/m2", 1),
        ("insolation kWh/m2/day", 0.024),
        ("radiation (J/cm2)", 0.36),
    ],
)
def test_sunshine_is_per_unit_of_area(tmp_path, heading, in_a_watt):
    """Ten square metres get 2 kW by day. A night of twelve hours at 500 W takes 6 kWh."""
    times = pd.date_range("2021-01-01", periods=48, freq="h")
    sunshine = pd.DataFrame({"time": times, heading: 200 * in_a_watt * (abs(times.hour - 11.5) < 6)})
    sunshine.to_csv(tmp_path / "sun.csv", index=False)
    column = {"file": tmp_path / "sun.csv", "column": 2}
    panels = fluidq.Recorded(supply=column | {"scale": "10 m2"}, demand="500 W")
    assert_close(fluidq.size(panels, "buffer", "shortfall_fraction", 0).value, 6 * HOUR, 1e-5)
    with pytest.raises(fluidq.ModelError, match="Give the area"):
        fluidq.Recorded(supply=column, demand="500 W")


@pytest.mark.parametrize(
    ("heading", "cubic_metres"),
    [
        ("inflow (1000 m3)", 1e3),
        ("inflow (10^6 m\u00b3)", 1e6),
        ("Zufluss (Mio. m3)", 1e6),
        ("inflow [x1000 m3/d]", 1e3),
        ("inflow, in tenths of litres", 1e-4),
        ("Discharge, cubic feet per second", 0.3048**3 * DAY),
        ("inflow (100 ft3)", None),
        ("inflow (m3 x 10)", None),
    ],
)
def test_a_multiple_in_a_heading_is_part_of_the_unit_or_is_asked_about(tmp_path, heading, cubic_metres):
    """Each day brings 1 in the heading's unit."""
    pd.DataFrame({"day": pd.date_range("2021-01-01", periods=9), heading: 1}).to_csv(tmp_path / "in.csv", index=False)
    keys = {"supply": {"file": tmp_path / "in.csv", "column": 2}, "buffer": 1}
    if cubic_metres is None:
        with pytest.raises(fluidq.ModelError, match="give its unit"):
            fluidq.Recorded(**keys, demand="1 m3/day")
    else:
        model = fluidq.Recorded(**keys, demand=f"{4 * cubic_metres} m3/day")
        assert_close(fluidq.solve(model).shortfall_fraction, 0.75)


def test_a_mean_over_many_nights_is_replayed_and_judged():
    """Each of 200 nights takes 12 hours' demand, and in one of ten the morning is dark too."""
    model = site(201, dark=range(5, 200, 10), buffer=20 * HOUR, start={"level": "full", "at": "18:00"}, horizon="18 h")
    lowest = (20 - 0.9 * 12 - 0.1 * 18) * HOUR
    swept = fluidq.sweep(model, {"demand": [1]}, ["lowest_level"], events=1)
    assert_close(swept["lowest_level simulated"], lowest)
    for factor, verdict in ((1, "agree"), (1.0001, "disagree")):
        claims = {"lowest_level": {"mean": factor * lowest}}
        assert fluidq.validate(model, solution=claims, rtol=np.inf).verdict == verdict


def test_a_record_ignores_any_number_of_events():
    assert fluidq.validate(site(3, dark=(), buffer=HOUR), events=10**8).verdict == "agree"


def test_the_level_at_which_a_pump_stops():
    """At half its rate, a pump starts once for each twice the room between its levels that flows in."""
    pump = {"above": 10, "until": 2, "demand": 0.02}
    well = fluidq.Recorded(supply=rows([0.01] * 1000, HOUR), buffer=30, start="empty", regimes=[pump])
    sizing = fluidq.size(well, "regimes.0.until", "switch_rate", 1e-3)
    assert_close(sizing.value, 10 - 0.01 / 2 / 1e-3, 1e-3)
    with pytest.raises(fluidq.LimitError, match="possible switches"):
        well.replace({"regimes.0.until": 10 - 1e-6})


def test_a_capacity_does_not_replace_a_measured_demand():
    with pytest.raises(fluidq.FluidqError, match="place of the demand"):
        fluidq.size(site(10, (), demand={"hourly": [1] * 24}), "buffer", "shortfall_fraction", 0, capacity=2)


def test_a_sized_model_is_not_saved_over_its_record(command):
    file = Path(write("sun.csv", sun_kW=days(10)))
    fluidq.Recorded(supply={"file": file}, demand=1).save("site.toml")
    status, _, errors = command("size", "site.toml", "--target", "shortfall_fraction=0", "--save", file)
    assert (status, "over the table" in errors, file.read_text()[:4]) == (2, True, "time")
