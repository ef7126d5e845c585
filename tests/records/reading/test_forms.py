"""One meter's record, as many programs save it. Each form must give the same rates, in the same order."""

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date

from fluidq.records import Options, read_record
from tests.helpers import assert_close
from tests.records.reading.meter import ROWS, TOTALS, VOLUMES, assert_is_the_record, text_of, times

STAMPS = """
%Y-%m-%dT%H:%M:%SZ | %Y-%m-%d %H:%M:%S.%f | %Y-%m-%d %H:%M:%S UTC | %Y-%m-%dT%H:%M:%S.000+02:00 | %Y/%m/%d %H:%M
%Y-%m-%d %H:%M:%S +0000 UTC | %Y-%m-%d %H:%M CEST | %Y-%m-%d %H:%M HKT | %Y-%m-%dT%H:%M-05:00 | %Y.%m.%d %H:%M
%d.%m.%Y %H:%M | %d.%m.%y %H:%M:%S | %d.%m.%Y %H.%M | %d.%m.%Y %H.%M.%S | %d.%m.%Y, %H:%M Uhr | %d/%m/%Y %Hh%M
%d/%m/%Y %H:%M | %m/%d/%Y %I:%M %p | %m/%d/%y %I:%M:%S %p | %m/%d/%Y, %I:%M:%S\u202f%p | %d-%m-%Y %H:%M | %y-%m-%d %H:%M
%d %b %Y %H:%M | %d %B %Y %H:%M | %d-%b-%Y %H:%M:%S | %d-%b-%y %I:%M%p | %b %d, %Y %I:%M %p | %B %d, %Y at %I:%M %p
%a %b %d %H:%M:%S %Y | %a %b %d %H:%M:%S UTC %Y | %a, %d %b %Y %H:%M:%S GMT | %b %d %H:%M:%S | %d/%b/%Y:%H:%M:%S +0200
%a %b %d %Y %H:%M:%S GMT+0200 (Central European Summer Time) | %d%b%Y:%H:%M:%S | %b %d, %Y @ %H:%M:%S.000 | %m/%d %H:%M
%Y%m%d%H%M | %Y%m%d%H%M%S | %Y%m%dT%H%M%SZ | %Y%m%d %H%M | %Y%m%d:%H%M | %Y%m%d_%H%M%S | %Y%m%d %H:%M | %y%m%d%H%M
%Y%m%d%H%M%SZ | %y%m%d %H%M%S
%Y-%m-%d_%H-%M-%S | %H:%M %d/%m/%Y | %Y\u5e74%m\u6708%d\u65e5 %H:%M | %Y-%j %H:%M
%H:%M | %H:%M:%S | %I:%M %p | %I:%M:%S %p | %I:%M | %H%M | %H%M%S | %H:%M:%S,000
"""
STAMPS = [each.strip() for each in STAMPS.strip().replace("\n", "|").split("|")]


@pytest.mark.parametrize("form", STAMPS)
def test_a_time_in_one_column(saved, form):
    assert_is_the_record(saved(text_of("time;bytes", f"{{t:{form}}};{{v}}")))


@pytest.mark.parametrize(
    ("language", "form"),
    [
        ("fr", "full"),
        ("de", "medium"),
        ("de", "full"),
        ("es", "full"),
        ("pt", "full"),
        ("nl", "medium"),
        ("sv", "full"),
    ],
)
def test_dates_in_words(saved, language, form):
    rows = [f"{format_date(t, form, language)};{v}" for t, v in zip(times(86400), VOLUMES, strict=True)]
    assert_is_the_record(saved("\n".join(["date;volume", *rows])), 86400)


@pytest.mark.parametrize("form", ["%H:%M", "%I.%M %p", "%H%M", "%d.%m. %H:%M", "%m|%d|%Y %H:%M:%S", "day %j, %H h %M"])
def test_a_given_date_format(saved, form):
    file = saved(text_of("when;bytes", f"{{t:{form}}};{{v}}", start="2024-12-31 19:00"))
    assert_is_the_record(file, date_format=form)


