"""Verdicts on models with several buffers, on approximations, and on a record."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

import fluidq
from benchmarks import calibration
from fluidq._quantities import Quantity
from fluidq.inference import Inference, _drivers
from tests.helpers import example
from tests.lines import line_of

LINE = calibration.line(3)


def validate(model, **options):
    return fluidq.validate(model, seed=1, events=100_000, **options)


class Shifted(calibration.Remembered):
    """Our own solution, with its throughput off by so many times the error that it states."""

    def __init__(self, solution, errors):
        super().__init__(solution)
        right, throughput = self.on, self.on(Quantity("throughput"))
        shifted = throughput._replace(value=throughput.value + errors * throughput.granted)
        self.on = lambda quantity: shifted if quantity == shifted.quantity else right(quantity)


def test_an_approximation_gets_its_measured_error():
    result = validate(LINE)
    check = result.checks[0]
    assert (result.verdict, result.approximate, check.measure) == ("agree", True, "throughput")
    assert check.measured_error == pytest.approx(check.exact / check.estimate - 1)
    assert check.measured_error_low < check.measured_error < check.measured_error_high < 0.02
    assert "The solution is approximate: its throughput is off by" in result.reason


@pytest.mark.parametrize(("errors", "wanted"), [(0.7, "agree"), (6, "disagree")])
def test_an_approximation_fails_only_beyond_its_stated_error(errors, wanted):
    assert validate(LINE, solution=Shifted(fluidq.solve(LINE), errors)).verdict == wanted


@pytest.mark.parametrize(("factor", "wanted"), [(1.002, "agree"), (1.05, "disagree")])
def test_a_claim_about_a_line_is_judged_by_the_simulation(factor, wanted):
    solution = fluidq.solve(LINE)
    buffers = [SimpleNamespace(), SimpleNamespace(p_empty=solution.buffers[1].p_empty)]
    result = validate(LINE, solution=SimpleNamespace(throughput=factor * solution.throughput, buffers=buffers))
    assert result.verdict == wanted
    tested = [check for check in result.checks if check.p_value >= 0]
    assert [check.measure for check in tested] == ["throughput", "buffers.1.p_empty"]
    assert all(math.isnan(check.solved) for check in tested)


def test_a_class_that_is_not_solved_is_simulated(tmp_path):
    model = calibration.two_classes().replace({"classes.0.buffer": 1, "classes.1.buffer": 2, "classes.0.name": "voice"})
    result = validate(model)
    assert result.verdict == "agree"
    assert "classes.1: simulated only" in result.reason
    level = next(check for check in result.checks if check.measure == "classes.1.level")
    assert level.low < level.estimate < level.high
    (tmp_path / "t.csv").write_text(f"classes.voice.delay>0.05,0.5\nclasses.1.level,{level.estimate}")
    failed = [check.measure for check in validate(model, solution=tmp_path / "t.csv").checks if check.status != "agree"]
    assert failed == ["classes.0.delay"]


@pytest.mark.study
def test_the_report_goes_part_by_part(tmp_path):
    page = validate(calibration.two_classes()).to_html(tmp_path / "page.html").read_text("utf-8")
    assert page.index("<h3>classes.0</h3>") < page.index("<h3>classes.1</h3>")


def test_a_buffer_that_has_not_filled_yet_is_no_false_alarm():
    slow = calibration.line(2).replace(buffers=[1e5], machines=calibration.line(2).to_dict()["machines"][::-1])
    assert validate(slow).verdict != "disagree"


@pytest.mark.study
@pytest.mark.parametrize(("factor", "wanted"), [(1, "agree"), (1 + 1e-6, "disagree")])
def test_a_record_is_judged_to_rounding(factor, wanted):
    model = example("cabin")
    claims = {"shortfall_rate": factor * fluidq.solve(model).shortfall_rate}
    result = fluidq.validate(model, solution=claims, rtol=math.inf)
    assert (result.verdict, result.worst.sampling) == (wanted, "replay")


def test_a_feature_that_the_bias_bound_does_not_accept_is_named(monkeypatch):
    monkeypatch.setattr(_drivers, "ACCEPTED", frozenset())
    run = fluidq.simulate.run(calibration.two_wells(2, 2), seed=1, events=20_000)
    assert "it does not cover regimes" in Inference(run).doubt().reason


def test_a_measure_that_is_claimed_under_two_names_is_refused():
    with pytest.raises(fluidq.FluidqError, match="twice"):
        validate(LINE, solution={"buffers.0.p_empty": 0.01, "buffers": [{"p_empty": 0.3}]})


def test_the_stated_error_covers_a_level_that_seldom_leaves_its_top():
    line = line_of([(2, 100, 0.5), (5, 30, 20), (5, 10, 0.5), (1, 10, 2)], [100, 0, 1000])
    assert fluidq.validate(line, seed=1, events=10**6).verdict == "agree"


@pytest.mark.study
def test_a_chance_of_ruin_is_tested_far_out():
    claims = [{"direction": "down", "rates": 1, "size": {"dist": "pareto", "shape": 2.2, "mean": 1}}]
    insurer = fluidq.MarkovFluid(generator=[[0]], input_rates=1.1, output_rates=0, start={"level": 5}, jumps=claims)
    ruin = fluidq.solve(insurer).time_to_empty
    for latest, verdict in ((math.inf, "agree"), (100, "disagree")):
        claimed = {"time_to_empty": {"cdf": lambda t, latest=latest: ruin.cdf(np.minimum(t, latest))}}
        assert validate(insurer, solution=claimed).verdict == verdict
