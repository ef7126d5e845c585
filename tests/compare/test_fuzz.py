import json
import math
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, strategies as st

import fluidq
from benchmarks import calibration
from fluidq.analytic.slabs._doubling import Doubling
from fluidq.compare import strategies
from fluidq.compare.fuzzing import _fuzz
from fluidq.compare.fuzzing._search import Search
from fluidq.compare.fuzzing._trial import Rules, trial_of
from fluidq.simulate import _engines


@pytest.mark.parametrize("kind", ["markov", "on_off", "queue_fed", "block_chain", "mountain", "qbd", "priority"])
@given(data=st.data())
def test_the_strategies_make_valid_models(kind, data):
    model = data.draw(strategies.models([kind]))
    assert (model.kind, fluidq.load(model.to_dict())) == (kind, model)


@pytest.mark.study
def test_a_small_campaign_finds_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    campaign = fluidq.fuzz(16, seed=1, events=50_000)
    assert campaign.verdict == "agree", campaign.failure
    assert len(campaign.to_frame()) == 16
    assert not list(tmp_path.iterdir())


@pytest.fixture
def brief_shrinking(monkeypatch):
    monkeypatch.setattr(_fuzz, "_SHRINKS", 40)


def assert_found_and_shrunk(campaign):
    failure = campaign.failure
    assert failure.outcome == "disagree"
    assert len(failure.model.generator) <= 3
    assert 0 < failure.model.buffer < math.inf


@pytest.mark.usefixtures("brief_shrinking")
@pytest.mark.study
def test_a_bug_in_the_solver_is_found_and_shrunk(monkeypatch):
    forgets_the_rates = property(lambda self: self._number(self._steady.full.sum() * (self.chain.buffer > 0) or 0.0))
    right = Doubling.loss_rate.fget
    monkeypatch.setattr(
        Doubling, "loss_rate", property(lambda self: forgets_the_rates.fget(self) if self.chain.moves else right(self))
    )
    assert_found_and_shrunk(fluidq.fuzz(12, seed=1, events=20_000, kinds=["markov"]))


@pytest.mark.usefixtures("brief_shrinking")
@pytest.mark.study
def test_a_bug_in_the_simulator_is_found_and_shrunk(monkeypatch):
    right = _engines.Recorder
    monkeypatch.setattr(_engines, "Recorder", lambda top, *rest: right(1.3 * top, *rest))
    assert_found_and_shrunk(fluidq.fuzz(12, seed=1, events=20_000, kinds=["markov"]))


@pytest.mark.usefixtures("brief_shrinking")
@pytest.mark.study
def test_a_users_solver_is_fuzzed_and_its_failure_replays(command):
    Path("hasty.py").write_text(
        "import types, fluidq\n"
        "def solve(model):\n"
        "    print('solving')\n"
        "    return types.SimpleNamespace(p_empty=fluidq.solve(model.replace(top_level=model.top_level + 1)).p_empty)"
    )
    status, output, _ = command(
        "fuzz", "--models", 5, "--seed", 1, "--kind", "qbd", "--solver", "hasty:solve", "--json"
    )
    failure = json.loads(output)["failure"]
    assert status == 1
    assert command(*failure["replay"].split()[1:])[0] == 1
    assert command("validate", failure["file"], "--seed", 1, "--events", "2e5")[0] == 0
    assert "The least failing model" in Path("reports/fuzz.html").read_text("utf-8")


def two_state_formula(model):
    """P(level = 0) of two states and an infinite buffer."""
    if len(model.generator) != 2 or model.buffer < math.inf or model.empty_generator is not None:
        return None
    if not model.net[0] < 0 < model.net[1]:
        return None
    leave_low, leave_high = model.generator[0, 1], model.generator[1, 0]
    drift = (leave_high * model.net[0] + leave_low * model.net[1]) / (leave_low + leave_high)
    return SimpleNamespace(p_empty=drift / model.net[0])


def family(buffer=math.inf):
    """Some of its members are unstable."""
    keys = {"kind": st.just("markov"), "generator": st.just([[0, 1], [2, 0]]), "buffer": st.just(buffer)}
    return st.fixed_dictionaries(keys | {"rates": st.integers(1, 12).map(lambda rate: [-1, rate / 4])})


def test_models_that_a_solver_declines_do_not_count():
    campaign = fluidq.fuzz(4, seed=1, events=20_000, kinds=["markov"], solver=two_state_formula, ordinary=True)
    outcomes = campaign.to_frame().outcome
    assert (campaign.verdict, (outcomes != "refused").sum()) == ("agree", 4)
    assert len(outcomes) > 4


def test_a_users_strategy_and_too_few_models():
    options = {"seed": 1, "events": 20_000, "solver": two_state_formula, "strategy": family()}
    assert fluidq.fuzz(3, **options).verdict == "agree"
    few = fluidq.fuzz(30, **options)
    assert (few.verdict, few.doubt[:20]) == ("inconclusive", "The solver took 7 of")
    with pytest.raises(fluidq.FluidqError, match="must be a Hypothesis strategy"):
        fluidq.fuzz(3, strategy=[1, 2])


