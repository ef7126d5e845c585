"""Pilot paths, with streams of their own, choose how many paths there are, how far they go, and the tails' points.

A run cannot simply go on until its events are spent: it would then stop more often within a long path than within a
short one, and its counts would not be binomial.
"""

import math
from collections.abc import Collection, Mapping

import numpy as np

from fluidq._errors import LimitError
from fluidq._types import Array
from fluidq.measures import measure_of
from fluidq.models import Model
from fluidq.simulate._counted import Reading
from fluidq.simulate._draws import PATH_PILOT, stream
from fluidq.simulate._functionals import NOTHING, Asked
from fluidq.simulate._points import spread
from fluidq.simulate._simulator import simulator_of
from fluidq.simulate._sojourns import Aim
from fluidq.simulate.horizon._paths import outcomes, start_level
from fluidq.simulate.horizon._plan import BATCHES, HORIZON, QUESTION_OF, QUESTIONS, PathPlan, PathSet, aim_of
from fluidq.simulate.horizon._sums import is_cut, values_of

_FEWEST_PATHS = 16  # a question whose events do not pay for so many has none; fewer than BATCHES are a multiple of it
_PROBES = 4  # paths that show whether they do
_IDLE_PATHS = 2**16  # enough where every path is over as it starts
_UNIT_EVENTS = 100_000  # at 4 times as many events, there are twice as many units

_PILOT_PATHS = 2000  # enough for a tail of 1%
_PILOT_SHARE = 0.03  # of a question's events, but at least
_PILOT_EVENTS = 5000

_SCOUTS = 64  # paths that look how long a passage takes
_SCOUT_SHARE = 1 / 500  # of a question's events for each scout, so that there can be some hundreds of paths,
_SCOUT_PIECES = (200, 50_000)  # and within these bounds
_SURELY_OVER = 32  # times the longest scout: an exponential tail has fallen to 1e-60 by then
_LATE_ARRIVAL = 0.9  # if not all scouts arrive, paths are cut off at twice this quantile of those that do,
_HORIZONS = 3  # or at so many horizons if that is later


def plan_paths(
    model: Model,
    engine: str,
    seed: int,
    events: int,
    points: Mapping[str, Array] | None,
    measures: Collection[str] | None = None,
    asked: Asked = NOTHING,
) -> PathPlan:
    """Share `events` equally among the questions of `measures`, or of all. `points`, if given, replace the pilot's."""
    names = [name for name in QUESTION_OF if (measures is None or name in measures) and not model.why_not(name)]
    questions = list(dict.fromkeys(QUESTION_OF[name] for name in names))
    sets = {}
    chosen = {}
    for question in questions:
        pilot = _Pilot(model, engine, question, events / len(questions))
        latest_point = asked.with_points(question, (points or {}).get(question, ())).max(initial=0.0)
        try:
            sets[question], sample = pilot.path_set(latest_point)
        except LimitError as error:
            sets[question] = PathSet(why_none=f"paths from the start cannot be simulated: {error}")
            continue
        for measure in QUESTIONS[question]:
            if model.why_not(measure) or measure == "p_full_first":
                continue
            if not measure_of(measure).is_distribution:
                chosen[measure] = np.zeros(1)  # so that it shows if a mean rests on a few paths
            elif points is None:
                chosen[measure] = asked.with_points(measure, pilot.points(measure, sample, sets[question].cutoff))
            elif measure in points or measure in asked.points:
                chosen[measure] = asked.with_points(measure, points.get(measure, ()))
    doublings = math.log2(max(events / _UNIT_EVENTS, 1)) // 2
    units = 1 if simulator_of(model, engine).is_exact else min(2 ** int(doublings), BATCHES)
    counted = tuple(each for each in asked.quantities if each.measure in names)
    return PathPlan(model, engine, seed, events, units, sets, chosen, counted)


