"""Sources that never forget their phases are averaged over them."""

import numpy as np
import pytest

import fluidq
from fluidq.simulate import run, run_for
from fluidq.simulate._phases import keeps_phases
from tests.helpers import DURATIONS, example, exponential


def fixed(value):
    return {"dist": "deterministic", "value": value}


def measured(*samples):
    return {"dist": "empirical", "samples": samples}


def sources(on, off, count=2, **keys):
    classes = [{"count": count, "peak_rate": 1, "on": on, "off": off}]
    return fluidq.OnOff(**{"capacity": 1, "buffer": 5, "sources": classes} | keys)


CLOCKS = sources(fixed(1), fixed(3))
TWO_CLASSES = CLOCKS.replace(sources=[{"peak_rate": 1, "on": fixed(1), "off": fixed(3)}] * 2)
NEARLY = sources({"dist": "uniform", "low": 0.9999, "high": 1.0001}, fixed(3))


@pytest.mark.parametrize(
    ("model", "engine", "events"),
    [
        (CLOCKS, "compiled", 100_000),
        (CLOCKS, "simpy", 20_000),
        (TWO_CLASSES, "compiled", 100_000),
        (NEARLY, "compiled", 100_000),
    ],
)
def test_two_clocks_give_the_mean_over_their_offset(model, engine, events):
    # At an offset d < 1, the buffer is busy for 2 - d in each cycle of 4; and a half of all offsets are such.
    row = run(model, seed=2, events=events, engine=engine).to_frame().set_index("measure").loc["p_empty"]
    assert abs(row.estimate - 0.8125) < 4 * row.standard_error < 0.07


@pytest.mark.parametrize(("engine", "events"), [("compiled", 100_000), ("simpy", 20_000)])
def test_a_priority_class_of_clocks_is_averaged_likewise(engine, events):
    others = {"sources": [{"peak_rate": 0.5, "on": exponential(1), "off": exponential(2)}], "buffer": 5}
    link = fluidq.Priority(capacity=1, classes=[{"sources": CLOCKS.sources, "buffer": 5}, others])
    row = run(link, seed=1, events=events, engine=engine).to_frame().set_index("measure").loc["classes.0.p_empty"]
    assert abs(row.estimate - 0.8125) < 4 * row.standard_error < 0.07


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_each_short_path_of_a_link_draws_its_chain_afresh(engine):
    # The chain outlasts any path. It sends 1 for a quarter of the time, and the clocks leave a half on average.
    classes = [{"sources": CLOCKS.sources, "buffer": 5}, {"input_rates": [0, 1], "buffer": 0}]
    link = fluidq.Priority(capacity=1, generator=[[0, 1e-6], [3e-6, 0]], classes=classes)
    lost = run(link, seed=1, events=20_000, engine=engine).whole("classes.1.loss_rate")
    assert abs(lost.estimate - 0.125) < 4 * lost.standard_error < 0.08


@pytest.mark.study
def test_the_errors_hold_on_a_lattice():
    model = sources(measured(1, 2), measured(3, 4, 6))
    frames = [run(model, seed=seed, events=100_000).to_frame().query("statistic != 'sf'") for seed in range(6)]
    estimates, errors = (
        np.array([each[column].iloc[:2] for each in frames]) for column in ("estimate", "standard_error")
    )
    drift = 2 * 1.5 / (1.5 + 13 / 3) - 1
    assert np.abs((estimates[:, 0] - drift) / errors[:, 0]).max() < 4
    assert 0.25 < estimates[:, 1].std(ddof=1) / errors[:, 1].mean() < 2


def test_a_longer_run_has_more_starts_in_each_batch():
    simulated = run(CLOCKS, seed=1, events=2_000_000)
    assert simulated.plan.restarts.paths == 2
    assert abs(simulated.p_empty - 0.8125) < 4 * simulated.whole("p_empty").standard_error < 0.045


@pytest.mark.parametrize(
    ("model", "keeps"),
    [
        (CLOCKS, True),
        (sources(measured(*range(1, 40)), measured(*range(30, 200, 7))), True),
        (sources(measured(1.5, 2.5, 7.5), measured(6.001, 8.999, 20)), True),
        (sources(exponential(1e-4), fixed(3)), True),
        (sources(fixed(1), fixed(3), count=1, capacity=0.5), False),
        (sources(fixed(1), exponential(3)), False),
        (sources(measured(*np.sqrt(np.arange(1, 200))), fixed(30)), False),
        (sources(DURATIONS[6], fixed(3)), False),
        (example("voice"), False),
    ],
)
def test_which_sources_keep_their_phases(model, keeps):
    assert keeps_phases(model, batch=2000) == keeps


def test_a_level_that_cannot_settle_between_starts_gets_no_standard_errors():
    simulated = run(sources(measured(1, 2), measured(1, 2), capacity=1.003, buffer=500), seed=1, events=100_000)
    assert simulated.doubt.events_needed > 100 * simulated.events
    assert simulated.to_frame().standard_error.isna().all()
    assert run(CLOCKS, seed=1, events=10_000).doubt is None


def test_sizing_starts_sources_of_long_memory_afresh():
    model = sources({"dist": "pareto", "shape": 1.5, "mean": 1}, exponential(3), count=4)
    assert run_for(model, ["p_full"], seed=1, events=20_000, points={}).plan.restarts.paths == 1
