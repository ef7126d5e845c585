"""What users of NumPy and SciPy hand in, what people type, and where each hint leads."""

import copy
import pickle
import re
import tomllib
import tracemalloc

import numpy as np
import pytest
from scipy import sparse, stats

import fluidq
from tests.helpers import KINDS, assert_close, example, two_states

README = fluidq.MarkovFluid(generator=[[0, 1], [2, 0]], input_rates=[0, 2], output_rates=1, buffer=5)
SINGLE = np.float32


@pytest.mark.parametrize(
    "changed",
    [
        lambda model, keys: model.model_copy(update=keys),
        lambda model, keys: model.model_copy(update=keys, deep=True),
        lambda model, keys: model.copy(update=keys),
        lambda model, keys: model.model_construct(**dict(model) | keys),
        lambda model, keys: model.model_validate(dict(model) | keys),
        lambda model, keys: model.__replace__(**keys),  # what copy.replace calls
    ],
)
def test_a_changed_copy_solves_its_own_keys(changed):
    fluidq.solve(README)
    assert_close(fluidq.solve(changed(README, {"output_rates": 1.5})).loss_fraction, 1.2036976e-8, 1e-7)
    with pytest.raises(ValueError, match="buffer: is negative"):
        changed(README, {"buffer": -1})


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_no_copy_can_be_changed_in_place(copied):
    assert [copied(model) for model in KINDS.values()] == list(KINDS.values())
    with pytest.raises(ValueError, match="read-only"):
        copied(README).output_rates[0] = 1.5
    with pytest.raises(ValueError, match="WRITEABLE"):
        copied(README).generator.setflags(write=True)


@pytest.mark.parametrize(
    ("inflow", "outflow"),
    [
        (np.array([0, 0.1, 0.15], SINGLE), 0.1),
        ([0, SINGLE(0.1), 0.15], 0.1),
        ([0, 0.1, 0.15], SINGLE(0.1)),
        (np.array([0, 1, 1.5], SINGLE) / 3, 1 / 3),
    ],
)
def test_a_tie_in_single_precision_is_a_tie(inflow, outflow):
    model = fluidq.MarkovFluid(generator=1 - np.eye(3), input_rates=inflow, output_rates=outflow, buffer=10 * outflow)
    exact = model.replace(input_rates=[0, 0.1, 0.15], output_rates=0.1, buffer=1)
    assert_close(fluidq.solve(model).p_empty, fluidq.solve(exact).p_empty, 1e-6)


@pytest.mark.parametrize(("kind", "rate"), [(SINGLE, 1e-3), (SINGLE, 1e-5), (float, 1e-12)])
def test_a_generator_made_from_probabilities(kind, rate):
    steps = np.array([[1 - rate, rate], [2 * rate, 1 - 2 * rate]], kind)
    assert_close(two_states(generator=steps - np.eye(2, dtype=kind)).generator, two_states().generator * rate)


def test_a_mask_is_not_ignored():
    with pytest.raises(fluidq.ModelError, match=r"rates: entry 2 .* is masked"):
        two_states(rates=np.ma.array([-1, 1], mask=[False, True]))
    samples = np.ma.masked_equal([0.5, 999, 0.25], 999)
    assert example("two-machines", high={"dist": "empirical", "samples": samples}).high.samples.tolist() == [0.5, 0.25]


@pytest.mark.parametrize("form", [sparse.dok_matrix, sparse.dok_array, sparse.lil_array, sparse.dia_array, np.array])
def test_any_form_of_matrix_and_rates_on_a_diagonal(form):
    keys = {"generator": form(two_states().generator), "rates": form(np.diag([-1.0, 1]))}
    assert two_states(**keys) == fluidq.load({"kind": "markov", **keys}) == two_states()
    with pytest.raises(fluidq.ModelError, match="or a diagonal matrix, but row 1, column 2"):
        two_states(rates=form(np.array([[-1.0, 1], [0, 1]])))


def ring(size):
    generator = sparse.eye_array(size, k=1) + sparse.eye_array(size, k=1 - size)
    return fluidq.MarkovFluid(generator=generator, rates=np.resize([1.0, -2], size), buffer=1)


