"""The manual's table of methods, held against what each method says that it gives."""

import math
from pathlib import Path

import pytest

import fluidq
from fluidq.analytic import METHODS
from fluidq.measures import MEASURES, measure_of
from tests.analytic.transform.test_poisson import FIXED, one_state
from tests.helpers import DURATIONS, KINDS, example, exponential, two_states

START = {"start": {"level": 0.5}, "horizon": 2}
FLOWS = {"rates": None, "input_rates": [0, 2], "output_rates": 1}
SHORTFALL = {"shortfall_rate", "shortfall_fraction", "p_shortfall"}
GROUPS = {
    "the numbers": {"drift", "p_empty", "p_full", "loss_rate", "loss_fraction", "decay_rate", *SHORTFALL},
    "the shortfall": SHORTFALL,
    "the loss measures": {"loss_periods", "loss_volume", "loss_time"},
    "those from a start": {name for name, measure in MEASURES.items() if measure.over == "paths"},
    "everything": set(MEASURES),
}
M_D_1 = {"arrival_rate": 0.4, "service": DURATIONS[5], "rate_per_server": 1, "capacity": 0.6}
# For each row, by the start of its second cell: models that between them have every measure that such a model can.
MODELS = {
    "any fluid kind": lambda: (
        [KINDS[kind].replace(**START) for kind in ("markov", "on_off", "queue_fed")]
        + [one_state(-2, exponential(1), buffer=3)]
    ),
    "the same with regimes": lambda: [example("video", **START), example("noisy-queue", **START)],
    "a `qbd`": lambda: [KINDS["qbd"]],
    "a large sparse driver": lambda: [KINDS["on_off"], KINDS["queue_fed"]],
    "one source": lambda: [example("lognormal-bursts", buffer=2), fluidq.QueueFed(**M_D_1, buffer=2)],
    "a `mountain` with a top": lambda: [example("fixed-bursts", buffer=3)],
    "a `mountain` without": lambda: [example("fixed-bursts", buffer=math.inf)],
    "one state that falls": lambda: [one_state(-2, FIXED, **START), one_state(-2, FIXED, buffer=3)],
    "one state that rises": lambda: [one_state(0.5, FIXED, **START), one_state(2, FIXED, **START)],
    "that reserve": lambda: [one_state(2, FIXED, buffer=3, **START)],
    "the kind `recorded`": lambda: [example("cabin")],
    "a `line`": lambda: [example("bottling")],
    "the first class": lambda: [example("voice-over-data")],
    "a finite driver": lambda: [KINDS["markov"], KINDS["qbd"]],
    "an infinite buffer": lambda: [two_states(**FLOWS)],
}
PAGE = (Path(__file__).parents[2] / "docs/reference/methods.md").read_text("utf-8")
ROWS = [[cell.strip() for cell in line.split("|")[1:4]] for line in PAGE.split("\n\n")[2].splitlines()[2:]]


def test_every_method_has_a_row():
    assert {method.strip("`") for method, _, _ in ROWS} == set(METHODS)


@pytest.mark.parametrize(("method", "covers", "gives"), ROWS, ids=[f"{row[0]} {row[1][:25]}" for row in ROWS])
def test_a_row_lists_what_the_method_gives(method, covers, gives):
    listed = set().union(*(GROUPS.get(name, {name.strip("`")}) for name in gives.split(", ")))
    assert listed <= set(MEASURES)
    for model in next(models for start, models in MODELS.items() if covers.startswith(start))():
        wanted = {path for path in model.vocabulary if not model.why_not(path) and measure_of(path).name in listed}
        assert set(fluidq.solve(model, method=method.strip("`")).measures) == wanted
