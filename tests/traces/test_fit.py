import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fluidq
from fluidq.traces import _states
from fluidq.traces.replay import Replay
from tests.helpers import assert_close


def fitted(folder, text, **options):
    (folder / "trace.csv").write_text(text, "utf-8")
    return fluidq.fit(folder / "trace.csv", **options)


def test_the_mean_and_the_length_of_bursts_are_kept():
    rates = np.tile([5.0] * 3 + [0] * 9 + [5] * 5 + [0] * 7, 50)
    fit = fluidq.fit(pd.DataFrame({"time": np.arange(len(rates)) / 2, "rate": rates}), states=2)
    assert_close(fit.model.input_rates, [0, 5])
    assert_close(-1 / fit.model.generator.diagonal(), [4, 2])
    assert_close(fluidq.solve(fit.model).drift + fit.model.output_rates, rates.mean())


def test_a_markov_trace_gives_its_own_loss_back():
    model = fluidq.MarkovFluid(
        generator=[[0, 1, 0], [1, 0, 1], [0, 2, 0]], input_rates=[0, 1, 4], output_rates=2, buffer=2
    )
    path = fluidq.simulate.sample_path(model, seed=1, events=100_000, engine="compiled").to_frame()
    fit = fluidq.fit(pd.DataFrame({"time": path.time, "rate": path.rate + 2}), capacity=2, buffer=2, bin_width=0.02)
    assert_close(
        [fit.predicted["loss_fraction"], fit.replayed["loss_fraction"]], fluidq.solve(model).loss_fraction, 0.1
    )
    assert not fit.warnings


def test_a_replay_worked_by_hand(tmp_path):
    # Bins of 100 ms hold 3, 0, 0 and 1 packets. In the first, 200 more bytes come than go, and 50 of them fit.
    fit = fitted(tmp_path, "0\n10\n10\n300\n", time_unit="ms", packet_size=100, bin_width=0.1, capacity=1000, buffer=50)
    assert (fit.bins, fit.replayed["loss_fraction"]) == (4, pytest.approx(150 / 400))


def test_traffic_that_is_not_markov_gets_a_warning():
    clockwork = pd.DataFrame({"time": range(4000), "rate": np.tile([4, 4, 0, 0, 0, 0, 0, 0], 500)})
    assert "factor of two" in fluidq.fit(clockwork, capacity=2, buffer=3.9, states=2).warnings[0]


def test_gaps_repeats_and_blanks_are_reported(tmp_path):
    minutes = [0, 5, 10, 15, 30, 35, 35, 40, 45, 50, 55]
    rows = [
        f"2024-03-09 01:{minute:02}:00,{'' if index == 0 else 600 * (index % 2)}"
        for index, minute in enumerate(minutes)
    ]
    fit = fitted(tmp_path, "\n".join(["timestamp,value", *rows]))
    assert (fit.bins, fit.bin_width, fit.mean_rate) == (10, 300, 1)
    for words in ("Gaps: 1, of up to 900 s", "1 rows repeat the timestamp", "1 rows have no value", "(assumed)"):
        assert words in " ".join(fit.notes)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0,60\n60,180\n120,120\n", {}),
        (
            "Meter export\nZeit;Bytes\n31.01.2024 23:59;60,0\n01.02.2024 00:00;180,0\n01.02.2024 00:01;120,0\n",
            {},
        ),
        ("rate,time (min)\n1,0\n3,1\n2,2\n", {}),
        ("1700000000000 60\n1700000060000 180\n1700000120000 120\n", {}),
        ("23:59,60\n00:00,180\n00:01,120\n", {}),
        ("id,t,a,b\n1,0,9,1\n2,60,9,3\n3,120,9,2\n", {"value_column": "b", "values": "rates"}),
        ("time,size\n0,60\n70,90\n61,90\n179,120\n", {"bin_width": 60}),
    ],
)
def test_one_trace_in_many_forms(tmp_path, text, options):
    fit = fitted(tmp_path, text, **options)
    assert_close([fit.bin_width, *fit.model.input_rates], [60, 1, 2, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,bytes\n2024-01-01,about 5\n2024-01-02,6\n2024-01-03,7\n", "line 2: 'about 5' is not a number"),
        ("0,1\n1,-2\n", "line 2: the value is negative"),
        ("01/02/2024,1\n01/03/2024,2\n", "dates are ambiguous"),
        ("date,bytes\n45000.5,1\n45000.6,2\n", "give the time unit"),
        ("0,1,2\n1,2,3\n", "give the value column"),
        ("about 0,5\n1,6\n2,4\n", "line 1: 'about 0' is not a time"),
        ("".join(f"{60 * row},\n" for row in range(30)), "evenly spaced times, and no values"),
        ("5,1\n", "at least two rows"),
    ],
)
def test_a_trace_that_cannot_be_read_safely(tmp_path, text, message):
    with pytest.raises(fluidq.FluidqError, match=message):
        fitted(tmp_path, text)


