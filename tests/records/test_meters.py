"""What goes wrong with a meter and its clock, and what the bins must be all the same."""

import numpy as np
import pandas as pd
import pytest

import fluidq
from tests.helpers import assert_close

RANDOM = np.random.default_rng(1)
VOLUMES = RANDOM.choice([600, 6000, 60_000], 300) + RANDOM.integers(0, 500, 300)
TOTALS = np.append(0, np.cumsum(VOLUMES))


def every(seconds, count=300, start="2024-05-01 19:00"):
    return pd.date_range(start, periods=count, freq=f"{seconds}s")


def volumes_read(times, cells, heading="value", **options):
    fit = fluidq.fit(pd.DataFrame({"time": times, heading: cells}), states=1, **options)
    return fit.record.rates * fit.bin_width


def local(seconds, count, start):
    return every(seconds, count, start).tz_localize("UTC").tz_convert("Europe/Berlin").tz_localize(None)


@pytest.mark.parametrize("seconds", [60, 900, 1800, 3600])
@pytest.mark.parametrize("start", ["2024-10-26 23:00", "2024-03-30 23:00"])
def test_a_local_clock_that_changes(seconds, start):
    times = local(seconds, 300, start)
    by_clock = np.argsort(times, kind="stable")
    for order in (slice(None), slice(None, None, -1), by_clock):
        assert_close(volumes_read(times[order], VOLUMES[order]), VOLUMES)
    assert_close(volumes_read(local(seconds, 301, start), TOTALS, values="counter"), VOLUMES)


def test_an_hour_that_two_exports_share_counts_once():
    rows = np.r_[0:200, 140:300]
    assert_close(volumes_read(every(60)[rows], VOLUMES[rows]), VOLUMES)


def test_two_rows_that_changed_places_are_no_change_of_the_clock():
    rows = np.r_[0:10, 11, 10, 12:300]
    assert_close(volumes_read(every(1800)[rows], VOLUMES[rows]), VOLUMES)


def test_midnight_under_the_date_of_the_day_that_it_ends():
    times = every(3600)
    assert_close(volumes_read(times - pd.to_timedelta((times.hour == 0) * 1, "D"), VOLUMES), VOLUMES)


@pytest.mark.parametrize(
    "rows", [np.tile(np.arange(150), 2), np.repeat(np.arange(150), 2)], ids=["stacked", "by turns"]
)
def test_two_meters_in_one_table_are_refused(rows):
    with pytest.raises(fluidq.FluidqError, match=r"[Kk]eep the rows of one"):
        volumes_read(every(60)[rows], VOLUMES)
    assert_close(volumes_read(every(60)[rows], VOLUMES, values="packets", bin_width=60), np.bincount(rows, VOLUMES))


@pytest.mark.parametrize("size", [2**32, 2**64, 10**6])
def test_a_counter_that_wraps(size):
    readings = np.array([(size - 3_000_000 + int(total)) % size for total in TOTALS], np.uint64)
    tolerance = 1e-9 if np.finfo(np.longdouble).nmant >= 63 else 5
    assert_close(volumes_read(every(60, 301), readings, "ifInOctets"), VOLUMES, tolerance)


def test_a_counter_that_wraps_every_few_polls():
    assert_close(volumes_read(every(60, 301), TOTALS * 50_000 % 2**32, values="counter"), VOLUMES * 50_000)
    with pytest.raises(fluidq.FluidqError, match='values="counter"'):
        volumes_read(every(60, 301), TOTALS * 50_000 % 2**32)


@pytest.mark.parametrize("resets", [[100], range(24, 300, 24), range(6, 300, 6)])
def test_a_counter_that_is_reset(resets):
    readings = TOTALS.copy()
    for row in resets:
        readings[row:] -= readings[row - 1]
    assert_close(volumes_read(every(60, 301), readings, values="counter"), VOLUMES)