@pytest.mark.usefixtures("brief_shrinking")
@pytest.mark.parametrize(
    ("excess", "atol", "verdict"), [(3e-16, 0, "agree"), (1e-9, 0, "disagree"), (1e-9, 1e-8, "agree")]
)
def test_an_absolute_allowance(excess, atol, verdict):
    def solver(model):
        return SimpleNamespace(p_empty=fluidq.solve(model).p_empty, p_full=fluidq.solve(model).p_full + excess)

    seldom_full = family(buffer=40).filter(lambda keys: keys["rates"][1] < 1)
    assert fluidq.fuzz(2, seed=1, events=20_000, solver=solver, strategy=seldom_full, atol=atol).verdict == verdict


@pytest.mark.usefixtures("brief_shrinking")
def test_ordinary_models_come_first():
    drawn = Search(kinds=None, plain=False, seed=1, count=30, ordinary=True).models(30)
    assert all(strategies.is_ordinary(model.to_dict()) for model in drawn)
    assert not strategies.is_ordinary({"buffer": 0.0})
    assert not strategies.is_ordinary({"rates": [-1.0, 1e20]})
    met = []
    fluidq.fuzz(9, seed=1, kinds=["markov"], solver=lambda model: met.append(model) or 1 / 0, workers=1)
    assert all(strategies.is_ordinary(model.to_dict()) for model in met[:3])


def test_a_finding_survives_a_stop_while_it_is_shrunk(command, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Search, "shrink", stop)
    Path("broken.py").write_text("def solve(model):\n    return 1 / 0")
    status, output, _ = command("fuzz", "--models", 2, "--seed", 1, "--kind", "qbd", "--solver", "broken:solve")
    [saved] = Path("reports").glob("failing-*.toml")
    assert (status, fluidq.load(saved).kind) == (130, "qbd")
    assert saved.name in output
    assert "ZeroDivisionError" in output


def test_a_crash_is_a_failure_and_a_refusal_is_not(monkeypatch):
    monkeypatch.setattr(_fuzz, "_MOST_DECLINED", 10)
    assert fluidq.fuzz(2, seed=1, kinds=["qbd"], solver=lambda model: 1 / 0).failure.reason.startswith(
        "ZeroDivisionError"
    )
    assert fluidq.fuzz(2, seed=1, solver=lambda model: None).verdict == "inconclusive"


@pytest.mark.parametrize("file", sorted(Path(__file__).with_name("found").iterdir()), ids=lambda file: file.stem)
@pytest.mark.study
def test_a_model_that_once_failed(file):
    seed = int(found[1]) if (found := re.search(r"seed (\d+)", file.read_text())) else 1
    events = int(found[1]) if (found := re.search(r"(\d+) events", file.read_text())) else 200_000
    method = found[1] if (found := re.search(r"method (\w+)", file.read_text())) else None
    result = fluidq.validate(file, seed=seed, events=events, method=method)
    if result.events_needed is not None and result.events_needed < 1e8:
        result = fluidq.validate(file, seed=seed, events=result.events_needed, method=method)
    assert result.verdict != "disagree", result
    if "the verdict is inconclusive" in file.read_text():
        assert (result.verdict, "a replication from the start" in result.reason) == ("inconclusive", True), result
    else:
        assert any(check.status == "agree" for check in result.checks + result.method_checks)


@pytest.mark.study
def test_the_strategies_reach_the_awkward_buffers():
    drawn = Search(kinds=["markov"], plain=False, seed=1, count=300).models(300)
    regimes = [(model, regime) for model in drawn for regime in model.regimes or ()]
    assert any(regime.until == 0 for _, regime in regimes)
    assert any(regime.above == model.buffer for model, regime in regimes)
    assert any(np.any((model.net > 0) & (model.settings[1].net <= 0)) for model, _ in regimes)
    assert any(model.on_empty is not None for model in drawn)
    assert any(model.horizon for model in drawn)
    assert any(not model.has_steady_state for model in drawn)


def test_a_users_solver_meets_only_plain_models_unless_it_asks(monkeypatch):
    monkeypatch.setattr(_fuzz, "_MOST_DECLINED", 30)
    for plain, wanted in ((None, False), (False, True)):
        met = []
        fluidq.fuzz(30, seed=1, kinds=["markov"], solver=met.append, plain=plain)
        assert any(model.reacts or model.start for model in met) == wanted


def test_a_run_that_is_too_short_is_lengthened_within_a_limit():
    rules = Rules(seed=1, events=20_000, solver=None, rtol=1e-3)
    slow = trial_of(calibration.nearly_decomposable(1e-4), rules)
    assert (slow.outcome, slow.events > rules.events) == ("agree", True)
    hopeless = trial_of(calibration.nearly_decomposable(1e-9), rules)
    assert (hopeless.outcome, hopeless.events) == ("inconclusive", 50 * rules.events)