@pytest.mark.parametrize(
    ("head", "row", "seconds"),
    [
        ("Date,Time,Bytes", "{t:%F},{t:%T},{v}", 60),
        ("Time,Bytes,Date", "{t:%I:%M %p},{v},{t:%m/%d/%Y}", 60),
        ("", "{t:%d.%m.%Y};{t:%H:%M};{v},0", 60),
        ("Date Time Bytes", "{t:%F} {t:%T} {v}", 60),
        ("time  rate (B/s)", "{t:%d %b %Y %H:%M}  {r}", 60),
        ("", "{t:%F %T} UTC {v}", 60),
        ("date,time,,bytes", "{t:%F},{t:%I:%M},{t:%p},{v}", 60),
        ("date,time,bytes", "{t:%Y%m%d},{t:%H%M},{v}", 60),
        ("date,time,bytes", "{t:%Y%m%d},{t:%H%M%S},{v}", 60),
        ("Datum;Uhrzeit;Menge", "{t:%d.%m.%Y};{t:%H.%M};{v}", 900),
        ("date,time,bytes", "2024-05-31,{t:%T},{v}", 60),
        ("date,time,bytes", "{t:%F} 00:00:00,1899-12-30 {t:%T},{v}", 60),
        ("date,time,bytes", "{t:%F},{part},{v}", 60),
        ("date,hour,minute,bytes", "{t:%F},{t.hour},{t.minute},{v}", 60),
        ("hour,minute,bytes", "{t.hour},{t.minute},{v}", 60),
        ("Date,Hour Ending,MWh", "{t:%m/%d/%Y},{he},{v}", 3600),
        ("Date,Hour,MWh", "{t:%m/%d/%Y},{he}:00,{v}", 3600),
        ("SETTLEMENT_DATE,SETTLEMENT_PERIOD,kWh", "{t:%d-%b-%Y},{slot},{v}", 1800),
        ("Year,Month,Day,Hour,Minute,Second,mm", "{t:%Y,%m,%d,%H,%M,%S},{v}", 20),
        ("Year,Month,Day,mm", "{t:%Y,%b,%d},{v}", 86400),
        ("day,month,year,time,rain", "{t:%d,%m,%Y,%H:%M},{v}", 600),
        ("YEAR,DOY,HR,PRECTOT", "{t:%Y,%j,%H},{v}", 3600),
        ("month,day,hour,rain", "{t:%m,%d,%H},{v}", 3600),
        ("#YY MM DD hh mm RAIN\n#yr mo dy hr mn mm", "{t:%Y %m %d %H %M} {v}", 600),
        ("", "{t:%Y %m %d %H %M} {v}", 600),
        ("", "{t:%Y,%m,%d},{v}", 86400),
        ("# STN,YYYYMMDD,   HH,   RH", "  260,{t:%Y%m%d},   {he},  {v}", 3600),
        ("STATIONS_ID;MESS_DATUM;QN_8;R1;RS_IND;eor", "44;{t:%Y%m%d%H};3;{v};{t:%w};eor", 3600),
        ("date,volume", "{t:%d.%m.%Y},{v}", 86400),
        ("date,volume", "{t:%d.%m.%y},{v}", 86400),
        ("", "{t:%Y%m%d},{v}", 86400),
        ("date,volume", "{t:%y%m%d},{v}", 86400),
        ("date,volume", "{t:%d%m%Y},{v}", 86400),
        ("day,volume", "{t:%d %b %Y},{v}", 86400),
        ("date,volume", '"{t:%A, %B %d, %Y}",{v}', 86400),
        ("week,volume", "{t:%G-W%V},{v}", 604800),
        ("time,volume", "{t:%F %H},{v}", 3600),
        ("time,volume", "{t:%F %I %p},{v}", 3600),
        ("time,bytes", "{serial},{v}", 60),
        ("Date,bytes", "{serial:.5f},{v}", 60),
        ("", "{serial:.4f},{v}", 900),
        ("date,volume", "{serial:.0f},{v}", 86400),
        ("Time,bytes", "{epoch}000,{v}", 60),
        ("hour,bytes", "{epoch},{v}", 3600),
        ("elapsedSeconds,bytes", "{s},{v}", 60),
        ("time of day,bytes", "{s},{v}", 60),
        ("time,bytes\nmin,B", "{i},{v}", 60),
        ("hour,bytes", "{t.hour},{v}", 3600),
        ("time,bytes", "{i}:00:00,{v}", 3600),
        ("elapsed,bytes", "{i}.5 h,{v}", 3600),
        ("elapsed,bytes", "{i} min,{v}", 60),
        ("   in\n", "{epoch}: {v:e}", 300),
        ("MTU,Energy [MWh]", "{t:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M},{v}", 900),
        ("date,interval,kWh", "{t:%F},{t:%H:%M}-{end:%H:%M},{v}", 1800),
        ("Consumption (kWh), Start, End", "{v}, {t:%FT%T}+01:00, {end:%FT%T}+01:00", 1800),
        (
            'Name,A N Other\nAddress,"1 Main St, Town"\nAccount Number,1234\n\n'
            "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST",
            "Electric usage,{t:%F},{t:%H:%M},{end:%H:%M},{v},kWh,${i}",
            900,
        ),
        ("latitude,longitude,elevation\n52.5,13.4,38.0\n\ntime,rain (mm)", "{t:%FT%H:%M},{v}", 3600),
        ("Meter,12345\nExported,2024-06-02\nUnit,kW\ntime,value", "{t:%F %T},{r}", 60),
        ('"TOA5","site","CR1000"\n"TIMESTAMP","RECORD","Rain"\n"TS","RN","mm"\n"","","Tot"', '"{t:%F %T}",{i},{v}', 60),
        (
            "# USGS\nagency_cd\tsite_no\tdatetime\ttz_cd\tcfs\tq_cd\n5s\t15s\t20d\t6s\t14n\t10s",
            "USGS\t01\t{t:%F %R}\tEDT\t{r}\tP",
            900,
        ),
        ("sep=;\nSeries;Time;Value", '"eth0";"{t:%FT%T}+02:00";{v}', 60),
        (",result,_start,_stop,_time,_value", ",,2024-05-01T00:00:00Z,2024-07-01T00:00:00Z,{t:%FT%TZ},{v}", 60),
        ("timestamp,kWh,valid until", "{t:%F %T},{v},2099-{t:%m-%d %T}", 60),
        ("created_at,time,kWh", "2024-07-01 10:00:00.{i:03},{t:%F %T},{v}", 60),
        ("Period,Usage(Real energy in kilowatt-hours)", "{t:%F %T} to {end:%F %T},{v}", 3600),
        ("Date et heure;kWh;Temp\u00e9rature", "{t:%d/%m/%Y \u00e0 %R};{v};{part}", 60),
        ("Date,Hour Number,MWh", "{t:%F},{he},{v}", 3600),
        ("time,kWh", "{ticks},{v}", 3600),
        ("sysUpTime,bytes", "{s}00,{v}", 60),
        ("Date Time,Traffic", "{t:%m/%d/%Y %I:%M:%S %p} - {end:%I:%M:%S %p},{v} Byte", 60),
        ("time,flow\ntimestamp,l/s", "{t:%F %T},{r}", 60),
        ("date,rain,time of peak", "{t:%F},{v},{t:%m}:15", 86400),
        ("Date,Time,kWh", "{t:%m/%d/%Y} 12:00:00 AM,{t:%R},{v}", 60),
        ("name,time,value", "net,{epoch}000000000,{v}", 60),
        (",time,bytes", "{i},{t:%F %T},{v}", 60),
        ("", "{i},{epoch},{v}", 60),
        (",0", "{t:%F %T},{v}", 60),
        ("epoch,time,hour,weekday,bytes,temperature", "{epoch},{t:%F %T},{t.hour},{t:%w},{v},{part}", 60),
        ("time,host,bytes,", "{t:%F %T},10.0.0.1,{v}.0,", 60),
        ("time,bytes", '{t:%F %T},"{v:,}.0"', 60),
        ("time,kWh generated", "{t:%F %T},{v}", 60),
        ("time,bytes/sample", "{t:%F %T},{v}", 60),
        ("time,calendar persons", "{t:%F %T},{v}", 60),
        ("time,Power (kWh)", "{t:%F %T},{v}", 60),
        ("time,Wh/m2", "{t:%F %T},{v}", 60),
        ("time,flow (m3/h)", "{t:%F %T},{v}", 3600),
        ("time,kWh per 15 min", "{t:%F %T},{v}", 900),
        ("time,requests_per_minute", "{t:%F %T},{v}", 60),
        ("time,flow\n,L/min", "{t:%F %T},{v}", 60),
        ("time,Q\n[-],[m\u00b3/s]", "{t:%F %T},{r}", 60),
        ("Zeitstempel;Menge\nTT.MM.JJJJ;l/s", "{t:%d.%m.%Y %R};{r}", 60),
        ("time,BytesPerSecond", "{t:%F %T},{r}", 60),
        ("time,rxMbps", "{t:%F %T},{r}", 60),
        ("time,rate(node_bytes_total[5m])", "{t:%F %T},{r}", 60),
        ("time,Solar (W/m2)", "{t:%F %T},{r}", 60),
        ("time,load_kw", "{t:%F %T},{r}", 60),
        ("time,in", "{t:%F %T},{k} kB/s", 60),
        ("time,in", "{t:%F %T},{k}kbps", 60),
        ("time,in", "{t:%F %T},{v} m\u00b3", 60),
        ("time,value,unit", "{t:%F %T},{r},kW", 60),
        ("", "{t:%F %T} {r} B/s", 60),
    ],
)
def test_an_export(saved, head, row, seconds):
    start = "2024-05-31" if seconds >= 86400 else "2024-05-31 19:00"
    assert_is_the_record(saved(text_of(head, row, seconds, start)), seconds)


