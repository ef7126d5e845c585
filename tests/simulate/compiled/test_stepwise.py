"""Given the same draws, both engines play the same pieces and report the same figures."""

from functools import cache

import numpy as np
import pytest
from hypothesis import assume, given, strategies as st

import fluidq
from fluidq.simulate import SamplePath, _draws, compiled, reference
from fluidq.simulate._counted import Counted
from fluidq.simulate._draws import draw, stream
from fluidq.simulate._path import capacity_of
from fluidq.simulate._sojourns import OUTCOME, ROW, Aim, Pieces
from fluidq.simulate.compiled import _calendar, walks
from fluidq.simulate.horizon._steady import starter_of
from fluidq.simulate.reference._world import Ways
from tests.helpers import DURATIONS, KINDS, assert_close, exponential

PIECES = 600
POINTS = np.tile([0, 0.537, 1.037, 1.737], (len(ROW), 1))
POINTS[ROW["level"]] = [0, 0.5, 1, 1.5]  # atoms at thresholds are met exactly
SERVED = {"capacity": 0.7, "buffer": 2, "regimes": [{"above": 0.5, "capacity": 1.5}, {"above": 1.5, "until": 0.25}]}
SOURCES = [
    {"count": 2, "peak_rate": 1, "on": DURATIONS[5], "off": exponential(1.5)},
    {"peak_rate": 0.7, "on": DURATIONS[7], "off": {"dist": "empirical", "samples": [0, 1, 2]}},
]
QUEUE = {"arrival_rate": 1.5, "service": DURATIONS[9], "servers": 2, "places": 4, "rate_per_server": 1}
LADDER = [
    {"rates": [-1], "moves": [{"step": 1, "matrix": [[1]]}]},
    {"rates": [1], "moves": [{"step": 1, "matrix": [[1]]}, {"step": -1, "matrix": [[2]]}]},
]


@cache
def alias_table(sums):
    return walks.choices([np.diff(sums, prepend=0)])


def pick_by_alias(ways, uniform):
    """The engines turn a uniform draw into an outcome in different ways, each with the right chances."""
    return ways.outcomes[walks.choose(alias_table(tuple(ways.sums)), 0, uniform)]


def played(model, engine, aim, paths, ask):
    """Give each law of durations a stream of its own, so that it does not matter how many are drawn at once."""
    stream_of = cache(lambda law: stream(7, int(1000 * law.expectation)))
    starts = starter_of(model).draw(stream(1), paths)
    rng = stream(2)
    with pytest.MonkeyPatch.context() as patch:
        for module in (_draws, _calendar):
            patch.setattr(module, "draw", lambda law, _, count: draw(law, stream_of(law), count))
        if model.kind != "mountain":
            patch.setattr(Ways, "pick", pick_by_alias)
        world = reference.World(rng, 0, lambda _: None)
        if model.kind == "markov":  # the one driver that draws as it goes, and not from pools
            world.exponentials = iter(rng.standard_exponential, None)
            world.uniforms = iter(rng.random, None)
        player = reference.Player(model, world) if engine == "simpy" else compiled.Player(model, rng)
        player.begin(starts, aim)
        return ask(player)


def assert_same_long_run(model):
    level = model.start.level
    plain, fast = (
        played(model, engine, Aim(level), 1, lambda player: player.pieces(PIECES)) for engine in ("simpy", "compiled")
    )
    for name in Pieces._fields:
        assert_close(getattr(fast, name), getattr(plain, name), 1e-8, 1e-9)

    recorder = compiled.Recorder(model.top, level, POINTS, capacity_of(model))
    counted = Counted(tuple(ROW), POINTS)
    sums = counted.zeros(1)
    for part in (slice(200), slice(200, 201), slice(201, None)):
        recorder.record(Pieces(*(column[part] for column in fast)), sums[0])
    wanted = SamplePath(model, plain, level).batch_sums(np.array([PIECES]), counted)
    for name, row in ROW.items():
        if not model.why_not(name):
            assert_close(sums[0, row], wanted[0, row], 1e-7, 1e-8)


def assert_same_outcomes(model, paths):
    level = model.start.level
    for aim in (Aim(level, cutoff=5.0), Aim(level, cutoff=9.0, stops_at_empty=True, stops_at_full=True)):
        plain, fast = (
            played(model, engine, aim, paths, lambda each: each.outcomes()) for engine in ("simpy", "compiled")
        )
        for name in OUTCOME.names:
            assert_close(fast[name], plain[name], 1e-8, 1e-9)


@st.composite
def reacting_chains(draw):
    """Marks on a coarse grid, so that thresholds often meet each other, the ends and the start."""
    marks = st.sampled_from([0.0, 0.5, 1.0, 1.5, 2.0])
    flows = st.lists(st.sampled_from([0, 1, 2, 3.5]), min_size=3, max_size=3)
    rows = st.lists(st.sampled_from([0.3, 1, 2]), min_size=3, max_size=3)
    generators = st.lists(rows, min_size=3, max_size=3).map(lambda rates: rates * (1 - np.eye(3)))
    jumps = st.lists(st.sampled_from([[1, 0, 0], [0, 0.5, 0.5], [0.25, 0.25, 0.5]]), min_size=3, max_size=3)
    regimes = []
    for above in sorted(draw(st.sets(marks, max_size=3))):
        regime = draw(st.fixed_dictionaries({"output_rates": flows}, optional={"generator": generators}))
        until = draw(marks)
        regimes.append(regime | {"above": above, "until": until if until < above else None})
    needed = {"generator": generators, "input_rates": flows, "output_rates": flows}
    optional = {"empty_generator": generators, "full_generator": generators, "on_empty": jumps, "on_full": jumps}
    keys = draw(st.fixed_dictionaries(needed, optional=optional))
    try:
        return fluidq.MarkovFluid(**keys, regimes=regimes, buffer=2, start={"level": draw(marks)})
    except fluidq.ModelError:  # the long run depends on the start
        assume(False)


@given(reacting_chains())
def test_for_chains_with_any_rules(model):
    assert_same_long_run(model)
    assert_same_outcomes(model, paths=10)


@pytest.mark.parametrize(
    ("model", "paths"),
    [
        (fluidq.OnOff(sources=SOURCES, **SERVED), 30),
        (fluidq.OnOff(sources=SOURCES, **SERVED | {"regimes": [{"above": 0, "capacity": 1.5}]}), 30),
        (fluidq.QueueFed(**QUEUE, **SERVED), 1),  # the engines draw its next service at different moments
        (fluidq.BlockChain(levels=LADDER, buffer=2), 30),
        (KINDS["mountain"].replace(low=DURATIONS[6], high=exponential(0.5), buffer=2), 30),
    ],
    ids=lambda each: getattr(each, "kind", ""),
)
def test_for_the_other_kinds(model, paths):
    model = model.replace(start={"level": 1})
    assert_same_long_run(model)
    assert_same_outcomes(model, paths)
