"""Records whose reading decides the size: each is read right, asked about, or given with both sizes."""

import re

import numpy as np
import pandas as pd
import pytest

import fluidq
from fluidq.records import Options, cycles_in, read_record
from tests.helpers import assert_close

RANDOM = np.random.default_rng(4)
HOURS = pd.date_range("2024-05-01", periods=96, freq="h")
LOAD = RANDOM.integers(100, 700, 96).astype(float)
SUN = np.maximum(np.round(800 * np.sin((HOURS.hour.to_numpy() - 6) * np.pi / 12)), 0)


def read(columns, signed=False, **options):
    return read_record(pd.DataFrame(columns), Options(**options), signed=signed)


def other(record, words):
    (doubt,) = (each for each in record.doubts if words in each.alternative)
    return doubt.other


def test_a_clean_record_leaves_no_doubt():
    record = read({"time": HOURS, "power (kW)": LOAD})
    assert (record.doubts, record.unit, record.when(record.ends[-1])) == ((), "kW s", "2024-05-05")


def test_a_log_of_switches_holds_each_value_until_the_next():
    for pauses in (RANDOM.uniform(3000, 12000, 20), np.where(np.arange(20) % 3, 7000, 900)):
        lengths = np.column_stack([np.full(20, 900), pauses]).ravel()
        record = read({"time (s)": np.append(0, np.cumsum(lengths)), "power (W)": [2000, 0] * 20 + [0]})
        assert_close([record.duration, record.volumes.sum()], [lengths.sum(), 20 * 900 * 2000])


@pytest.mark.parametrize("form", ["end", "inclusive end", "duration", "numbers", "range"])
def test_a_row_lasts_as_long_as_it_says(form):
    lengths = np.array([900.0] * 30 + [1080, 720] + [900] * 30)
    starts = np.cumsum(lengths) - lengths
    first, last = (HOURS[0] + pd.to_timedelta(each, "s") for each in (starts, starts + lengths))
    times = {
        "end": {"start": first, "end": last},
        "inclusive end": {"start": first, "end": last - pd.Timedelta("1min")},
        "duration": {"start": first, "duration (min)": lengths / 60},
        "range": {"time": first.strftime("%d.%m.%Y %R - ") + last.strftime("%R")},
        "numbers": {"start": starts + 5, "end": starts + lengths + 5},
    }
    assert_close(read(times[form] | {"bytes": 7 * lengths}).rates, 7)


def test_intervals_and_ends_across_a_change_of_the_clock():
    for day in ("2024-03-30", "2024-10-26"):
        edges = pd.date_range(f"{day} 20:00", periods=97, freq="15min", tz="Europe/Paris").tz_localize(None)
        assert_close(read({"start": edges[:-1], "end": edges[1:], "kWh": LOAD}).rates, LOAD / 900)
    edges = HOURS[LOAD > 300]
    volumes = pd.Series(np.diff(edges) / pd.Timedelta("1s"), pd.IntervalIndex.from_breaks(edges), name="bytes")
    assert_close(read_record(volumes, Options()).rates, 1)


