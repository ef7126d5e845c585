"""The plan of a run's controls: whether it has any, how many, and where their knots are."""

import math
from typing import NamedTuple

import numpy as np

from fluidq._types import Array
from fluidq.models import Feature, FiniteQBD, Model
from fluidq.simulate.controls._basis import SMOOTH
from fluidq.simulate.controls._driver import driver_of
from fluidq.simulate.controls._martingales import has_martingales

_FEWEST_EVENTS = 100_000
_MOST_CONTROLS = 480  # the fit's cost grows as the cube of this
_CONTROLS_A_ROOT = 0.25  # times the root of the events, which keeps the fit's cost below the run's
_FEWEST_LEVEL_FUNCTIONS = 20  # for each state, if each is to have a feature of its own
_ALWAYS_OWN_FEATURES = 8  # states
_MOST_MODES = 12
_STEPS_FROM_HOME = 1e9  # past so many from 0, rounding blurs the level
_LAYERS = np.array([0.25, 1.0, 4.0])  # steps from an end, within which the best g changes fast
_BEYOND_PILOT = 1.3  # times the pilot's farthest level, where the knots stop
_NEAR_TOP = 2.0  # times that level; a nearer far end is given knots too
_CLOSEST = 1e-6  # of the span, for two knots
_QUANTILES = 6  # of the usual levels, which follow 0. The others lie further out than a run need have been


class Layout(NamedTuple):
    """A basis (by its `inner` knots), the most `features` of the state, and the `events` that they were chosen for."""

    inner: tuple[float, ...]
    home: float
    span: float
    degree: int
    features: int
    events: int


def may_have_controls(model: Model, events: int) -> bool:
    """Whether the run is long enough, and the driver a Markov chain that is small enough and has no feedback."""
    is_covered = not model.refusal({Feature.EMPTY_GENERATOR}) or has_martingales(model)
    return events >= _FEWEST_EVENTS and is_covered and driver_of(model, events) is not None


def layout_of(model: Model, events: int, *, home: float, farthest: float, wanted: Array, usual: Array) -> Layout | None:
    """Plan the controls, or return None if the run goes without.

    A pilot path started at the end `home`, and came as far from it as `farthest`. Knots go first to the `wanted`
    levels, whose tails are counted, and then to the `usual` ones, which follow the level's quantiles.
    """
    driver = driver_of(model, events)
    if driver is None or farthest == 0:
        return None
    if has_martingales(model):
        inner = tuple(usual[usual > 0][:_QUANTILES].tolist())
        return Layout(inner, home, span=farthest, degree=1, features=1, events=events) if inner else None
    is_discrete = isinstance(model, FiniteQBD)
    step = 1.0 if is_discrete else driver.step
    if not home < _STEPS_FROM_HOME * step:
        return None

    budget = min(int(_CONTROLS_A_ROOT * math.sqrt(events)), _MOST_CONTROLS)
    affordable = max(budget // _FEWEST_LEVEL_FUNCTIONS, _ALWAYS_OWN_FEATURES)
    features = driver.size if driver.size <= affordable else min(affordable, _MOST_MODES)
    cell_functions = budget // features - SMOOTH
    span = model.top if model.top < _NEAR_TOP * farthest else _BEYOND_PILOT * farthest
    layers = np.concatenate([_LAYERS * step, model.top - _LAYERS * step])
    knots = [0.0, float(model.top)]
    for levels in (wanted, _outside(layers, np.union1d(wanted, usual), model.top), usual):
        levels = np.floor(levels) if is_discrete else levels
        within = levels[(levels > 0) & (levels < model.top) & (np.abs(levels - home) < span)]
        knots = _with_more(knots, within, most=cell_functions // 2 + 1, closest=_CLOSEST * span)
    degree = 3 if 3 * (len(knots) - 1) <= cell_functions else 2
    inner = tuple(knots[1:-1])
    return Layout(inner=inner, home=home, span=float(span), degree=degree, features=features, events=events)


def _outside(layers: Array, points: Array, top: float) -> Array:
    """The layers that are much nearer to their end than any of the points."""
    inner = points[(points > 0) & (points < top)]
    middle = top / 2
    near_floor = layers < inner.min(initial=middle) / 2
    near_top = layers > (top + inner.max(initial=middle)) / 2
    return np.asarray(layers[near_floor | near_top])


def _with_more(knots: list[float], levels: Array, *, most: int, closest: float) -> list[float]:
    """Add the levels that are not knots yet, or as many of them, evenly chosen, as there is room for."""
    fresh: list[float] = []
    for level in np.unique(levels).tolist():
        if all(abs(level - other) > closest for other in knots + fresh[-1:]):
            fresh.append(level)
    room = max(most - len(knots), 0)
    if len(fresh) > room:
        fresh = [fresh[(2 * index + 1) * len(fresh) // (2 * room)] for index in range(room)]
    return sorted(knots + fresh)
