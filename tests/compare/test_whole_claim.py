""" "Agree" covers the whole claim, and nothing under test may excuse itself."""

import math
import re
from types import SimpleNamespace

import numpy as np
import pytest

import fluidq
from benchmarks import calibration
from fluidq.compare import _validate
from tests.helpers import KINDS, example, exponential, two_states

RIGHT_TAIL = {"sf": lambda x: 2 / 3 * np.exp(-x)}  # of `two_states`


def validate(model, events=50_000, rtol=1e-3, **claims):
    return fluidq.validate(model, seed=1, events=events, solution=SimpleNamespace(**claims), rtol=rtol)


def law(**functions):
    return SimpleNamespace(**functions)


@pytest.mark.parametrize(
    ("factor", "wanted"),
    [
        (lambda y: 1, "agree"),
        (lambda y: np.exp(-(y**4)), "disagree"),
        (lambda y: np.where(y > 20, 2, 1), "disagree"),
        (lambda y: np.where((y > 0) & (y < 1e-3), 1 - y, 1), "disagree"),
    ],
    ids=["right", "beyond the run", "in the far tail", "at small quantiles"],
)
def test_a_law_is_held_against_the_solution_over_its_whole_range(factor, wanted):
    model = fluidq.MarkovFluid(generator=[[0, 0.9999], [1, 0]], rates=[-1, 1])
    busy, decay = 2 * 0.9999 / 1.9999, 1 - 0.9999
    level = law(sf=lambda x: busy * np.exp(-decay * x) * factor(decay * x))
    assert validate(model, level=level).verdict == wanted


@pytest.mark.parametrize(
    "claims",
    [
        {"level": law(cdf=lambda x: 1 - 0.5 * np.exp(-x), **RIGHT_TAIL)},
        {"level": law(var=lambda: -1, **RIGHT_TAIL)},
        {"level": law(**RIGHT_TAIL), "loss_fraction": 0.5},
        {"level": law(**RIGHT_TAIL), "p_full": 0.5},
    ],
    ids=["cdf", "var", "loss_fraction", "p_full"],
)
@pytest.mark.parametrize("rtol", [1e-3, math.inf])
def test_a_false_claim_beside_a_true_one_fails(claims, rtol):
    assert validate(two_states(), rtol=rtol, **claims).verdict == "disagree"


def test_an_infinite_buffer_loses_nothing():
    assert validate(two_states(), loss_rate=0, p_full=0.0).verdict == "agree"


def test_what_is_not_read_is_named():
    level = law(variance=1.0, **RIGHT_TAIL)
    result = validate(two_states(), level=level, busy_periods=law(mean=2), time_to_empty=law(mean=1), eta=1)
    assert result.verdict == "agree"
    unread = result.reason.partition("Not read: ")[2]
    assert "busy_periods (did you mean 'busy_period'?)" in unread
    assert "time_to_empty (the model has no 'start')" in unread
    assert "level.variance" in unread
    assert "eta" in unread


def test_a_claimed_measure_that_was_not_judged_is_no_agreement():
    result = validate(two_states(), rtol=math.inf, p_empty=1 / 3, decay_rate=5)
    assert (result.verdict, "Not judged: decay_rate" in result.reason) == ("inconclusive", True)


@pytest.mark.parametrize(("busy", "wanted"), [(1, "disagree"), (1 - 0.5 / (1e4 + 0.5), "agree")])
def test_one_law_gets_one_verdict(busy, wanted):
    model = fluidq.MarkovFluid(generator=[[0, 1e8], [1e8, 0]], rates=[-0.5 - 1e4, -0.5 + 1e4])
    decay = 1e8 / (1e4 - 0.5) - 1e8 / (1e4 + 0.5)
    forms = [
        law(sf=lambda x: busy * np.exp(-decay * x)),
        law(cdf=lambda x: 1 - busy * np.exp(-decay * x)),
        law(sf=lambda x: 1 - (1 - busy * np.exp(-decay * x))),
    ]
    assert [validate(model, level=form).verdict for form in forms] == [wanted] * 3


def test_our_own_solution_cannot_widen_its_intervals(monkeypatch):
    solved = calibration.two_wells(30, 25)
    simulated = solved.replace({"regimes.0.rates": [-3, 1.5]})
    monkeypatch.setattr(_validate, "solve", lambda model, **options: fluidq.solve(solved))
    result = fluidq.validate(simulated, seed=1, events=200_000)
    assert math.isnan(result.rtol)
    assert result.verdict == "disagree"
    assert "level" in {check.measure for check in result.checks if check.status == "disagree"}


def test_a_buffer_that_only_drains_from_full_has_no_metastable_set():
    model = calibration.two_wells(30, 1e7).replace({"regimes.0.rates": [-3, 1.5]})
    assert fluidq.validate(model, seed=1, events=200_000).verdict == "agree"


def test_agree_needs_the_level_and_names_what_was_not_judged():
    result = fluidq.validate(calibration.three_states(0.99, math.inf), seed=1, events=90_000)
    assert any(check.status == "agree" for check in result.checks)
    assert result.verdict == "inconclusive"
    assert "level" in result.reason.partition("Not judged: ")[2].split(", ")


