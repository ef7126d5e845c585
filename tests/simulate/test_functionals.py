"""Moments, transforms, laws by state, Psi and shortfall, against closed forms and from one engine to the other."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

import fluidq
from fluidq._quantities import Quantity
from fluidq.simulate import _engines, run
from fluidq.simulate._counted import Counted, Reading
from fluidq.simulate._draws import stream
from fluidq.simulate._simulator import EMPTY, simulator_of
from fluidq.simulate._sojourns import ROW
from tests.helpers import KINDS, LOPSIDED, assert_close, two_states

STORED = Path(__file__).parents[1] / "stored"
ENGINES = [("compiled", 400_000), pytest.param("simpy", 150_000, marks=pytest.mark.study)]


def assert_estimates(simulated, quantity, truth, sharp=0.05):
    series = simulated.series_of(Quantity.named(quantity) if isinstance(quantity, str) else quantity)
    assert abs(series.estimate - truth) < 4.5 * series.standard_error < 4.5 * sharp * truth, (quantity, series.estimate)


@pytest.mark.parametrize(("low", "high"), [(0, 2), (1.5, 1.5), (3, 3 + 1e-13), (0.2, 40)])
def test_the_mean_along_a_piece(low, high):
    piece = Reading(np.zeros(1, int), np.array([2.0]), np.array([low], float), np.array([high], float))
    for name, function in {"level.moment(3)": lambda x: x**3, "level.laplace(0.7)": lambda x: np.exp(-0.7 * x)}.items():
        mean, _ = integrate.quad(lambda share, f=function: f(low + share * (high - low)), 0, 1)
        assert_close(piece.totals(Quantity.named(name)), 2 * mean)
    assert_close(piece.totals(Quantity("level", "laplace", 0.0)), 2)


@pytest.mark.parametrize(("engine", "events"), ENGINES)
def test_against_the_closed_forms_of_two_states(engine, events):
    """P(level > x) = 2/3 exp(-x), half of it in each state. A busy period is twice one of M/M/1 at the rates 1, 2."""
    truths = {
        "level.moment(2)": 4 / 3,
        "level.var": 8 / 9,
        "level.std": (8 / 9) ** 0.5,
        "level.laplace(2)": 5 / 9,
        "level<=1": 1 - 2 / 3 / np.e,
        "idle_period.moment(2)": 2,
        "busy_period.laplace(0.5)": 2 - 2**0.5,
        Quantity("level", "joint_sf", 1.0, (1,)): 1 / 3 / np.e,
        Quantity("level", "joint_cdf", 1.0, (0,)): 2 / 3 - 1 / 3 / np.e,
    }
    simulated = run(two_states(), seed=1, events=events, engine=engine, quantities=truths)
    for quantity, truth in (truths | {"shortfall_rate": 1 / 3, "p_shortfall": 1 / 3}).items():
        assert_estimates(simulated, quantity, truth)
    assert simulated.level.laplace([2]) == [simulated.series_of(Quantity("level", "laplace", 2)).estimate]
    assert "moment" in set(simulated.to_frame().statistic)


REGIMES = two_states(buffer=3, regimes=[{"above": 1.5, "until": 0.5, "rates": [-2, 1]}])


@pytest.mark.parametrize("model", [KINDS["markov"], KINDS["on_off"], KINDS["qbd"], REGIMES], ids=lambda each: each.kind)
def test_given_the_same_sojourns_both_engines_count_the_same(model, monkeypatch):
    monkeypatch.setattr(_engines, "BLOCK", 700)
    simulator = simulator_of(model, "compiled")
    names = [name for name in ROW if not model.why_not(name) and Quantity(name).declared.is_distribution]
    quantities = [Quantity(name, *functional) for name in names for functional in (("moment", 2), ("laplace", 0.8))]
    quantities += [Quantity(name, "joint_sf", 0.3, (1,)) for name in ("level", "regime") if name in names]
    counted = Counted.at(tuple(ROW), {})._replace(quantities=tuple(quantities))
    path, sizes = simulator.path(stream(1), 3000, EMPTY), np.array([0, 1000, 2000])

    columns = path.sojourns
    ends = iter([(0, 700), (700, 1000), (1000, 1700), (1700, 2400), (2400, 3000)])

    def more(count):
        part = slice(*next(ends))
        return type(columns)(*(column[part].copy() for column in columns))

    monkeypatch.setattr(_engines, "driver", lambda *_: more)
    found = simulator.sums(stream(1), sizes, EMPTY, counted, lambda _: None)
    assert_close(found.sum(0)[len(ROW) :], path.batch_sums(sizes, counted).sum(0)[len(ROW) :], 1e-6)


def test_a_default_run_has_a_few_and_says_how_to_get_others():
    simulated = run(two_states(), seed=1, events=400_000)
    assert {each.functional for each in simulated.quantities} == {"moment", "laplace", "joint_sf"}
    assert_estimates(simulated, "level.moment(2)", 4 / 3, sharp=0.15)
    assert set(simulated.to_frame().statistic) == {"value", "mean", "sf"}
    with pytest.raises(fluidq.FluidqError, match=r'quantities=\["level.moment\(3\)"\]'):
        simulated.level.moment(3)
    with pytest.raises(fluidq.FluidqError, match="a whole number"):
        simulated.level.moment(0.5)


@pytest.mark.parametrize(("engine", "events"), ENGINES)
def test_shortfall_is_what_the_flows_leave(engine, events):
    """With no buffer, the state that offers 1 against a demand of 3 is short, and the one that offers 3 is not."""
    keys = {"generator": [[0, 1, 0], [0, 0, 2], [2, 0, 0]], "input_rates": [1, 3, 5], "output_rates": 3, "buffer": 0}
    simulated = run(fluidq.MarkovFluid(**keys), seed=1, events=events, engine=engine)
    for name, truth in {"p_shortfall": 0.5, "shortfall_rate": 1, "shortfall_fraction": 1 / 3, "p_empty": 1}.items():
        assert_close(getattr(simulated, name), truth, 0.02)


def riccati(model):
    """Psi by the plain fixed-point iteration, with the flat states censored."""
    rates, generator = model.net, model.generator
    moving, flat = np.flatnonzero(rates), np.flatnonzero(rates == 0)
    block = lambda rows, columns: generator[np.ix_(rows, columns)]  # noqa: E731
    censored = block(moving, moving) - block(moving, flat) @ np.linalg.solve(block(flat, flat), block(flat, moving))
    g, up = censored / np.abs(rates[moving, None]), rates[moving] > 0
    psi, step = np.zeros((up.sum(), (~up).sum())), 0.4 / np.abs(g).max()
    for _ in range(5000):
        psi += step * (g[up][:, ~up] + g[up][:, up] @ psi + psi @ g[~up][:, ~up] + psi @ g[~up][:, up] @ psi)
    return psi


@pytest.mark.parametrize(
    ("engine", "events"), [("compiled", 2_000_000), pytest.param("simpy", 600_000, marks=pytest.mark.study)]
)
@pytest.mark.parametrize("rises", [1, 6], ids=["negative drift", "positive drift"])
def test_psi(rises, engine, events):
    model = LOPSIDED.replace(rates=np.where(LOPSIDED.net > 0, rises, 1) * LOPSIDED.net)
    simulated, truth = run(model, seed=1, events=2000, engine=engine), riccati(model)
    simulated.events = events  # which is all that the paths for Psi depend on
    assert (truth.sum(1).max() < 0.9) == (rises > 1)
    for entry, value in np.ndenumerate(truth):
        assert_estimates(simulated, Quantity("psi", "entry", entry=entry), value, sharp=0.1)
    assert_close(simulated.psi, truth, 0.2)


@pytest.mark.study
@pytest.mark.parametrize(("engine", "events"), ENGINES)
def test_a_transform_and_a_moment_from_a_start(engine, events):
    """From the level 1 in the falling state, time is 1 plus a Poisson(1) number of busy periods."""
    asked = ["time_to_empty.laplace(0.5)", "time_to_empty.moment(1)"]
    simulated = run(two_states(start={"level": 1, "state": 0}), seed=1, events=events, engine=engine, quantities=asked)
    assert_estimates(simulated, asked[0], np.exp(-0.5 - (2**0.5 - 1)))
    assert_estimates(simulated, asked[1], 3)


def test_a_stored_checkpoint_of_version_3_resumes(tmp_path):
    """The sample holds the first of two units, with a third moment."""
    file = shutil.copy(STORED / "checkpoint-3.npz", tmp_path)
    resumed = run(STORED / "model-qbd.toml", events=400_000, checkpoint=file)
    with np.load(STORED / "checkpoint-3.npz") as stored:
        assert np.array_equal(np.split(resumed._sums, 2)[0], stored["unit0"])
    assert_estimates(resumed, "level.moment(3)", fluidq.solve(resumed.model).level.moment(3))
    with pytest.raises(fluidq.FluidqError, match=r"does not count level.moment\(4\)"):
        run(resumed.model, events=400_000, checkpoint=file, quantities=["level.moment(4)"])
