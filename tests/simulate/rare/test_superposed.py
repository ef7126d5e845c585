"""Importance sampling of sources without listing their states, against the exact answers."""

import math

import pytest

import fluidq
from fluidq.simulate import rare_events
from fluidq.simulate.rare import _superposed
from tests.helpers import KINDS, example, exponential


def assert_unbiased(model, estimates, sharp):
    exact = fluidq.solve(model)
    for row in estimates:
        wanted = getattr(exact, row.measure) if math.isnan(row.point) else getattr(exact, row.measure).sf(row.point)
        assert abs(row.estimate - wanted) < 5 * row.standard_error < sharp * wanted, (row.measure, row.point)


@pytest.mark.parametrize(
    ("model", "levels"),
    [
        (KINDS["on_off"].replace(buffer=30), [0.0, 12.0, 30.0]),
        (example("voice", capacity=25, buffer=0.5), [0.0, 0.5]),
        (example("voice", buffer=math.inf), [20.0]),
    ],
    ids=["phases and a deep buffer", "a flat state and a thin buffer", "no top"],
)
@pytest.mark.study
def test_superposed_sources_are_estimated_without_bias(model, levels):
    assert_unbiased(
        model, _superposed.sample(model, levels, seed=1, events=1_000_000, workers=1, executor=None), sharp=0.2
    )


@pytest.mark.study
def test_ten_thousand_states_need_no_list():
    sources = [
        {"count": 100, "peak_rate": 1.0, "on": exponential(0.35), "off": exponential(0.65)},
        {"count": 100, "peak_rate": 3.1, "on": exponential(2.0), "off": exponential(8.0)},
    ]
    model = fluidq.OnOff(sources=sources, capacity=120.3, buffer=100)
    found = rare_events(model, seed=1, events=8_000_000).set_index("measure").loc["loss_rate"]
    projected = 2.3687601e-05  # by projection on 200 vectors, good to eight digits
    assert abs(found.estimate - projected) < 5 * found.standard_error < 0.1 * projected
