import json
import re

import numpy as np
import pytest

import fluidq
from fluidq.analytic import methods
from tests.helpers import DURATIONS, KINDS, LOPSIDED, assert_close, example, exponential, two_states

MM1 = example("sericola-figure-2-mm1")


@pytest.mark.parametrize("tol", [1e-5, 1e-11])
@pytest.mark.parametrize("model", [MM1, MM1.replace(servers=3, capacity=2.0, places=7)], ids=["M/M/1", "zero rate"])
def test_the_series_keeps_its_bound(model, tol):
    x = [0, 1, 10, 50]
    assert_close(fluidq.solve(model, method="series", tol=tol).level.sf(x), fluidq.solve(model).level.sf(x), 0, tol)


def test_the_series_keeps_its_digits_in_the_far_tail():
    assert_close(fluidq.solve(two_states(), method="series").level.sf(300), 2 / 3 * np.exp(-300))


@pytest.mark.parametrize("model", [example("batches"), example("zero-rates-infinite")], ids=["batches", "zero rates"])
def test_uniformization_is_within_its_tolerance(model):
    x = [0, 0.5, 2, 6]
    assert_close(
        fluidq.solve(model, method="uniformization", tol=1e-6).level.sf(x), fluidq.solve(model).level.sf(x), 0, 1e-6
    )


@pytest.mark.parametrize("load", [0.7, 1 - 1e-8, 1, 1 + 1e-13, 1.2])
def test_the_null_space_has_no_grey_zone(load):
    fluid, qbd = example("telek-example-2"), example("saturated-qbd")
    for model in (fluid.replace(rates=fluid.rates * [load, load, 1, 1, 1]), qbd.replace(up=qbd.up * load)):
        ours, theirs = fluidq.solve(model), fluidq.solve(model, method="nullspace")
        assert_close(
            [theirs.p_empty, theirs.p_full, theirs.level.sf(7)], [ours.p_empty, ours.p_full, ours.level.sf(7)], 0, 1e-11
        )


def test_a_method_that_does_not_apply_names_the_condition_and_the_others():
    assert methods(LOPSIDED) == ("doubling", "nullspace")
    with pytest.raises(fluidq.SolverError, match="needs an infinite buffer; use 'doubling' or 'nullspace'"):
        fluidq.solve(LOPSIDED, method="series")
    with pytest.raises(fluidq.SolverError, match="exactly one state of negative rate"):
        fluidq.solve(example("batches"), method="series")
    with pytest.raises(fluidq.FluidqError, match="did you mean 'uniformization'"):
        fluidq.solve(LOPSIDED, method="uniformisation")


def test_a_method_that_would_take_minutes_refuses():
    with pytest.raises(fluidq.LimitError, match="limit"):
        fluidq.solve(two_states(rates=[-1, 1.9999]), method="uniformization").level.sf(1e4)


def test_truncation_reports_its_depth_and_error():
    solution = fluidq.solve(MM1)
    assert_close([solution.p_empty, solution.level.mean()], [0.2, 0.8 / 0.2 / 0.6])
    assert solution.details["depth"] > 20
    assert 0 <= solution.details["error_estimate"] < 1e-9


def test_equal_sources_are_lumped_and_rounding_is_no_rate():
    source = {"count": 200, "peak_rate": 0.1, "on": exponential(1), "off": exponential(999)}
    solution = fluidq.solve(fluidq.OnOff(sources=[source], capacity=0.3))  # 3 x 0.1 - 0.3 is 6e-17 in floating point
    assert len(solution.states) == 201
    assert_close(solution.p_empty, fluidq.solve(fluidq.OnOff(sources=[source | {"peak_rate": 1}], capacity=3)).p_empty)


def test_a_qbd_against_its_whole_generator():
    model = KINDS["qbd"]
    levels = model.top_level + 1
    rates = sum(np.kron(np.eye(levels, k=k), part) for k, part in ((1, model.up), (0, model.local), (-1, model.down)))
    rates[:3, :3] = model.local_bottom
    shares = np.linalg.solve((rates - np.diag(rates.sum(1))).T + 1, np.ones(len(rates))).reshape(levels, 3)
    solution = fluidq.solve(model)
    assert_close(solution.level.pmf(range(levels)), shares.sum(1))
    assert_close(solution.level.joint_cdf(2), shares[:3].sum(0))
    assert_close(solution.loss_fraction, shares[-1] @ model.up.sum(1) / (shares.sum(0) @ model.up.sum(1)))


