import math

import numpy as np
import pytest

import fluidq
from fluidq.models.durations import read_duration
from fluidq.simulate import rare_events
from fluidq.simulate._draws import draw, stream
from fluidq.simulate._size_moments import moment
from fluidq.simulate.rare._sizes import mgf, tilted
from tests.simulate.levy.models import BOTH_WAYS, MODELS, MOVING, THREE, TWO, jumps, one_state

PHASES = {"dist": "phase_type", "alpha": [0.7, 0.3], "subgenerator": [[-2, 1], [0.5, -3]]}
LAWS = [
    PHASES,
    {"dist": "exponential", "mean": 0.5},
    {"dist": "erlang", "shape": 3, "mean": 0.5},
    {"dist": "hyperexponential", "probs": [0.8, 0.2], "means": [0.2, 0.7]},
    {"dist": "deterministic", "value": 2},
    {"dist": "uniform", "low": 1, "high": 2},
    {"dist": "empirical", "samples": [0, 1, 3]},
    {"dist": "weibull", "shape": 1.5, "mean": 2},
    {"dist": "lognormal", "cv": 0.4, "mean": 2},
    {"dist": "pareto", "shape": 9, "mean": 2},
]


@pytest.mark.parametrize("keys", LAWS, ids=lambda keys: keys["dist"])
def test_transforms_moments_and_tilts_are_those_of_the_draws(keys):
    law, theta = read_duration(keys), 0.3
    sizes = draw(law, stream(1), 200_000)
    weights = np.exp(theta * sizes)
    assert moment(law, 3) == pytest.approx(np.mean((sizes / law.expectation) ** 3), rel=0.06)
    if keys["dist"] not in ("weibull", "lognormal", "pareto"):
        assert mgf(law, theta) == pytest.approx(weights.mean(), rel=0.004)
    if keys in LAWS[:4]:
        assert tilted(law, theta).expectation == pytest.approx(weights @ sizes / weights.sum(), rel=0.015)


RARE = {
    "a workload": one_state(-1.0, buffer=60, jumps=[{"direction": "up", "rates": 0.8, "size": PHASES}]),
    "both ways": fluidq.MarkovFluid(
        generator=THREE, input_rates=[0, 1, 2], output_rates=1.3, buffer=90, jumps=BOTH_WAYS
    ),
    "jumps that move the driver": fluidq.MarkovFluid(generator=TWO, rates=[-2, 0.3], buffer=40, jumps=MOVING),
    "noise alone": one_state(-1.0, 2.0, buffer=40),
    "noise and jumps": MODELS["noise and jumps"].replace({"buffer": 70}),
}


@pytest.mark.parametrize("name", RARE)
def test_rare_losses_are_estimated_without_bias(name):
    model = RARE[name]
    exact = fluidq.solve(model)
    found = rare_events(model, [0, model.buffer / 2], seed=1, events=2_000_000, workers=1)
    assert exact.loss_rate < 1e-10
    assert "loss_rate" in set(found.measure)
    for row in found.itertuples():
        wanted = getattr(exact, row.measure) if math.isnan(row.point) else exact.level.sf(row.point)
        assert abs(row.estimate - wanted) < 5 * row.standard_error < 0.7 * wanted, row


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (one_state(-2.0, buffer=9, jumps=[jumps("up", 1, "lognormal", mean=1, cv=1)]), "phase type"),
        (one_state(1.0, 1.0, buffer=9), "negative drift"),
        (one_state(-1.0, buffer=9, jumps=[jumps("down", 1, mean=1)]), "never rises"),
        (one_state(-1.0, 1.0, buffer=1e6), "rarer than floating-point"),
        (MODELS["jumps through regimes"], "regimes"),
    ],
)
def test_it_says_where_it_does_not_apply(model, reason):
    with pytest.raises(fluidq.NotApplicableError, match=reason):
        rare_events(model, seed=1, events=100_000, workers=1)


def test_a_top_that_is_out_of_reach_leaves_the_tails():
    (row,) = rare_events(one_state(-1.0, 1.0, buffer=1e6), [20], seed=1, events=400_000, workers=1).itertuples()
    assert row.estimate == pytest.approx(math.exp(-40), rel=1e-6, abs=0)