def test_a_large_sparse_generator_is_never_made_dense(tmp_path):
    tracemalloc.start()
    model = ring(20_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    assert fluidq.load(model.save(tmp_path / "m.json")) == copy.deepcopy(model) == model
    assert model.replace({"generator.0.1": 3}).generator[0, 0] == -3
    with pytest.raises(fluidq.ModelError, match=r"row 3, column 1 .* is negative"):
        model.replace({"generator.2.0": -1})


def test_a_sparse_generator_has_the_fingerprint_of_the_dense_one():
    model = ring(2100)
    assert model.is_sparse
    assert model.replace(generator=model.generator.toarray()) == model


@pytest.mark.parametrize(
    "law",
    [
        stats.expon(scale=0.4),
        stats.erlang(3, scale=0.1),
        stats.gamma(a=0.7, scale=0.5),
        stats.chi2(3, scale=0.1),
        stats.weibull_min(1.6, 0, 0.4),
        stats.rayleigh(scale=0.3),
        stats.lognorm(0.8, scale=0.3),
        stats.pareto(3.5, scale=0.3),
        stats.uniform(0.1, 0.4),
    ],
    ids=lambda law: law.dist.name,
)
def test_a_frozen_law_of_scipy(law):
    from fluidq.analytic.distributions.laws import law_of

    points = law.ppf([0.1, 0.5, 0.99])
    assert_close(law_of(example("two-machines", high=law).high).sf(points), law.sf(points))


@pytest.mark.parametrize(("law", "message"), [(stats.expon(0.4), "shifted by loc = 0.4"), (stats.norm(), "not one of")])
def test_a_law_of_scipy_that_is_not_ours(law, message):
    with pytest.raises(fluidq.ModelError, match=message):
        example("two-machines", high=law)


def test_a_generator_as_a_seed():
    first, again = (fluidq.simulate.sample_path(README, seed=np.random.default_rng(5), events=9) for _ in range(2))
    assert first.to_frame().equals(again.to_frame())


def test_fractions_and_quoted_numbers():
    typed = two_states(generator=[[0, "1/3"], ["2", 0]], rates=None, input_rates=[0, "1/2"], output_rates="1500.0")
    assert typed == two_states(generator=[[0, 1 / 3], [2, 0]], rates=None, input_rates=[0, 0.5], output_rates=1500)
    assert two_states(buffer="1/3").buffer == 1 / 3


def test_pasted_spaces_are_spaces_and_other_lookalikes_are_named(tmp_path):
    text = 'name = "a\u00a0b"\nkind\u00a0= "markov"\n\u200bgenerator = [[0,\u202f1], [2, 0]]\nrates = [-1, 1]\n'
    (tmp_path / "m.toml").write_text(text, "utf-8")
    assert fluidq.load(tmp_path / "m.toml") == two_states(name="a\u00a0b")
    (tmp_path / "m.toml").write_text(text.replace("-1", "\u22121"), "utf-8")
    with pytest.raises(fluidq.ModelError, match="Line 4 has a minus sign"):
        fluidq.load(tmp_path / "m.toml")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ({"dist": "weibull", "shape": 1.6, "scale": 0.4}, stats.weibull_min(1.6, scale=0.4)),
        ({"dist": "gamma", "shape": 2.5, "scale": 0.1}, stats.gamma(2.5, scale=0.1)),
        ({"dist": "erlang", "shape": 3, "rate": 10}, stats.erlang(3, scale=0.1)),
        ({"dist": "pareto", "shape": 3, "scale": 0.2}, stats.pareto(3, scale=0.2)),
        ({"dist": "lognormal", "mu": -1, "sigma": 0.5}, stats.lognorm(0.5, scale=np.exp(-1))),
        ({"dist": "exponential", "scale": 0.4}, stats.expon(scale=0.4)),
    ],
)
def test_the_hint_for_another_tools_parameter_gives_the_law_that_was_meant(typed, meant):
    with pytest.raises(fluidq.ModelError) as refusal:
        example("two-machines", high=typed)
    advised = tomllib.loads("high = " + re.search(r"{.*}", str(refusal.value))[0])
    assert example("two-machines", **advised).high.to_dict() == pytest.approx(
        example("two-machines", high=meant).high.to_dict()
    )


@pytest.mark.parametrize(
    "changes", [{"sources.0.mean_rate": 1}, {"sources.0.on": {"dist": "lognormal", "median": 1, "cv": 1}}]
)
def test_a_key_of_another_meaning_is_not_taken_for_a_slip(changes):
    with pytest.raises(fluidq.ModelError, match=r"unknown key '\w+'; (?!did you mean)"):
        example("voice").replace(changes)


def test_the_hints_for_transposed_matrices():
    up, local, down = np.array([[[1, 2], [0, 1]], [[-9, 1], [3, -8]], [[5, 0], [1, 3]]])
    assert fluidq.FiniteQBD(up=up, local=local, down=down, top_level=3).top_level == 3
    with pytest.raises(fluidq.ModelError, match=r"columns of local \+ up \+ down sum to zero.* transpose each"):
        fluidq.FiniteQBD(up=up.T, local=local.T, down=down.T, top_level=3)
    with pytest.raises(fluidq.ModelError, match="transposed matrix of probabilities"):
        two_states(generator=[[0.9, 0.4], [0.1, 0.6]])
    with pytest.raises(fluidq.ModelError, match="may be transposed"):
        example("two-machines", high={"dist": "phase_type", "alpha": [1, 0], "subgenerator": [[-9, 0], [9, -5]]})


def test_the_tie_in_single_precision_has_its_known_value():
    inflow = np.array([0, 0.1, 0.15], SINGLE)
    model = fluidq.MarkovFluid(generator=1 - np.eye(3), input_rates=inflow, output_rates=0.1, buffer=1)
    assert_close(fluidq.solve(model).p_empty, 0.25, 1e-5)