def bursts(count=4000):
    """A Markov source of bytes in each minute."""
    busy = np.cumsum(np.random.default_rng(1).random(count) < 0.2) % 2
    return pd.DataFrame({"time": pd.date_range("2024-05-01", periods=count, freq="min"), "bytes": 60_000 * busy})


def test_a_buffer_that_is_nearly_right_gets_no_warning_for_its_loss():
    replay = Replay(bursts().bytes.to_numpy() / 60, 60)
    buffer = 1.01 * replay.levels(900, np.inf).max()
    fit = fluidq.fit(bursts(), capacity=900, buffer=buffer)
    assert fit.replayed["loss_fraction"] == 0 < fit.predicted["loss_fraction"]
    assert not fit.warnings


def test_a_fit_keeps_its_trace_through_pickle():
    fit = fluidq.fit(bursts(), capacity=900)
    again = pickle.loads(pickle.dumps(fit))
    assert again == fit
    assert_close(again.record.rates, bursts().bytes / 60)


def test_the_command_says_what_it_read_and_so_does_the_model_file(command):
    bursts(600).to_csv("meter.csv", index=False)
    status, output, _ = command("fit", "meter.csv", "--values", "volumes")
    assert status == 0
    assert re.search(r"Span: 10 h, from 2024-05-01 .* Interval: 1 min. Mean rate: .* \([\d.]+ MB an hour\)", output)
    text = Path("meter-fitted.toml").read_text()
    assert text.startswith("# Fitted to meter.csv")
    assert "fluidq size meter.csv --values volumes --capacity C" in text
    command("fit", "meter.csv", "--out", "model.json")
    assert re.match("Fitted to meter.csv.*the trace itself can be sized", fluidq.load("model.json").name)


def test_an_unwritable_model_file_is_found_before_the_trace_is_read(command):
    Path("file").touch()
    status, _, errors = command("fit", "absent.csv", "--out", "file/model.toml")
    assert (status, "cannot write" in errors) == (2, True)


def test_long_traces_are_fitted_as_well_by_moving_averages_in_steps(monkeypatch):
    """A single fit may be better or worse by a fifth, since another window may win."""
    spans = 4 ** np.arange(7)

    def misfit(seed):
        random = np.random.default_rng(seed)
        rates = random.poisson(np.where(np.cumsum(random.random(100_001) < 5e-4) % 2, 12, 10)).astype(float)
        chain = _states.chain_of(rates, 1.0, 24)
        assert_close(chain.shares @ chain.inflow, rates.mean())
        measured = [rates[: len(rates) // span * span].reshape(-1, span).mean(axis=1).var() for span in spans]
        return np.abs(np.log(_states._variances(chain, spans) / measured)).sum()

    exact = sum(map(misfit, range(6)))
    monkeypatch.setattr(_states, "_LONG", 0)
    assert sum(map(misfit, range(6))) < 1.1 * exact
