"""Results as papers state them. Each true statement agrees, and the same 1% off does not."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fluidq
from fluidq.compare import read_result
from tests.helpers import exponential, two_states

# In `two_states` the level falls in state 0 and rises in state 1, at rate 1. They are left at the rates 1 and 2.
LEVEL = {
    "sf": lambda x: 2 / 3 * np.exp(-x),
    "pdf": lambda x: 2 / 3 * math.exp(-x),
    "ppf": lambda q: np.maximum(np.log(2 / 3 / (1 - q)), 0),
    "mean": lambda: 2 / 3,
    "var": lambda: 8 / 9,
    "std": lambda: math.sqrt(8 / 9),
    "moment": lambda order: 2 / 3 * math.factorial(order),
    "laplace": lambda s: 1 / 3 + 2 / 3 / (1 + s),
    "joint_sf": lambda x: np.array([1, 1]) / 3 * np.exp(-x),
    "joint_cdf": lambda x: np.array([2, 1]) / 3 - np.exp(-x) / 3,
}
WHOLE = {"decay_rate": 1.0, "psi": [[1.0]], "k_matrix": [[-1.0]]}
RISK = fluidq.MarkovFluid(generator=[[0, 2], [1, 0]], rates=[-1, 1], start={"level": 1})


def busy_period_transform(s):
    return ((3 + 2 * s) - np.sqrt((3 + 2 * s) ** 2 - 8)) / 2


def validate(model=None, events=20_000, solution=None, **options):
    return fluidq.validate(model or two_states(), seed=1, events=events, solution=solution, **options)


def on_level(**functions):
    return SimpleNamespace(level=SimpleNamespace(**functions))


def scaled(function, factor):
    return lambda *arguments: factor * function(*arguments)


@pytest.mark.parametrize("name", LEVEL)
def test_each_function_of_a_law(name):
    right, wrong = (validate(solution=on_level(**{name: scaled(LEVEL[name], factor)})) for factor in (1, 0.99))
    assert (right.verdict, wrong.verdict) == ("agree", "disagree")


@pytest.mark.parametrize("name", ["var", "std", "moment", "laplace", "joint_sf", "joint_cdf", "ppf"])
@pytest.mark.study
def test_the_simulation_alone_judges_them_too(name):
    claims = (on_level(**{name: scaled(LEVEL[name], factor)}) for factor in (1, 0.7))
    verdicts = [validate(solution=each, events=1_000_000, rtol=math.inf).verdict for each in claims]
    assert verdicts == ["agree", "disagree"]


@pytest.mark.parametrize("name", WHOLE)
def test_the_decay_rate_and_the_matrices(name):
    claims = (SimpleNamespace(**{name: factor * np.array(WHOLE[name])}) for factor in (1, 0.99))
    assert [validate(solution=each).verdict for each in claims] == ["agree", "disagree"]


@pytest.mark.parametrize(("factor", "wanted"), [(1, "agree"), (1.01, "disagree")])
def test_the_matrices_at_positive_drift(factor, wanted):
    assert validate(RISK, solution={"psi": factor / 2, "u_matrix": [[-1.0]]}).verdict == wanted


@pytest.mark.parametrize(("entry", "verdict"), [(0.0, "agree"), (-1e-3, "disagree")])
def test_a_matrix_that_is_0(entry, verdict):
    queue = fluidq.MarkovFluid(generator=[[0, 1], [2, 0]], rates=[-1, 1])
    assert validate(queue, solution={"u_matrix": [[entry]]}).verdict == verdict


def test_a_matrix_of_another_shape_is_named():
    with pytest.raises(fluidq.FluidqError, match=r"psi has the shape \(2, 2\), and this model's has \(1, 1\)"):
        validate(solution={"psi": np.eye(2)})


@pytest.mark.parametrize(("factor", "wanted"), [(1, "agree"), (0.99, "disagree")])
@pytest.mark.study
def test_the_transform_of_a_busy_period_and_the_law_of_a_count(factor, wanted):
    assert validate(solution={"busy_period": {"laplace": scaled(busy_period_transform, factor)}}).verdict == wanted
    peaks = scaled(fluidq.solve(two_states()).peak_count.pmf, factor)
    assert validate(solution={"peak_count": {"pmf": peaks}}).verdict == wanted


def test_every_function_of_a_frozen_law_is_read():
    result = validate(solution=SimpleNamespace(idle_period=stats.expon()))
    assert (result.verdict, "Not read" in result.reason) == ("agree", False)
    assert {check.statistic for check in result.checks if check.status == "agree"} >= {"sf", "pdf", "ppf", "var"}


@pytest.mark.parametrize(
    ("relation", "function", "factor", "wanted"),
    [
        ("upper", "sf", 1.5, "agree"),
        ("upper", "sf", 10, "agree"),
        ("upper", "sf", 1, "agree"),
        ("upper", "sf", 0.99, "disagree"),
        ("lower", "sf", 0.5, "agree"),
        ("lower", "sf", 1.01, "disagree"),
        ("lower", "cdf", 1.5, "agree"),
        ("upper", "cdf", 1.5, "disagree"),
    ],
)
def test_a_bound(relation, function, factor, wanted):
    tail = scaled(LEVEL["sf"], factor)
    claim = on_level(sf=tail) if function == "sf" else on_level(cdf=lambda x: 1 - tail(x))
    assert validate(solution=claim, relation=relation).verdict == wanted


@pytest.mark.parametrize(("factor", "wanted"), [(1.5, "agree"), (0.5, "disagree"), (math.nan, "disagree")])
def test_a_bound_by_the_simulation_alone(factor, wanted):
    assert (
        validate(solution=on_level(sf=scaled(LEVEL["sf"], factor)), relation="upper", rtol=math.inf).verdict == wanted
    )


def test_an_asymptote_is_tested_only_where_it_is_claimed():
    model = fluidq.OnOff(
        sources=[{"count": 3, "peak_rate": 1, "on": stats.expon(), "off": stats.expon(scale=3)}], capacity=1.2
    )
    solution = fluidq.solve(model)
    weight = solution.level.sf(80) * math.exp(80 * solution.decay_rate)

    def verdict(factor, **options):
        claim = on_level(sf=lambda x: factor * weight * np.exp(-solution.decay_rate * x))
        return validate(model, solution=claim, **options).verdict

    far = {"level": [20, 50]}
    assert [verdict(1), verdict(1, points=far), verdict(1.01, points=far)] == ["disagree", "agree", "disagree"]


def test_points_may_be_the_arguments_of_a_transform():
    for points in ({"level": [0.25, 4]}, {"level.laplace": [0.25, 4]}):
        result = validate(solution=on_level(laplace=LEVEL["laplace"]), points=points)
        assert [check.point for check in result.checks if check.status == "agree"] == [0.25, 4]


@pytest.mark.parametrize(
    "row",
    [
        "level.moment,2,{:.9f},,, | 1.3333333333",
        "level.var,,{:.9f},,, | 0.8888888889",
        "level.pdf,1,{:.9f},,, | 0.2452529608",
        "level.ppf,0.9,{:.9f},,, | 1.8971199849",
        "level.laplace,1,{:.9f},,, | 0.6666666667",
        "level.joint_sf,1,{:.9f},1,, | 0.1226264804",
        "level.joint_cdf.0,1,{:.9f},,, | 0.5440401863",
        "level<=1,,{:.9f},,, | 0.7547470392",
        "decay_rate,,{:.9f},,, | 1",
        "psi,,{:.9f},,0,0 | 1",
        "k_matrix.0.0,,{:.9f},,, | -1",
    ],
)
def test_each_may_be_a_row_of_a_table(row, tmp_path):
    text, value = row.split(" | ")
    verdicts = []
    for factor in (1, 0.99):
        (tmp_path / "t.csv").write_text("measure,point,value,state,row,column\n" + text.format(factor * float(value)))
        verdicts.append(validate(solution=tmp_path / "t.csv").verdict)
    assert verdicts == ["agree", "disagree"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("psi,,1", "give a row and a column"),
        ("level.joint_sf,1,0.1", "take one state"),
        ("level.moment,1.5,1", "whole number"),
        ("level.ppf,99,1", "is a probability"),
        ("level.laplace,,1", "needs a point"),
        ("level.lapalce,1,1", "did you mean 'laplace'"),
        ("buffers.0.level,1,1", "no part"),
    ],
)
def test_a_bad_row(row, message, tmp_path):
    (tmp_path / "t.csv").write_text(f"measure,point,value\n{row}")
    with pytest.raises(fluidq.ModelError, match=f"line 2: .*{message}"):
        validate(solution=tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"relation": "uper"}, "did you mean 'upper'"),
        ({"atol": -1}, "atol must be"),
        ({"points": {"levl": [1]}}, "did you mean 'level'"),
        ({"points": {"peak": [1]}}, "the solution has no 'peak'"),
        ({"points": {"level": [-1]}}, "0 or more"),
        ({"points": [1, 2]}, "must map measures"),
        ({"path": "path.csv"}, "do not go with it"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(fluidq.FluidqError, match=message):
        validate(solution=on_level(sf=LEVEL["sf"]), **options)


def test_a_tiny_claim_for_a_0_is_rounding():
    model = two_states(rates=[-1, -2], buffer=1)
    claims = [({"p_full": 3e-16}, 0), ({"p_full": 1e-9}, 0), ({"p_full": 1e-9}, 1e-8)]
    verdicts = [validate(model, solution=claim, atol=atol).verdict for claim, atol in claims]
    assert verdicts == ["agree", "disagree", "agree"]


def test_our_own_moments_transforms_and_matrices_are_simulated():
    model = fluidq.MarkovFluid(generator=[[0, 1, 0.5], [2, 0, 1], [1, 2, 0]], rates=[-2, -1, 2])
    result = validate(model, events=2_000_000)
    agreed = {check.statistic for check in result.checks if check.status == "agree"}
    assert agreed >= {"moment", "laplace", "joint_sf", "entry"}


def test_a_result_with_bounds_and_matrices_survives_json(tmp_path):
    result = validate(solution={"psi": [[1.0]], "level": {"laplace": LEVEL["laplace"]}}, relation="upper", atol=1e-9)
    again = read_result(result.to_json(tmp_path / "result.json"))
    assert again.to_frame().equals(result.to_frame())
    assert (again.relation, again.atol, again.to_dict()["version"]) == ("upper", 1e-9, 3)


def corners(mean_on, pieces):
    """A path of `two_states`, by Lindley's recursion."""
    rng = np.random.default_rng(1)
    rows, time, level = [(0.0, 0.0)], 0.0, 0.0
    while len(rows) < pieces:
        on, off = rng.exponential(mean_on), rng.exponential(1)
        time, level = time + on, level + on
        rows += [(time, level), *[(time + level, 0.0)] * (level < off), (time + off, max(level - off, 0.0))]
        time, level = rows[-1]
    return pd.DataFrame(rows, columns=["time", "level"])


