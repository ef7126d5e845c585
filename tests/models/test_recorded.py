"""The keys of a `recorded` model: its terms, their times and their units."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fluidq
from fluidq import ModelError, Recorded
from tests.helpers import assert_close
from tests.records_of_stores import DAY, HOUR, days, rows, write


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("site.csv", solar_kW=days(2), load_W=np.tile([500, 1500], 24), net_kW=days(2) - 1, bare=days(2))


def column(name, file="site.csv", **keys):
    return {"file": file, "column": name, **keys}


def test_terms_are_added_in_the_unit_of_the_first():
    model = Recorded(supply=[column("solar", scale=2), "250 W"], demand=column("load"), buffer="5 kWh")
    assert_close(model.timeline.supply, 2 * days(2) + 0.25)
    assert_close(model.timeline.demand, np.tile([0.5, 1.5], 24))
    assert model.buffer == 5 * HOUR
    assert model.show("level", model.buffer) == "5 kWh"


def test_files_at_different_intervals():
    write("meter.csv", step="40min", load_kWh=np.tile([1.0, 2.0, 3.0], 24))
    timeline = Recorded(supply=column("solar"), demand=column("load", "meter.csv")).timeline
    assert_close(timeline.lengths[:4], [2400, 1200, 1200, 2400])
    assert_close(timeline.demand[:4], [1.5, 3, 3, 4.5])
    assert_close(timeline.mean(timeline.supply), 1.5)


def test_records_of_different_times_are_refused_with_both_spans():
    write("late.csv", start="2023-01-02", load_kW=np.tile([1, 2], 24))
    with pytest.raises(ModelError, match=r"2023-01-01 to 2023-01-03, and demand \(late.csv\).*01-02 to 2023-01-04"):
        Recorded(supply=column("solar"), demand=column("load", "late.csv"))


def test_what_one_column_did_not_measure_is_left_out_of_all():
    write("holed.csv", load_kW=np.where(np.arange(48) // 3 == 4, np.nan, np.tile([1, 2], 24)))
    model = Recorded(supply=column("solar"), demand=column("load", "holed.csv"))
    assert_close(model.timeline.supply, np.delete(days(2), [12, 13, 14]))
    assert "For 3 h some column was not measured" in model.warnings[0]


def test_a_blank_in_the_first_row_is_a_gap_like_any_other():
    write("holed.csv", solar_kW=np.append(np.nan, days(2)[1:]), load_kW=np.tile([1, 2], 24))
    model = Recorded(supply=column("solar", "holed.csv"), demand=column("load", "holed.csv"))
    assert_close(model.timeline.supply, days(2)[1:])
    assert "For 60 min some column was not measured" in model.warnings[0]


@pytest.mark.parametrize(("side", "sign"), [("supply", 1), ("demand", -1)])
def test_one_column_may_be_signed(side, sign):
    timeline = Recorded(**{side: column("net")}).timeline
    assert_close(sign * (timeline.supply - timeline.demand), days(2) - 1)


def test_a_negative_value_beside_a_demand_needs_a_word():
    with pytest.raises(ModelError, match='negatives = "signed"'):
        Recorded(supply=column("net"), demand=1)
    assert Recorded(supply=column("net", negatives="signed"), demand=1).timeline.demand.max() == 2
    assert Recorded(supply=column("net", negatives="zero"), demand=1).timeline.demand.max() == 1


def test_a_profile_cuts_the_rows_and_does_not_count_as_more():
    supply = rows([1, 1], 40 * DAY, start="2024-01-20")
    model = Recorded(supply=supply, demand={"monthly": range(1, 13)}, buffer=0)
    assert_close(model.timeline.lengths / DAY, [12, 28, 1, 31, 8])
    assert_close(model.timeline.demand, [1, 2, 2, 3, 4])
    assert fluidq.solve(model).failed_steps == 1


def test_an_hourly_profile_goes_by_the_clock_and_may_have_units():
    supply = rows([1, 1], HOUR, start="2024-01-20 22:30", unit="m3/h")
    timeline = Recorded(supply=supply, demand={"hourly": [f"{hour} L/s" for hour in range(24)]}).timeline
    assert_close(timeline.demand, [0.022, 0.023, 0.023, 0])


def test_rain_times_an_area_is_a_volume():
    write("rain.csv", step="D", rain_mm=[0, 10, 2, 0, 5])
    model = Recorded(supply=column("rain", "rain.csv", scale="100 m2"), demand="200 L/day", buffer="2 m3")
    assert_close([model.buffer, model.timeline.supply[1] * DAY, model.demand * DAY], [2000, 1000, 200])
    unnamed = Recorded(supply=column("rain", "rain.csv", scale=100), demand=0.002)
    assert unnamed.show("level", 5) == ""


@pytest.mark.parametrize("name", ["a/model.toml", "a/model.json"])
def test_a_saved_model_opens_again_and_moves_with_its_file(name):
    write("a/data/site.csv", solar_kW=days(2))
    series = pd.Series(np.tile([1.0, 2.0], 24), pd.date_range("2023-01-01", periods=48, freq="h"), name="load (kW)")
    model = Recorded(
        supply=column("solar", "a/data/site.csv"),
        demand=[series, {"hourly": [0.1] * 24}],
        buffer="9 kWh",
        regimes=[{"above": "8 kWh", "until": "4 kWh", "demand": "2 kW"}],
        start={"level": "full", "at": "18:00"},
        horizon="6 h",
    )
    assert fluidq.load(model.save(name)) == model == pickle.loads(pickle.dumps(model))
    wanted = fluidq.solve(model).shortfall_fraction
    shutil.move("a", "b")
    assert fluidq.solve(Path("b", Path(name).name)).shortfall_fraction == wanted > 0


def test_a_changed_file_is_read_again():
    before = Recorded(supply=column("solar"))
    write("site.csv", solar_kW=2 * days(2))
    assert_close(Recorded(supply=column("solar")).timeline.supply, 2 * before.timeline.supply)


def test_a_full_start_follows_the_buffer():
    model = Recorded(supply=column("solar"), buffer=5, start={"level": "full"}).replace(buffer="1 kWh")
    assert model.start.level == HOUR


def test_bare_numbers_that_were_probably_not_meant():
    assert "500kWh" in Recorded(supply=column("solar"), demand=10, buffer=500).warnings[0]
    write("river.csv", **{"flow_m3/h": np.tile([20, 32], 24)})
    assert "36m3/h" in Recorded(supply=column("flow", "river.csv"), demand=36).warnings[0]


@pytest.mark.parametrize(
    ("keys", "doubted", "other"),
    [
        ({"demand": 36}, "demand", "buffer"),
        ({"demand": [36]}, "demand.0", "buffer"),
        ({"demand": [0.001, 36]}, "demand.1", "demand.0"),
        ({"buffer": 9, "regimes": [{"above": 5, "demand": 36}]}, "regimes.0.demand", "demand"),
    ],
)
def test_a_warning_belongs_to_the_key_of_its_number(keys, doubted, other):
    write("river.csv", **{"flow_m3/h": np.tile([20, 32], 24)})
    model = Recorded(supply=column("flow", "river.csv"), **keys)
    assert "36m3/h" in model.warnings[0]
    assert model.warnings_without(doubted) == ()
    assert model.warnings_without(other) == model.warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"buffer": "500 kW"}, "buffer: '500 kW' has the wrong dimension"),
        ({"max_charge": "5 kWh"}, "max_charge: .* wrong dimension"),
        ({"demand": "3 m3/h"}, "demand: .* wrong dimension"),
        ({"demand": column("bare")}, "names no unit"),
        ({"demand": {"monthly": [1] * 11}}, "has 11 entries but needs 12"),
        ({"demand": [1] * 12}, "for a profile write"),
        ({"demand": "load"}, "must be a number.*or a table"),
        ({"demand": column("lode")}, "demand: .*lode"),
        ({"demand": column("load", "none.csv")}, "none.csv"),
        ({"demand": {"column": "load"}}, "needs just one of file"),
        ({"demand": {"rates": [1, 2], "lengths": DAY, "values": "volumes"}}, "values: belongs to a term with 'file'"),
        ({"demand": {"hourly": range(24), "lengths": 60}}, "lengths: belongs to a term with 'rates'"),
        ({"demand": column("load", start="2024-06-01")}, "start: belongs to a term with 'rates'"),
        ({"efficiency": 0.9}, "two numbers"),
        ({"efficiency": [95, 95]}, "write 95% as 0.95"),
        ({"start": {"level": "full", "at": "25:00"}}, "time of day"),
        ({"start": {"level": 0}, "horizon": "3 days"}, "holds no path"),
        ({"buffer": 5, "regimes": [{"above": 1, "capacity": 2}]}, "may set only demand"),
    ],
)
def test_a_fault_is_named(keys, message):
    with pytest.raises(ModelError, match=message):
        Recorded(**{"supply": column("solar"), "demand": 1} | keys)


def test_a_model_without_a_record_has_no_units():
    with pytest.raises(ModelError, match="only where a record names its own"):
        fluidq.MarkovFluid(generator=[[0, 1], [2, 0]], rates=[-1, 1], buffer="500 kWh")


def test_a_series_in_a_time_zone_meets_a_file_in_utc():
    times = pd.date_range("2023-01-01", periods=48, freq="h", tz="Asia/Tokyo")
    pd.DataFrame({"time": times.tz_convert("UTC"), "load (kW)": days(2)}).to_csv("utc.csv", index=False)
    supply = pd.Series(days(2), times, name="solar (kW)")
    timeline = Recorded(supply=supply, demand=[column("load", "utc.csv"), {"hourly": range(24)}]).timeline
    assert_close(timeline.demand - timeline.supply, np.arange(48) % 24)


@pytest.mark.parametrize("day", ["2024-03-29", "2024-10-25"])
@pytest.mark.parametrize("form", [None, "%F %T%z", "%d.%m.%Y %H:%M %Z", "%F %T"])
def test_profiles_and_starts_follow_summer_time(day, form):
    times = pd.date_range(day, periods=120, freq="h", tz="Europe/Berlin")
    supply = pd.Series(days(5), times.strftime(form) if form else times, name="solar (kW)")
    supply.to_csv("zoned.csv")
    for term in (supply, column("solar", "zoned.csv")):
        keys = {"demand": {"hourly": list(range(24))}, "buffer": 9, "start": {"level": "full", "at": "18:00"}}
        model = fluidq.load(Recorded(supply=term, **keys).save("model.toml"))
        assert_close(model.timeline.demand, times.hour)
        assert_close(model.path_starts, HOUR * np.flatnonzero(times.hour == 18))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Denver", "UTC"])
@pytest.mark.parametrize("sides", [("supply", "demand"), ("demand", "supply")])
def test_dates_without_a_zone_go_by_the_clock_of_the_other_column(zone, sides):
    times = pd.date_range("2024-03-08", periods=600, freq="h", tz=zone)
    zoned, plain = (pd.Series(days(25), index, name="power (kW)") for index in (times, times.tz_localize(None)))
    model = fluidq.load(Recorded(**dict(zip(sides, (zoned, plain), strict=True)), buffer="9 kWh").save("model.toml"))
    assert_close(model.timeline.supply, days(25))
    assert_close(model.timeline.demand, days(25))
    assert any("name no zone" in warning for warning in model.warnings) == (zone == "UTC")


def test_spans_that_differ_by_their_zones_say_so():
    berlin, london = (pd.date_range("2024-01-01", periods=48, freq="h", tz=zone) for zone in ("CET", "UTC"))
    with pytest.raises(fluidq.ModelError, match=r"to 2024-01-03 UTC\+1, and .* to 2024-01-03 UTC;"):
        Recorded(supply=pd.Series(days(2), berlin, name="kW"), demand=pd.Series(days(2), london, name="kW"))


def test_a_guess_about_a_series_is_logged(caplog):
    series = pd.Series(1 + days(2), pd.date_range("2024-01-01", periods=48, freq="h"))
    Recorded(supply={"series": series, "values": "rates"}, demand=1)
    assert not caplog.text
    Recorded(supply=series, demand=1)
    assert 'values="rates"' in caplog.text