@pytest.mark.parametrize(
    "foot",
    [
        f"Total,{TOTALS[-1]}\nAverage,5.5",
        f",{TOTALS[-1]}",
        f"Yhteens\u00e4,{TOTALS[-1]}",
        f"2024-06-02 00:00:00,{TOTALS[-1]}",
        "Sums (of 450 values),17 MB",
        "(450 rows)",
        "Exported on 2024-06-02, by the meter, version 2",
        "time,bytes",
    ],
)
def test_what_stands_under_the_table_is_left_out_with_a_note(saved, foot):
    assert "left out" in assert_is_the_record(saved(text_of("time,bytes", "{t:%F %T},{v}", foot=foot))).lower()


def test_a_date_that_is_written_once_a_day(saved):
    frame = pd.DataFrame({"Date": times().strftime("%d/%m/%Y"), "Time": times().strftime("%R"), "kWh": VOLUMES})
    frame.loc[frame.Date.duplicated(), "Date"] = ""
    assert_is_the_record(saved(frame.to_csv(index=False)))


@pytest.mark.parametrize("names", [[f"{hour:02}:00" for hour in range(24)], [f"H{hour}" for hour in range(1, 25)]])
def test_a_row_for_each_day(saved, names):
    frame = pd.DataFrame(VOLUMES[:432].reshape(-1, 24), pd.date_range("2024-05-25", periods=18, name="Date"), names)
    frame["Total"] = frame.sum(axis=1)
    for trace in (frame, saved(frame.to_csv())):
        assert_is_the_record(trace, 3600, VOLUMES[:432])