class _Pilot:
    """The pilot of one question, which may spend `events` in the run."""

    def __init__(self, model: Model, engine: str, question: str, events: float) -> None:
        self._model = model
        self._level = start_level(model)
        self._engine = engine
        self._question = question
        self._events = events

    def path_set(self, latest_point: float) -> tuple[PathSet, Array]:
        """Return the question's paths, and the outcomes of some like them. Raise LimitError if they cost too much."""
        simulator = simulator_of(self._model, self._engine)
        if simulator.is_exact:
            return self._recorded(simulator.recorded_paths)
        start_cost = simulator.start_cost
        affordable = self._events / _FEWEST_PATHS
        if start_cost > affordable:
            raise LimitError(f"the driver's start takes about {start_cost:.2g} events for each path; give more events")
        cutoff = self._model.horizon if self._question == HORIZON else max(self._passage_cutoff(), latest_point)
        assert cutoff is not None
        aim = aim_of(self._question, self._level, cutoff, most_pieces=self._events / _PROBES)

        def cost_of(sample: Array) -> float:
            cost = start_cost + _mean_events(sample)
            if cost > affordable or sample["pieces"].max() >= aim.most_pieces:
                raise LimitError(f"each takes {cost:.2g} events or more up to the time {cutoff:g}; give more events")
            return cost

        pilot_events = max(_PILOT_SHARE * self._events, _PILOT_EVENTS)
        pilot_paths = pilot_events / cost_of(self._play(aim, _PROBES))
        sample = self._play(aim, int(np.clip(pilot_paths, _FEWEST_PATHS, _PILOT_PATHS)))
        paths = int(self._events / cost_of(sample))
        if not sample["pieces"].any():
            paths = min(paths, _IDLE_PATHS)
        paths -= paths % (BATCHES if paths >= BATCHES else _FEWEST_PATHS)
        return PathSet(paths=paths, cutoff=float(cutoff)), sample

    def _recorded(self, paths: int) -> tuple[PathSet, Array]:
        """A record has the paths that it has, and a passage is awaited for as long as the record lasts."""
        cutoff = (self._question == HORIZON and self._model.horizon) or math.inf
        if not paths:
            raise LimitError("the record holds none")
        return PathSet(paths=paths, cutoff=cutoff), self._play(aim_of(self._question, self._level, cutoff), paths)

    def points(self, measure: str, sample: Array, cutoff: float) -> Array:
        """Return the points of a distribution."""
        values = values_of(measure, sample)
        if self._question == HORIZON:
            end = self._level if measure == "lowest_level" and self._level > 0 else self._model.top
        else:
            cut = is_cut(self._question, sample)
            values = values[~cut]
            end = cutoff if cut.any() else math.inf
        points = spread(Reading.of_values(values), end, whole=False)
        return points if self._question == HORIZON else points[points < cutoff]

    def _passage_cutoff(self) -> float:
        """Return a time by which every path will have arrived; or, if that may never be, one that shows the most."""
        most_pieces = np.clip(_SCOUT_SHARE * self._events, *_SCOUT_PIECES)
        scouts = self._play(aim_of(self._question, self._level, most_pieces=most_pieces), _SCOUTS)
        is_lost = is_cut(self._question, scouts)
        arrivals = scouts["time"][~is_lost]
        if not is_lost.any():
            return _SURELY_OVER * float(arrivals.max()) or 1.0
        reach = float(np.median(scouts["time"][is_lost]))
        if self._question == "p_full_first":
            return reach
        late = 2 * np.quantile(arrivals, _LATE_ARRIVAL) if len(arrivals) else 0.0
        wanted = max(float(late), _HORIZONS * (self._model.horizon or 0.0))
        return min(wanted, reach) or reach

    def _play(self, aim: Aim, paths: int) -> Array:
        rng = stream(0, PATH_PILOT, list(QUESTIONS).index(self._question))
        return np.concatenate(list(outcomes(self._model, self._engine, rng, aim, paths)))


def _mean_events(sample: Array) -> float:
    """Count the driver's sojourns, unless regimes split them often.

    A plain buffer splits each at most once. Its size and start then do not change the number of paths to the horizon,
    and runs with one seed see the same drivers.
    """
    return float(np.maximum(sample["sojourns"], sample["pieces"] / 2).mean())
