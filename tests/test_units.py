"""Numbers with units. The factors are those of the SI."""

import pytest

from fluidq import ModelError
from fluidq._units import Units, bare_time, show_time


@pytest.mark.parametrize(
    ("own", "typed", "bare"),
    [
        ("kW s", "500 kWh", 1.8e6),
        ("kW s", "500KWH", 1.8e6),
        ("kW s", "0,5 MWh", 1.8e6),
        ("W s", "1 kWh", 3.6e6),
        ("m3", "5 000 litres", 5),
        ("m3", "2.5 million m3", 2.5e6),
        ("L", "2 m\u00b3", 2000),
        ("bytes", "8 Mb", 1e6),
        ("Bytes", "1 KiB", 1024),
        ("packets", "20 packets", 20),
        ("m3", "2 Mm3", 2e6),
        ("B", "2 KBytes", 2000),
        ("kW s", 500, 500),
    ],
)
def test_a_volume_comes_in_the_unit_of_the_record(own, typed, bare):
    assert Units(own).bare_volume(typed) == pytest.approx(bare, rel=1e-14)


@pytest.mark.parametrize(
    ("own", "typed", "bare"),
    [
        ("m3", "36m3/h", 0.01),
        ("L", "864 l per day", 0.01),
        ("kW s", "30 kW", 30),
        ("kWh", "3600 kW", 1),
        ("B", "10 Mbps", 1.25e6),
        ("ft3", "2 cfs", 2),
        ("m3", "5 lps", 0.005),
        ("gal", "0.0864 MGD", 1),
        ("packets", "2 kpps", 2000),
        ("packets", "120 packets/min", 2),
        ("", "36/h", 0.01),
        ("m3", "36 per hour", 0.01),
    ],
)
def test_a_rate_comes_per_second(own, typed, bare):
    assert Units(own).bare_rate(typed) == pytest.approx(bare, rel=1e-14)


@pytest.mark.parametrize(
    ("own", "typed", "message"),
    [
        ("kW s", "500 kW", "wrong dimension: a volume of this record is in kWh"),
        ("m3", "5 kWh", "wrong dimension"),
        ("packets", "5 kB", "wrong dimension"),
        ("", "5 kB", "the record names none"),
        ("kW s", "1,500 kWh", "two ways"),
        ("kW s", "5 kW(h", "cannot read the unit"),
    ],
)
def test_a_volume_that_cannot_be_converted_is_refused(own, typed, message):
    with pytest.raises(ModelError, match=message):
        Units(own).bare_volume(typed)


def test_times():
    assert bare_time("12 h") == 43_200
    assert [show_time(each) for each in (90, 43_200, 864_000, 3.15576e8)] == ["90 s", "12 h", "10 days", "10 years"]
    with pytest.raises(ModelError, match="must be a time"):
        bare_time("12 kW")


@pytest.mark.parametrize(
    ("own", "bare", "said"),
    [
        ("kW s", 1865704.6, "518.3 kWh"),
        ("kW s", 11_130 * 3600, "11130 kWh"),
        ("W s", 1.8e8, "50 kWh"),
        ("kW s", 1.8e9, "500 MWh"),
        ("m3", 2503180.8, "2.503 million m3"),
        ("L", 20_938, "20938 L"),
        ("bytes", 20_434, "20.43 kB"),
        ("gal", 2e5, "200000 gal"),
        ("", 0.123456, "0.1235"),
        ("kW s", 0, "0 kWh"),
    ],
)
def test_a_volume_is_shown_as_a_person_would_say_it(own, bare, said):
    assert Units(own).show_volume(bare) == said


def test_rates_are_shown_as_the_record_gave_them():
    assert Units("m3", 3600).show_rate(0.01) == "36 m3/h"
    assert Units("m3").show_rate(0.14502) == "0.145 m3/s"
    assert Units("kWh").show_rate(0.01) == "36 kW"


def test_a_size_is_rounded_to_the_safe_side():
    assert Units("L").show_volume(1234.1, "up") == "1235 L"
    assert Units("L").show_volume(1234.9, "down") == "1234 L"
    assert Units("L").show_volume(1234 + 1e-12, "up") == "1234 L"


def test_a_bare_rate_far_above_the_mean_is_doubted():
    doubt = Units("m3", 3600).doubt_about_rate("capacity", 36, mean=0.0072)
    assert "5,000 times" in doubt
    assert "36m3/h" in doubt
    assert Units("m3", 3600).doubt_about_rate("capacity", 0.01, mean=0.0072) is None
    assert Units("bytes").doubt_about_rate("capacity", 1.25e6, mean=1e4) is None