def test_an_infinite_mean_is_inf_and_an_atom_is_kept():
    heavy = fluidq.solve(example("two-machines", high={"dist": "pareto", "shape": 1.5, "mean": 0.5}))
    assert heavy.level.mean() == np.inf
    peak = fluidq.solve(example("fixed-bursts")).peak  # the first burst alone lifts the level to 2
    assert peak.cdf(2 - 1e-9) < 1e-7
    assert peak.cdf(2) > 0.2


@pytest.mark.study
def test_what_no_solver_covers_is_said_plainly():
    fixed = DURATIONS[5]
    for model in (KINDS["queue_fed"].replace(service=fixed), KINDS["on_off"].replace({"sources.0.on": fixed})):
        with pytest.raises(fluidq.SolverError, match=r"no method covers this model.*`simulate` still works"):
            fluidq.validate(model)
        assert 0 < fluidq.simulate.run(model, seed=1, events=10_000).p_empty < 1
    with pytest.raises(fluidq.SolverError):
        fluidq.solve(example("fixed-bursts", low=fixed)).busy_period.sf(3.0)


def test_uniformization_refuses_at_once_when_a_rare_climb_is_long():
    law = {"dist": "hyperexponential", "probs": [1 - 1e-6, 1e-6], "means": [1, 1e4]}
    model = fluidq.OnOff(capacity=0.99995, sources=[{"count": 1, "peak_rate": 1, "on": law, "off": law}])
    with pytest.raises(fluidq.LimitError, match="use 'doubling'"):
        fluidq.solve(model, method="uniformization")


@pytest.mark.parametrize("drift", [0, 1e-12, 1e-9, -1e-7])
@pytest.mark.parametrize("top_level", [1, 10])
def test_nullspace_counts_a_faint_drift_under_quick_phases_in_its_error(drift, top_level):
    """Both phases step alike, so the level is a truncated geometric law."""
    model = fluidq.FiniteQBD(
        up=(1 + drift) * np.eye(2), local=[[0, 1e7], [3e7, 0]], down=np.eye(2), top_level=top_level
    )
    solution = fluidq.solve(model, method="nullspace")
    wanted = 1 / np.sum((1 + drift) ** np.arange(top_level + 1))
    assert abs(solution.p_empty - wanted) <= solution.error("p_empty") < 1e-5


@pytest.mark.parametrize(
    ("method", "model", "reason"),
    [
        ("nullspace", "noisy-queue", "does not cover Brownian noise"),
        ("projection", "insurer", "does not cover 'jumps'"),
        ("series", "video", "does not cover regimes"),
        ("doubling", "bottling", "does not cover a line of machines; use 'decomposition'"),
        ("decomposition", "voice", "it is for a line of machines; use 'doubling'"),
    ],
)
def test_a_feature_that_a_method_does_not_accept_is_refused_by_name(method, model, reason):
    with pytest.raises(fluidq.SolverError, match=reason):
        fluidq.solve(example(model), method=method)


def test_a_missing_measure_points_to_the_simulation():
    with pytest.raises(fluidq.NotApplicableError, match="'nullspace' does not give it; `simulate` does"):
        _ = fluidq.solve(LOPSIDED, method="nullspace").peak


def test_the_command_says_what_is_approximate_spilt_unmet_or_may_never_come(command):
    line = command("solve", "bottling")[1]
    assert "This solution is approximate" in line
    assert re.search(r"machines\.2\.down .* filler", line)
    assert json.loads(command("solve", "bottling", "--json")[1])["approximate"] is True
    voice = command("solve", "voice")[1]
    assert "approximate" not in voice
    assert re.search(r"loss_rate .* spilt\n(.*\n)*shortfall_rate .* unmet", voice)
    two_states(rates=[-1, 8], start={"level": 1, "state": 0}).save("grows.toml")
    assert_close(json.loads(command("solve", "grows.toml", "--json")[1])["time_to_empty"]["ever"], np.exp(-0.75))