@pytest.mark.parametrize("daily", [50, 80, 200, 800, 5e4, 6e4, 8e4, 8e5, 3.5e9])
def test_a_daily_total_that_ends_near_a_round_number_has_not_wrapped(daily):
    volumes = VOLUMES * daily / 12 / VOLUMES.mean()
    readings = np.r_[0, volumes.reshape(-1, 12).cumsum(1).ravel()]
    assert_close(volumes_read(every(7200, 301), readings, values="counter"), volumes)


def test_failed_polls_and_gaps_lose_nothing_of_a_count():
    readings = TOTALS + 1e9
    readings[[50, 51, 200]] = 0
    readings[100:110] = np.nan
    read = volumes_read(every(60, 301), readings, "cumulative bytes")
    assert_close([read.sum(), len(read)], [VOLUMES.sum(), 300])
    assert read.max() <= VOLUMES.max() + 1e-6


def test_a_new_meter_brings_no_volume():
    readings = TOTALS + np.where(np.arange(301) < 100, 5e8, 1e8)
    assert_close(volumes_read(every(60, 301), readings, values="counter"), np.delete(VOLUMES, 99))


def test_a_counter_is_not_taken_for_volumes_nor_the_reverse():
    with pytest.raises(fluidq.FluidqError, match='values="counter"'):
        volumes_read(every(60, 301), TOTALS)
    with pytest.raises(fluidq.ModelError, match="no running total"):
        volumes_read(every(60), VOLUMES + 1e6, values="counter")


@pytest.mark.parametrize("steps", [(15, 60), (60, 15), (900, 1200), (60, 300, 60)])
@pytest.mark.parametrize("heading", ["bytes", "bytes/s"])
def test_an_interval_that_changes(steps, heading):
    lengths = np.repeat(steps, 300 // len(steps))
    starts = np.cumsum(lengths) - lengths
    values = VOLUMES if heading == "bytes" else VOLUMES / lengths
    for trace in ({"time": starts, heading: values}, {"end time": starts + lengths, heading: values}):
        fit = fluidq.fit(trace, states=1)
        assert_close(fit.mean_rate, VOLUMES.sum() / lengths.sum())
        assert "The interval changes" in " ".join(fit.notes)


def test_a_row_that_states_a_longer_interval_is_no_gap():
    edges = every(900, 304).delete([100, 101, 102])
    fit = fluidq.fit({"start": edges[:-1], "end": edges[1:], "kWh": VOLUMES}, states=1)
    assert_close(fit.mean_rate, VOLUMES.sum() / (303 * 900))


def test_lost_rows_are_no_change_of_interval():
    kept = np.random.default_rng(2).random(300) > 0.15
    assert_close(volumes_read(every(60)[kept], VOLUMES[kept]), VOLUMES[kept])


def test_rows_that_may_have_been_zeros_are_asked_about():
    kept = np.random.default_rng(2).random(300) > 0.4
    kept[[0, -1]] = True
    with pytest.raises(fluidq.FluidqError, match='values="packets", bin_width=60'):
        volumes_read(every(60)[kept], VOLUMES[kept])
    assert_close(volumes_read(every(60)[kept], VOLUMES[kept], values="packets", bin_width=60), VOLUMES * kept)


@pytest.mark.parametrize("jitter", [1, 5, 15])
def test_polls_that_come_early_and_late(jitter):
    times = 60 * np.arange(300) + np.random.default_rng(3).uniform(-jitter, jitter, 300)
    assert_close(fluidq.fit({"time": times, "bytes": VOLUMES}, states=1).mean_rate, VOLUMES.mean() / 60, 2e-3)


@pytest.mark.parametrize("form", ["%Y-%m", "%b %Y", "%b-%y", "%m/%Y", "%d/%m/%Y", "%Y%m"])
def test_months(form):
    months = pd.date_range("1990-01", periods=300, freq="MS").strftime(form)
    assert_close(fluidq.fit({"month": months, "mm": VOLUMES}, states=1).bin_width, 365.25 / 12 * 86400, 1e-3)
