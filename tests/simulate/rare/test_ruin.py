import math

import numpy as np
import pytest

import fluidq
from benchmarks.planted_jumps import PERTURBED_RUIN
from fluidq.simulate import rare
from fluidq.simulate.rare._exponent import Additive
from fluidq.simulate.rare._ruin_bounds import _bounds_by_spans, safe_height
from tests.helpers import exponential
from tests.simulate.levy.models import MOVING, TWO, jumps, one_state

START = {"start": {"level": 2.0}}
SOURCES = [{"count": 3, "peak_rate": 1.0, "on": exponential(1), "off": exponential(1)}]


def claims(dist, **size):
    return one_state(1.25, jumps=[jumps("down", 1, dist, mean=1, **size)], start={"level": 10.0})


def assert_brackets(model, wanted, events=3_000_000):
    found = rare.ruin(model, seed=1, events=events, workers=1)
    error = 4 * math.sqrt(wanted * (1 - wanted) / found.paths)
    assert (
        found.hits / found.paths - error
        <= wanted
        <= (found.hits + found.undecided) / found.paths + found.beyond + error
    )
    assert error + found.beyond + found.undecided / found.paths < 0.1


@pytest.mark.parametrize(
    ("model", "wanted"),
    [
        (claims("exponential"), 0.8 * math.exp(-2)),  # Cramer and Lundberg
        (one_state(0.5, 2.0, **START), math.exp(-1)),
        (claims("lognormal", cv=1.5), 0.22104),  # by the renewal equation
        (fluidq.MarkovFluid(generator=TWO, rates=[-1, 1], start={"level": 0.5, "state": 0}), math.exp(-0.5)),
        (one_state(1.0, jumps=[jumps("up", 1, mean=1)], **START), 0.0),
    ],
)
def test_the_chance_of_ever_being_ruined_is_bracketed(model, wanted):
    assert_brackets(model, wanted)


@pytest.mark.parametrize(
    "model",
    [
        fluidq.OnOff(sources=SOURCES, capacity=1.2, regimes=[{"above": 3, "capacity": 1.0}], **START),
        fluidq.MarkovFluid(generator=TWO, rates=[-2, 1.5], regimes=[{"above": 4, "rates": [-1, 1]}], **START),
    ],
)
def test_the_highest_regime_sets_the_ceiling(model):
    assert_brackets(model, fluidq.solve(model).time_to_empty.cdf(math.inf))


def test_the_bound_for_general_sizes_lies_above_the_truth_and_falls_fast():
    free = Additive.of(claims("exponential"), np.arange(1))
    heights, clips = np.array([5, 50, 200, 500]), 2.0 ** np.arange(0, 170, 0.5)
    bounds = _bounds_by_spans(free, heights, drift=0.25, clips=clips, variances=np.full(len(clips), 2), spread=0)
    assert (bounds > 0.8 * np.exp(-0.2 * heights)).all()
    assert bounds[-1] < 1e-6


@pytest.mark.parametrize("shape", [1.7, 2, 3])
def test_the_bound_holds_for_pareto_claims_with_or_without_a_variance(shape):
    model = claims("pareto", shape=shape)
    height, bound = safe_height(Additive.of(model, np.arange(1)), 10**8)
    assert fluidq.solve(model.replace({"start.level": height})).time_to_empty.cdf(math.inf) < bound < 0.1


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (claims("pareto", shape=1.1), "so heavy"),
        (one_state(-1, jumps=[jumps("up", 2, "pareto", mean=1, shape=1.5)], **START), "no variance"),
        (one_state(0, 1.0, **START), "not positive"),
        (one_state(1, 1.0, buffer=5, **START), "finite"),
        (one_state(-1, 1.0), "no 'start'"),
    ],
)
def test_it_says_why_it_cannot(model, reason):
    with pytest.raises(fluidq.NotApplicableError, match=reason):
        rare.ruin(model, seed=1, events=10_000, workers=1)


TILTED = {
    "Cramer and Lundberg": claims("exponential"),
    "noise alone": one_state(0.5, 2.0, **START),
    "claims and noise": PERTURBED_RUIN,
    "a chance of 1e-9": claims("exponential").replace({"start.level": 100.0}),
    "jumps that move the driver": fluidq.MarkovFluid(
        generator=TWO, rates=[-1, 1.5], variances=[0.5, 0], jumps=MOVING, start={"level": 3.0}
    ),
}


@pytest.mark.parametrize("case", TILTED)
def test_tilted_paths_give_the_chance_of_ruin(case):
    wanted = fluidq.solve(TILTED[case]).time_to_empty.cdf(math.inf)
    never = rare.tilted_ruin(TILTED[case], seed=1, events=2_000_000, workers=1)
    assert abs(1 - never.estimate - wanted) < 4.5 * never.standard_error < 0.05 * wanted


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (claims("lognormal", cv=1.5), "phase type"),
        (claims("exponential").replace({"start.level": 0.0}), "as much as a plain one"),
        (one_state(0, 1.0, **START), "drift"),
        (one_state(1, 1.0, regimes=[{"above": 4, "rates": [2]}], **START), "no regimes"),
        (fluidq.MarkovFluid(generator=[[0, 1], [0, 0]], rates=[-1, 1], variances=[1, 1], **START), "reach each other"),
    ],
)
def test_some_models_are_left_to_plain_paths(model, reason):
    with pytest.raises(fluidq.NotApplicableError, match=reason):
        rare.tilted_ruin(model, seed=1, events=100_000, workers=1)


def test_noise_without_jumps_has_a_bound_where_lundberg_gives_none():
    model = fluidq.MarkovFluid(
        generator=[[0, 1.75e8], [3.75e10, 0]],
        input_rates=[0, 1.076428571429643e17],
        output_rates=5e14,
        variances=[2.25e21, 1e21],
        **START,
    )
    height, bound = safe_height(Additive.of(model, np.arange(2)), events=10**40)
    ruined = fluidq.solve(model.replace(start={"level": height})).time_to_empty.cdf(math.inf)
    assert ruined <= bound < 0.01