@pytest.mark.parametrize(("mean_on", "wanted"), [(0.5, "agree"), (0.525, "disagree")])
@pytest.mark.study
def test_a_mean_on_period_that_is_5_percent_off_is_caught_in_a_foreign_path(mean_on, wanted):
    assert fluidq.validate(two_states(), path=corners(mean_on, 300_000)).verdict == wanted


@pytest.mark.study
def test_the_command_takes_a_path_and_says_what_is_wrong_with_it(command):
    two_states().save("model.toml")
    path = corners(0.5, 20_000)
    path.to_csv("path.csv", index=False)
    status, output, _ = command("validate", "model.toml", "--path", "path.csv")
    assert (status, "from another simulator" in output) == (0, True)
    path.assign(level=2 * path.level).to_csv("path.csv", index=False)
    status, output, _ = command("validate", "model.toml", "--path", "path.csv")
    assert (status, "The model cannot make this path" in output, "slope" in output) == (1, True, True)


@pytest.mark.study
def test_the_command_takes_a_bound_and_its_points(command, tmp_path):
    two_states().save("model.toml")
    (tmp_path / "kingman.py").write_text(
        "import numpy\ndef bound(model): return {'level': {'sf': lambda x: numpy.exp(-x)}}"
    )
    words = ("validate", "model.toml", "--solver", "kingman:bound", "--events", "2e4", "--points", "level=1,5")
    assert [command(*words, "--relation", relation)[0] for relation in ("upper", "lower")] == [0, 1]