def test_the_headline_gives_the_typical_and_the_bluntest_check():
    result = fluidq.validate(two_states(), seed=1, events=50_000)
    found = re.search(r"typical check .* error of (\S+)%, the bluntest (\S+)%, and the sharpest (\S+)%", result.reason)
    typical, bluntest, sharpest = map(float, found.groups())
    assert sharpest < typical < bluntest
    assert sharpest == pytest.approx(100 * result.detectable, rel=0.05)


def test_no_length_is_advised_for_what_was_never_seen():
    model = example("saturated-qbd", top_level=200, down=2 * KINDS["qbd"].down)
    result = validate(model, rtol=math.inf, p_full=1e-10)
    assert (result.verdict, result.events_needed) == ("inconclusive", None)
    assert "e+" not in result.reason


@pytest.mark.study
def test_the_length_that_is_advised_for_a_rare_event_is_enough():
    model = example("saturated-qbd", top_level=8, down=2 * KINDS["qbd"].down)
    claims = {"rtol": math.inf, "p_full": fluidq.solve(model).p_full}
    results = (validate(model, events=events, **claims) for events in 10_000 * 2 ** np.arange(12))
    short = next(result for result in results if result.events_needed)
    assert short.verdict == "inconclusive"
    assert validate(model, events=short.events_needed, **claims).verdict == "agree"


def test_size_knows_when_its_runs_are_blind():
    model = calibration.nearly_decomposable(1e-9).replace(rates=[-2, 1, -1.5, 1.4])
    with pytest.raises(fluidq.FluidqError, match="rare transitions"):
        fluidq.size(model, "buffer", "p_full", 0.01, method="simulation", seed=1, events=100_000)


@pytest.mark.study
def test_size_knows_of_a_metastable_set():
    with pytest.raises(fluidq.FluidqError, match="metastable"):
        fluidq.size(
            calibration.two_wells(30, 40), "regimes.0.above", "level>3", 0.1, method="simulation", seed=1, events=10**5
        )


def test_simulate_warns_of_the_long_bursts_that_it_lacks(command):
    source = {"peak_rate": 2, "on": {"dist": "pareto", "shape": 1.2, "mean": 1}, "off": exponential(3)}
    fluidq.OnOff(sources=[source], capacity=1, buffer=20).save("bursts.toml")
    _, output, errors = command("simulate", "bursts.toml", "--seed", 0, "--events", "1e6")
    assert "long durations" in errors
    estimate, low, high = map(float, re.search(r"loss_fraction +(\S+) .* (\S+) to (\S+)", output).groups())
    assert low < estimate < 0.162 < high  # the true loss


def test_a_run_in_python_warns_as_the_command_does(caplog):
    source = {"peak_rate": 2, "on": {"dist": "pareto", "shape": 1.2, "mean": 1}, "off": exponential(3)}
    run = fluidq.simulate.run(fluidq.OnOff(sources=[source], capacity=1, buffer=20), seed=0, events=10**6)
    loss = run.to_frame(intervals=True).set_index("measure").loc["loss_fraction"]
    assert "long durations" in caplog.text
    assert loss.low < loss.estimate < 0.162 < loss.high
    caplog.clear()
    fluidq.simulate.run(two_states(), seed=0, events=10**6).to_frame()
    assert not caplog.text


def test_a_sweep_gives_no_standard_error_from_a_blind_run():
    model = calibration.nearly_decomposable(1e-9).replace(rates=[-2, 1, -1.5, 1.4])
    frame = fluidq.sweep(model, {"generator.0.2": [1e-9]}, ["p_full"], events=100_000, seed=1)
    assert math.isnan(frame["p_full standard error"][0])
    assert "rare transitions" in frame.note[0]


@pytest.mark.parametrize("error", [AttributeError, NotImplementedError])
def test_a_property_that_raises_is_named(error):
    class Solver:
        p_empty = 1 / 3

        @property
        def level(self):
            raise error

    result = fluidq.validate(two_states(), seed=1, events=50_000, solution=Solver())
    assert f"Not read: level (it raised {error.__name__})" in result.reason


def test_an_interval_owes_nothing_to_the_claim(tmp_path):
    intervals = set()
    for row in ("p_empty,,0.3333333", "p_empty,,0.33,0.02"):
        (tmp_path / "t.csv").write_text(row)
        (check,) = fluidq.validate(two_states(), seed=1, events=50_000, solution=tmp_path / "t.csv").checks
        intervals.add((check.low, check.high))
    assert len(intervals) == 1


def test_a_mean_passage_that_rare_paths_carry_is_not_tested():
    """One path in ten million turns before the floor, and then stays near the top for ages."""
    model = fluidq.MarkovFluid(generator=[[0, 1], [1, 0]], rates=[-1, 2], buffer=40, start={"level": 1e-7, "state": 0})
    mean = fluidq.solve(model).time_to_empty.mean()
    assert mean > 1
    assert validate(model, rtol=math.inf, time_to_empty=law(mean=mean)).verdict == "inconclusive"
