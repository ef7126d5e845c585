"""Whatever it is given, the reader returns a fit or raises a FluidqError."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings, strategies as st

import fluidq

HEADINGS = st.sampled_from(
    [
        "time",
        "date",
        "Date Time",
        "start",
        "end",
        "year",
        "month",
        "day",
        "hour",
        "minute",
        "s",
        "ms",
        "period",
        "",
        "id",
        "bytes",
        "kW",
        "m3/h",
        "counter",
        "unit",
        "size",
    ]
)
ODD_CELLS = st.text(max_size=6) | st.sampled_from(
    [
        "",
        "nan",
        "inf",
        "-1",
        "0",
        "1e308",
        "1e-320",
        "9" * 30,
        "Total",
        "1/2",
        "1,500",
        "24:00",
        "0000-00-00",
        "5 kB",
        "#",
    ]
)
FORMS = [
    "%F %T",
    "%F",
    "%T",
    "%I:%M %p",
    "%d.%m.%y",
    "%d/%m/%Y %R",
    "%Y%m%d%H%M",
    "%Y",
    "%m",
    "%d",
    "%H",
    "%M",
    "%b",
    "%p",
]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "values": st.sampled_from(["rates", "volumes", "counter", "packets"]),
        "time_unit": st.sampled_from(["ms", "min", "d"]),
        "time_column": st.sampled_from([1, 2, "1,2", "2,1,3", "time", "index"]),
        "value_column": st.integers(1, 3),
        "date_format": st.sampled_from(["%H:%M", "%Y%m%d%H%M", "%d.%m.%y", "%Y %Y", "%", "ISO8601", "mixed", "%Q"]),
        "decimal": st.sampled_from(".,"),
    },
)
OPTIONS = st.just({}) | OPTIONS.map(lambda options: dict(list(options.items())[-2:])) | OPTIONS


@st.composite
def tables(draw):
    """Columns that are nearly times or values, the times first."""
    rows = draw(st.integers(1, 14))
    steps = st.sampled_from([1, 1, 1, 1, 1, 0, 2, -1, 5])
    seconds = np.cumsum(draw(st.lists(steps, min_size=rows, max_size=rows))) * draw(st.sampled_from([1, 1800, 86400]))
    times = pd.Timestamp("2024-10-27 01:00") + pd.to_timedelta(seconds, "s")
    values = np.array(draw(st.lists(st.integers(0, 9), min_size=rows, max_size=rows)))
    clocks = [times, times.tz_localize("UTC"), times.to_period("s"), times - times[0], seconds, 45000 + seconds / 86400]
    time_columns = st.sampled_from(clocks) | st.sampled_from(FORMS).map(times.strftime)
    value_columns = st.sampled_from([values, values.cumsum(), values * 1e99, values / 7, [f"{v} kB/s" for v in values]])
    columns = draw(st.lists(time_columns, max_size=3)) + draw(st.lists(value_columns, min_size=1, max_size=2))
    frame = pd.DataFrame(dict(enumerate(columns)))
    for row, column, cell in draw(st.lists(st.tuples(st.integers(0, 13), st.integers(0, 4), ODD_CELLS), max_size=2)):
        frame[column % len(columns)] = frame[column % len(columns)].astype(object)
        frame.iloc[row % rows, column % len(columns)] = cell
    if draw(st.booleans()):
        frame.columns = draw(st.lists(HEADINGS, min_size=len(columns), max_size=len(columns)))
    return frame


def assert_read_or_refused(trace, options):
    with contextlib.suppress(fluidq.FluidqError):
        fit = fluidq.fit(trace, states=2, **options)
        assert 0 < fit.mean_rate < np.inf
        assert fit.record.rates.min() >= 0


@pytest.mark.study
@settings(max_examples=3 * settings.default.max_examples)
@given(tables(), st.sampled_from(",; \t"), st.booleans(), OPTIONS)
def test_any_file(tmp_path, frame, delimiter, header, options):
    frame.to_csv(tmp_path / "trace.csv", sep=delimiter, index=False, header=header, errors="replace")
    assert_read_or_refused(tmp_path / "trace.csv", options)


@pytest.mark.study
@settings(max_examples=3 * settings.default.max_examples)
@given(tables(), st.integers(0, 2), OPTIONS)
def test_any_frame(frame, levels, options):
    if levels:
        frame = frame.iloc[:, levels:].set_index([column for _, column in frame.iloc[:, :levels].items()])
    assert_read_or_refused(frame, options)


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.complex_numbers() | st.datetimes() | st.binary(),
        lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(HEADINGS, inner),
    )
)
@example(({}, None))
def test_anything_else(junk):
    assert_read_or_refused(junk, {})