def test_units_that_change_from_cell_to_cell(saved):
    cells = [f"{rate / 1024} KiB/s" if rate > 1024 else f"{rate} B/s" for rate in VOLUMES / 60]
    assert_is_the_record(saved(pd.DataFrame({"Time": times(), "in": cells}).to_csv(index=False)))


def test_thousands_marks_beside_small_numbers(saved):
    volumes = 900 + 7 * np.arange(ROWS)[::-1]
    frame = pd.DataFrame({"time": times(), "bytes": [f"{each:,}" for each in volumes]})
    assert_is_the_record(saved(frame.to_csv(index=False)), volumes=volumes)


def test_a_workbook_with_dates_and_times_apart(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    for row in [("Meter 7",), (), ("Date", "Time", "kWh"), *zip(times().date, times().time, VOLUMES / 1, strict=True)]:
        book.active.append(row)
    book.active.append(("Total", None, int(TOTALS[-1])))
    book.save(tmp_path / "trace.xlsx")
    assert_is_the_record(tmp_path / "trace.xlsx")


def test_columns_that_the_user_names(saved):
    file = saved(text_of("a,b,volume,other\n#,#,m3,m3", "{t:%Y%m%d},{t:%H%M},{v},{i}5"))
    for columns in ("a,b", "1+2", ["a", 2]):
        assert_is_the_record(file, time_column=columns, value_column="volume")
    assert_is_the_record(file, time_column="a,b", value_column=3, date_format="%Y%m%d %H%M")


@pytest.mark.parametrize("mark", ["", "NaN", "No data", "-9999", "-999.9", "4294967295", "U", "unavailable", "n/e"])
def test_marks_for_no_value(saved, mark):
    text = text_of("time,bytes", "{t:%F %T},{v}", foot=f"2024-06-01 02:30:00,{mark}")
    assert "1 rows have no value" in assert_is_the_record(saved(text))


@pytest.mark.parametrize(
    ("small", "large", "unit"),
    [("kbps", "Mbps", "bit"), ("W", "KW", "W s"), ("l/s", "m3/s", "l"), ("pps", "kpps", "packets")],
)
def test_cells_in_two_units_of_one_kind(saved, small, large, unit):
    cells = [f"{each / 1000} {large}" if each > 1000 else f"{each} {small}" for each in VOLUMES]
    record = read_record(saved(pd.DataFrame({"Time": times(), "in": cells}).to_csv(index=False)), Options())
    assert record.unit == unit
    assert_close(record.rates, VOLUMES * (1000 if unit == "bit" else 1))


def test_a_capture_of_packets(saved):
    arrivals = np.cumsum(np.random.default_rng(2).exponential(0.01, ROWS))
    rows = [f'"{i}","{t:.6f}","10.0.0.{i % 3}","TCP","{60 + i % 5}","a, b"' for i, t in enumerate(arrivals, 1)]
    record = read_record(saved("\n".join(['"No.","Time","Source","Protocol","Length","Info"', *rows])), Options())
    assert_close(record.volumes.sum(), 62 * ROWS)
    assert "Each row is one packet (assumed)." in record.notes
