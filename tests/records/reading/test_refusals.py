"""What is in doubt or spoiled is refused, and the message names a way through."""

import numpy as np
import pandas as pd
import pytest

import fluidq
from tests.records.reading.meter import ROWS, VOLUMES, assert_is_the_record, read, text_of, times


@pytest.mark.parametrize(
    ("head", "row", "seconds", "message", "options"),
    [
        ("time,rx,tx", "{t:%F %T},{v},{c}", 60, "--value-column", {"value_column": "rx"}),
        ("time,rain,wind (m/s)", "{t:%F %T},{v},{r}", 60, "--value-column", {"value_column": "rain"}),
        ("time,battery (kWh),grid (kWh)", "{t:%F %T},{v},{r}", 60, "--value-column", {"value_column": "battery"}),
        ("time,flow", "{t:%F %T},{r}", 60, "--values rates", {"values": "rates"}),
        ("time,throughput (bytes)", "{t:%F %T},{v}", 60, "--values volumes", {"values": "volumes"}),
        ("time,counter", "{t:%F %T},{v}", 60, "--values volumes", {"values": "volumes"}),
        ("bytes", "{v}", 60, "--bin-width", {"values": "volumes", "bin_width": 60}),
        ("", "{v}", 60, "--bin-width", {"values": "volumes", "bin_width": 60}),
        (",bytes", "{i},{v}", 60, "--bin-width", {"values": "volumes", "bin_width": 60}),
        ("time,bytes", "{serial:.0f},{v}", 86400, "--time-unit", {"time_unit": "d"}),
        ("time,bytes", "{t:%M:%S},{v}", 10, "--time-unit", {"time_unit": "min"}),
        ("time,bytes", "{t:%M:%S}.0,{v}", 10, "--date-format", {"date_format": "%M:%S.%f"}),
        ("time,bytes", "{t:day %j at %H.%M},{v}", 60, "--date-format", {"date_format": "day %j at %H.%M"}),
        ("time,bytes", "{part},{v}", 600, "--time-unit", {"time_unit": "d"}),
        ("time,bytes", "{t:%H.%M},{v}", 60, "--date-format", {"date_format": "%H.%M"}),
        ("time,bytes", "{t:%Y%m%d.%H%M},{v}", 60, "--date-format", {"date_format": "%Y%m%d.%H%M"}),
        ("interval,bytes", "{i},{v}", 60, "--time-column", {"time_unit": "min"}),
        ("Output in kW\ntime,value", "{t:%F %T},{r}", 60, "--values rates", {"values": "rates"}),
        (
            "# Units: time in UTC, output in kW\ntime,site,x",
            "{t:%F %T},A,{r}",
            60,
            "--values rates",
            {"values": "rates"},
        ),
        ("a,b,bytes", "{t:%F},{t:%H},{v}", 3600, "--(time|value)-column", {"time_column": "a,b"}),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(saved, head, row, seconds, message, options):
    file = saved(text_of(head, row, seconds, "2024-05-31"))
    with pytest.raises(fluidq.FluidqError, match=message):
        read(file)
    assert_is_the_record(file, seconds, **options)


def test_values_alone_are_never_taken_for_times():
    with pytest.raises(fluidq.FluidqError, match=r'values="volumes".*bin_width'):
        fluidq.fit(pd.Series(VOLUMES))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2024-06-01 02:3x:00,5", "line 452: '2024-06-01 02:3x:00' is not a time"),
        ("2024-06-31 02:30:00,5", "'2024-06-31' is not a date"),
        (",5", "line 452: the time is missing"),
        ("02:30:00,5", "line 452"),
        ("2024-06-01 02:30:00,5x", "line 452: the value has the unit 'x'"),
        ("2024-06-01 02:30:00,#REF!", "line 452: '#REF!' is not a number"),
        ("2024-06-01 02:30:00,5,5", "line 452: has 3 cells"),
        ("date,packets\n2024-06-01 02:30:00,5", "line 452: another table"),
    ],
)
def test_a_bad_row_is_never_passed_over(saved, row, message):
    with pytest.raises(fluidq.ModelError, match=message):
        read(saved(text_of("time,bytes", "{t:%F %T},{v}", foot=row)))


def test_a_header_with_too_few_cells(saved):
    as_r_writes_it = pd.DataFrame({"time": times(), "bytes": VOLUMES}, range(1, ROWS + 1)).to_csv(index_label=False)
    assert_is_the_record(saved(as_r_writes_it), value_column="bytes")
    with pytest.raises(fluidq.ModelError, match="header has 2 cells"):
        read(saved(text_of("time,bytes", "{t:%F %T},{v},5")), value_column="bytes")


def test_a_column_that_wakes_up_late_is_noticed():
    frame = pd.DataFrame({"time": np.arange(5000), "a": np.arange(5000) % 7, "b": np.arange(5000) // 4000})
    with pytest.raises(fluidq.FluidqError, match=r"column 3 \('b'\) holds values too"):
        read(frame)


def test_any_other_word_is_a_blank_once_the_user_says_what_blanks_are(saved):
    file = saved(text_of("time,bytes", "{t:%F %T},{v}", foot="2024-06-01 02:30:00,Ice"))
    with pytest.raises(fluidq.ModelError, match=r"line 452: 'Ice' is not a number.*--gaps skip"):
        read(file)
    assert_is_the_record(file, gaps="skip")


@pytest.mark.parametrize(
    ("head", "row", "cause"),
    [('"time,bytes"', '"{t:%F %T},{v}"', "each row is one cell"), ("time,kWh", "{t:%F %T},-{v}", "change the sign")],
)
def test_what_no_option_mends_is_named(saved, head, row, cause):
    with pytest.raises(fluidq.ModelError, match=cause):
        read(saved(text_of(head, row)))