SOURCES = fluidq.OnOff(
    sources=[{"count": 3, "peak_rate": 1, "on": exponential(1), "off": exponential(2)}], capacity=1.5
)
SERVER = fluidq.QueueFed(arrival_rate=1, service=exponential(0.25), rate_per_server=2, capacity=1)


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
@pytest.mark.parametrize("model", [SOURCES, SERVER], ids=["sources", "server"])
def test_a_law_by_the_count_of_sources_or_customers_is_simulated(model, engine):
    law = fluidq.solve(model).level.joint_sf
    for states, wanted in (([0, 1, 2, 3], "agree"), ([0, 2, 1, 3], "disagree")):
        claims = {"level": {"joint_sf": lambda x, states=states: law(x)[states]}}
        assert validate(model, solution=claims, rtol=math.inf, engine=engine).verdict == wanted


@pytest.mark.parametrize("states", [3, 300])
def test_a_law_by_state_of_an_infinite_driver_may_stop_at_any_state(states):
    customers = 0.75 * 0.25 ** np.arange(states)  # of the M/M/1 queue, whatever the level
    for factor, wanted in ((1, "agree"), (1.01, "disagree")):
        claims = {"level": {"joint_cdf": lambda x, factor=factor: factor * customers}}
        assert validate(SERVER, solution=claims, points={"level": [1000]}).verdict == wanted


@pytest.mark.parametrize("wrong", range(8))
def test_each_mass_of_a_small_count_is_judged(wrong):
    model = fluidq.FiniteQBD(up=[[1]], local=[[0]], down=[[2]], top_level=7)
    claims = {"level": {"pmf": lambda n: 0.5**n * 128 / 255 * (1 + 0.01 * (n == wrong))}}
    failed = [check.point for check in validate(model, solution=claims).checks if check.status == "disagree"]
    assert failed == [wrong]