def test_of_two_downloads_the_later_counts():
    rows, revised = np.r_[0:70, 40:96], LOAD + 5 * (np.arange(96) // 10 == 6)
    record = read({"time": HOURS[rows], "Wh": np.r_[LOAD[:70], revised[40:]]})
    assert_close([record.volumes, other(record, "earlier").volumes], [revised, LOAD])


def test_a_clock_that_was_not_set():
    record = read({"time": HOURS.where(np.arange(96) != 50, pd.Timestamp(0)), "total Wh": 1e4 + np.cumsum(LOAD)})
    assert_close([record.duration, record.volumes.sum()], [95 * 3600, LOAD[1:].sum()])
    assert "row 50" in record.doubts[0].assumed


@pytest.mark.parametrize("value", [3e9, 88_888])
def test_many_absurd_values_raise_a_doubt(value):
    record = read({"time": HOURS, "power (W)": np.where(np.arange(96) % 24 == 3, value, LOAD)})
    assert other(record, "--largest").rates.max() <= LOAD.max()


def test_flows_that_overlap_add_up_and_nothing_comes_between_them():
    record = read({"start (s)": [0, 1, 1, 9, 12], "end (s)": [4, 2, 3, 9, 13], "bytes": [4, 5, 2, 6, 1]})
    assert record.starts.tolist() == [0, 1, 2, 3, 4, 9, 9, 12]
    assert record.volumes.tolist() == [1, 7, 2, 1, 0, 6, 0, 1]
    assert record.duration == 13


@pytest.mark.parametrize("duration", ["30 min", "0.5 h", "PT30M"])
def test_a_duration_beside_a_start_is_the_rows(duration):
    record = read({"start": HOURS, "duration": duration, "kW": LOAD}, gaps="skip")
    assert_close([record.duration, record.volumes.sum()], [96 * 1800, LOAD.sum() * 1800])


def test_the_duration_of_something_else_is_not_the_rows():
    assert_close(read({"time": HOURS, "duration (min)": LOAD % 50, "rain (mm)": LOAD}).lengths, 3600)


@pytest.mark.parametrize("frequency", ["MS", "ME"])
def test_a_month_has_its_own_length(frequency):
    months = pd.date_range("2023-12-01", periods=14, freq=frequency)
    record = read({"month": months, "inflow (m3/s)": np.full(14, 2.0)})
    assert_close(record.volumes, 2 * 86400 * months.days_in_month)
    assert record.when(record.starts[0]) == "2023-12-01"


@pytest.mark.parametrize("step", ["D", "6h"])
def test_a_typical_year_keeps_its_seasons(step):
    times = pd.date_range("2001-01-01", "2001-12-31 23:00", freq=step)
    years = [1985, 1996, 1990, 1980, 1986, 1989, 1981, 2001, 2003, 1980, 1994, 1980]
    values = RANDOM.integers(1, 900, len(times))
    record = read({"date": [each.replace(year=years[each.month - 1]) for each in times], "power (W)": values})
    assert_close(record.rates, values)
    assert (record.duration, record.doubts) == (365 * 86400, ())


def test_two_downloads_in_the_wrong_order_are_no_typical_year():
    days = pd.date_range("2023-01-01", periods=360)
    rows, values = np.r_[180:360, 0:180], RANDOM.integers(1, 900, 360)
    assert_close(read({"date": days[rows], "litres": values[rows]}).volumes, values)


@pytest.mark.parametrize("rows", [np.r_[0:96, 20:44], np.r_[0:96, 20:23], np.sort(np.r_[0:96, 20:44])])
def test_copies_count_once_though_the_interval_changes(rows):
    times = HOURS[:60].append(pd.date_range(HOURS[60], periods=36, freq="10min"))
    assert_close(read({"time": times[rows], "energy (Wh)": LOAD[rows]}).volumes, LOAD)


def test_packets_that_were_exported_twice_count_once():
    times, rows = np.cumsum(RANDOM.exponential(0.01, 96)), np.r_[0:70, 40:96]
    assert_close(read({"time (s)": times[rows], "size": LOAD[rows]}).volumes, LOAD)


def test_a_zero_that_lasts():
    times = np.r_[0:300:10, 3000:3300:10]
    columns = {"time (s)": times, "power (W)": np.where(times % 3000 == 290, 0, LOAD[:60])}
    record = read(columns)
    assert (record.duration, read(columns, gaps="hold").duration) == (600, 3300)
    assert_close(other(record, "--gaps hold").mean_rate, record.mean_rate * 600 / 3300)


def test_blanks_and_negatives_at_night():
    blank = {"time": HOURS, "power (W)": np.where(SUN > 0, SUN, np.nan)}
    negative = {"time": HOURS, "power (W)": np.where(SUN > 0, SUN, -3)}
    for record in (read(blank, gaps="zero"), other(read(blank), "--gaps zero"), read(negative, negatives="zero")):
        assert_close(record.rates, SUN)
    assert_close(read(blank, gaps="hold").rates, pd.Series(blank["power (W)"]).ffill().dropna())
    assert_close(read(negative, signed=True).rates, negative["power (W)"])
    with pytest.raises(fluidq.ModelError, match='row 0: the value is negative; give negatives="zero"'):
        read(negative)


def test_days_without_rain_that_were_left_out():
    days = np.unique(np.r_[0, 1, 199, RANDOM.integers(0, 200, 30)])
    record = read({"date": HOURS[0] + pd.to_timedelta(days, "D"), "rain (mm)": LOAD[: len(days)]}, gaps="zero")
    assert_close([record.duration, record.rates.max()], [200 * 86400, LOAD[: len(days)].max() / 86400])


def test_a_signed_value_of_minus_99_is_a_mark_only_far_below_the_rest():
    values = np.where(np.arange(96) == 5, -99, LOAD - 400)
    assert len(read({"time": HOURS, "net (kW)": values}, signed=True).rates) == 96
    assert len(read({"time": HOURS, "net (kW)": np.where(values == -99, -9999, values)}, signed=True).rates) == 95


@pytest.mark.parametrize("first", [9000, 900_000])
@pytest.mark.parametrize("zeros", [1, 3])
def test_a_counter_that_starts_at_a_false_0(first, zeros):
    record = read({"time": HOURS, "total kWh": np.where(np.arange(96) < zeros, 0, first + np.cumsum(LOAD))})
    assert_close(record.volumes, LOAD[zeros + 1 :])
    assert other(record, "--largest inf").volumes.max() > first


def test_a_counter_that_starts_at_a_true_0():
    assert_close(read({"time": HOURS, "total kWh": np.cumsum(LOAD) - LOAD[0]}).volumes, LOAD[1:])


def with_one(value):
    return {"time": HOURS, "power (W)": np.where(np.arange(96) == 40, value, LOAD)}


def test_one_value_far_above_the_rest():
    marked, high = read(with_one(2**32 - 87)), read(with_one(30_000))
    for record in (marked, other(high, "--largest"), read(with_one(3e7), largest=1000)):
        assert_close(record.rates, np.delete(LOAD, 40))
    assert (other(marked, "--largest inf").rates.max(), high.rates.max()) == (2**32 - 87, 30_000)
    with pytest.raises(fluidq.ModelError, match=r"30000000 in row 40 .* largest=1000 .* largest=inf"):
        read(with_one(3e7))
    assert read(with_one(3e7), largest=np.inf).rates.max() == 3e7


@pytest.mark.parametrize("form", ["PT{0}H", "P0DT{0}H0M", "PT{1}M"])
def test_iso_durations_with_fractions(form):
    assert_close(read({"elapsed": [form.format(i / 2, 30 * i) for i in range(96)], "litres": LOAD}).lengths, 1800)


@pytest.mark.parametrize("second", [-LOAD, LOAD + 1], ids=["negative", "positive"])
def test_the_way_through_a_long_table_works(command, second):
    values = np.column_stack([second, LOAD]).ravel()
    pd.DataFrame({"date": HOURS.repeat(2), "element": ["TMIN", "PRCP"] * 96, "mm": values}).to_csv("long.csv")
    status, _, errors = command("fit", "long.csv")
    where = re.search(r"--where\s+'(element=\w+)'", errors)[1]
    status, output, _ = command("fit", "long.csv", "--where", where, "--states", 2)
    assert (status, "Kept: the 96 rows" in output) == (0, True)
    assert_close(read_record("long.csv", Options(where={"element": "prcp"})).volumes, LOAD)
    assert "but TMIN and PRCP" in command("fit", "long.csv", "--where", "element=SNOW")[2]


def test_a_zone_keeps_its_clock():
    times = HOURS.tz_localize("Asia/Tokyo")
    for column in (times, times.astype(str), times.strftime("%d.%m.%Y %H:%M +0900")):
        record = read({"time": column, "kW": LOAD})
        assert (record.epoch + record.starts[0], record.when(record.starts[0])) == (times[0].timestamp(), "2024-05-01")


def test_cycles_are_told_from_slow_noise():
    hours = pd.date_range("2021-01-01", periods=3 * 8760, freq="h")
    day, year = (1 + np.sin(2 * np.pi * np.arange(len(hours)) / period) for period in (24, 8766))

    def cycles(shape, seed=0):
        noise = 1.0 + np.cumsum(np.random.default_rng(seed).random(len(hours)) < 0.05) % 2
        return cycles_in(read({"time": hours, "kW": shape * noise}))

    assert (cycles(day), cycles(year), cycles(day * year)) == (("daily",), ("yearly",), ("daily", "yearly"))
    assert [cycles(1, seed) for seed in range(5)] == [()] * 5


@pytest.mark.parametrize(
    ("mark", "times", "is_left_out"), [(9999999, 2000, True), (65535, 3, False), (3276.7, 80, True)]
)
def test_a_mark_that_recurs_is_never_taken_as_true_in_silence(mark, times, is_left_out):
    values = np.where(np.arange(96) % 12 == 5, mark, LOAD * mark / times / LOAD.max())
    record = read({"time": HOURS, "power (W)": values})
    highest = [each.rates.max() for each in (record, other(record, "--largest"))]
    assert [each == mark for each in highest] == [not is_left_out, is_left_out]


@pytest.mark.parametrize(
    ("beside", "volume"), [({"duration (min)": 10}, 600), ({"until": HOURS + pd.Timedelta("3h")}, 3 * 3600)]
)
def test_a_length_that_may_be_of_something_else_is_a_guess(beside, volume):
    record = read({"time": HOURS, "flow (l/s)": LOAD} | beside)
    as_its_own = other(record, "'start'"), read({"start": HOURS, "flow (l/s)": LOAD} | beside)
    assert_close(record.volumes.sum(), 3600 * LOAD.sum())
    assert_close([each.volumes.sum() for each in as_its_own], volume * LOAD.sum())


def test_downloads_that_overlap_and_are_rounded_differently():
    values = np.append(LOAD[:60] + 0.3, LOAD[30:])
    assert_close(read({"time": HOURS[:60].append(HOURS[30:]), "kWh": values}).volumes, np.delete(values, range(30, 60)))


PAUSES, RUNS = RANDOM.integers(4000, 30_000, 96), RANDOM.integers(600, 3000, 96)
ON, OFF = (HOURS[0] + pd.to_timedelta(PAUSES.cumsum() + each, "s") for each in (0, RUNS))


def busy_times(record):
    return record.lengths[record.volumes > 0]


@pytest.mark.parametrize("beside", [{"off": OFF}, {"run time (s)": RUNS}])
def test_an_end_under_any_heading_is_a_second_reading(beside):
    record = read({"on": ON, "power (kW)": LOAD} | beside, value_column="power")
    assert_close(busy_times(other(record, "'start'")), RUNS)


def test_a_duration_before_an_end():
    record = read({"end": OFF, "duration (s)": RUNS, "power (kW)": LOAD})
    assert_close(busy_times(record), RUNS)
    assert record.when(record.starts[0]) == str(ON[0])


@pytest.mark.parametrize("spoiled", [pd.NaT, HOURS[0]])
def test_one_row_without_a_fitting_end_leaves_the_others_theirs(spoiled):
    record = read({"start": ON, "end": OFF.where(np.arange(96) != 7, spoiled), "power (kW)": LOAD})
    assert_close(np.delete(busy_times(record), 7), np.delete(RUNS, 7))
    assert_close(busy_times(record)[7], np.median(np.delete(RUNS, 7)))
    assert_close(busy_times(other(record, "until the next"))[7], PAUSES[8])


def test_times_between_packets_are_added_up():
    named = read({"frame.time_delta": PAUSES / 1e6, "length": LOAD})
    unnamed = other(read({"time": PAUSES / 1e6, "length": LOAD}), "the row before")
    for record in (named, unnamed):
        assert_close(record.starts, PAUSES.cumsum() / 1e6)
        assert_close(record.volumes, LOAD)


def test_a_row_for_each_year():
    months = pd.date_range("1999", periods=96, freq="MS")
    table = pd.DataFrame(LOAD.reshape(8, 12), pd.Index(range(1999, 2007), name="Year"), months[:12].strftime("%b"))
    record = read(table.assign(Annual=table.sum(axis=1)).reset_index(), values="volumes")
    assert_close(record.volumes, LOAD)
    assert_close(record.lengths, 86_400 * months.days_in_month)


@pytest.mark.parametrize(
    "as_time", [lambda seconds: HOURS[0] + pd.to_timedelta(seconds, "s"), lambda each: 1.7e9 + each]
)
def test_runs_that_start_together_on_a_grid_add_up(as_time):
    starts = 900 * (np.arange(96) // 2)
    table = pd.DataFrame({"start": as_time(starts), "end": as_time(starts + RUNS), "power (kW)": LOAD})
    for rows in (table, table.sort_values("end")):
        record = read(rows)
        is_on = (starts[:, None] <= (times := record.starts - record.starts[0])) & (times < (starts + RUNS)[:, None])
        assert_close(record.rates, LOAD @ is_on, atol=1e-6)


def test_two_runs_that_are_alike_may_both_count():
    twice = [0, *range(96)]
    record = read({"start": ON[twice], "end": OFF[twice], "power (kW)": LOAD[twice]})
    assert_close(
        [each.volumes.sum() for each in (record, other(record, "each counts"))],
        [LOAD @ RUNS, (LOAD * RUNS)[twice].sum()],
    )


def test_a_duration_without_a_unit_is_a_second_reading():
    assert_close(busy_times(other(read({"start": ON, "duration": RUNS, "power (kW)": LOAD}), "'start'")), RUNS)


def test_meters_that_are_polled_in_turn_are_not_one():
    table = {"time": HOURS, "meter": ["A", "B"] * 48, "power (kW)": LOAD}
    with pytest.raises(fluidq.FluidqError, match=re.escape('where={"meter": "A"}')):
        read(table)
    assert_close(read(table, where={"meter": "A"}).rates, LOAD[::2])


def test_streams_of_packets_that_take_turns_are_one_trace():
    times = 0.02 * (np.arange(96) // 2) + np.tile([0, 0.003], 48)
    record = read({"time": times, "port": ["rtp", "rtcp"] * 48, "length": LOAD})
    assert (record.kind, record.volumes.sum()) == ("packets", LOAD.sum())


def test_an_empty_line_among_bare_values_is_a_blank(tmp_path):
    (tmp_path / "t.csv").write_text("bytes\n9\n9\n\n\n9\n7\n9\n")
    record = read_record(tmp_path / "t.csv", Options(values="volumes", bin_width=1, gaps="zero"))
    assert (record.duration, record.volumes.sum()) == (7, 43)


def test_a_counter_that_wraps_often_may_be_reset_or_wrap_unseen():
    volumes = RANDOM.integers(4e8, 8e8, 96)
    counts = volumes.cumsum() % 2**32
    gapped = read({"time": HOURS.delete(range(30, 50)), "ifInOctets": np.delete(counts, range(30, 50))})
    assert_close(gapped.volumes, np.delete(volumes, [0, *range(30, 51)]))
    row = 1 + int(np.argmax((counts > 2**32 - 8e8) & (counts < 2**32 - 5e8)))
    reset = np.append(counts[:row], volumes[row:].cumsum() % 2**32)
    assert_close(other(read({"time": HOURS, "ifInOctets": reset}), "reset there").volumes[row - 1], volumes[row])
