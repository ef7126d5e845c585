"""The same record as a Series, a DataFrame or an array."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.records.reading.meter import ROWS, VOLUMES, assert_is_the_record, times

SECONDS = 60 * np.arange(ROWS)
INDEXES = {
    "datetimes": times(),
    "datetimes in seconds": times().as_unit("s"),
    "datetimes through a change of clocks": times(start="2024-10-26 23:00")
    .tz_localize("UTC")
    .tz_convert("Europe/Rome"),
    "periods": times().to_period("min"),
    "durations": pd.to_timedelta(SECONDS, "s"),
    "durations as text": pd.to_timedelta(SECONDS, "s").astype(str),
    "intervals": pd.IntervalIndex.from_arrays(times(), times() + pd.Timedelta("1min")),
    "text": times().strftime("%d.%m.%Y %H:%M"),
    "objects": times().astype(object),
    "categories": pd.CategoricalIndex(times()),
    "times of day": times().time,
    "seconds": pd.RangeIndex(0, 60 * ROWS, 60),
    "floats": SECONDS / 1,
    "minutes": pd.RangeIndex(ROWS, name="minute"),
    "since 1970": 1_717_182_000 + SECONDS,
    "dates and times": pd.MultiIndex.from_arrays([times().date, times().time]),
    "a meter and times": pd.MultiIndex.from_product([["A"], times()]),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_a_series_with_any_index(index):
    assert_is_the_record(pd.Series(VOLUMES, index))
    assert_is_the_record(pd.DataFrame({"bytes": VOLUMES}, index))


FRAME = pd.DataFrame({"time": times(), "bytes": VOLUMES})
IN_MEMORY = {
    "a column that is also the index": FRAME.set_index("time", drop=False),
    "seconds that are also the index": FRAME.assign(time=SECONDS).set_index("time", drop=False),
    "text": FRAME.astype(str),
    "periods": FRAME.assign(time=times().to_period("min")),
    "nullable numbers": FRAME.convert_dtypes(),
    "shuffled": FRAME.sample(frac=1, random_state=1),
    "newest first": FRAME[::-1],
    "as read from a file": pd.read_csv(io.StringIO(FRAME.to_csv())),
    "records": FRAME.to_records(index=False),
    "a dictionary": {"t": SECONDS, "volume": list(VOLUMES)},
    "an array": np.column_stack([SECONDS, VOLUMES]),
    "a pair": (times(), VOLUMES),
    "pairs": list(zip(times().to_pydatetime(), VOLUMES, strict=True)),
}


@pytest.mark.parametrize("trace", IN_MEMORY.values(), ids=IN_MEMORY)
def test_a_table_in_memory(trace):
    assert_is_the_record(trace)


def test_a_masked_value_is_missing():
    masked = np.ma.masked_equal(np.column_stack([SECONDS + 0.5, VOLUMES]), VOLUMES[3])
    assert_is_the_record(masked, volumes=VOLUMES[VOLUMES[3] != VOLUMES])
