"""`allocate`: the best buffers for a total of room, or the least room for a throughput."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fluidq import _limits
from fluidq._arguments import Seed, checked_seed, whole
from fluidq._errors import SolverError, UsageError
from fluidq._internal import internal
from fluidq._progress import progress_bar
from fluidq._types import Array
from fluidq.analytic import Solution, solve
from fluidq.inference import CONFIDENCE
from fluidq.models import Line, Source, load
from fluidq.plan.line._sample import margin_of
from fluidq.plan.line._search import best_shares, least_total
from fluidq.simulate.line import Replications

_EVENTS = 10**7  # of the check, which then knows the throughput of thirty machines to 0.2%
_FEWEST_EVENTS = 10**4
_SEARCH_SHARE = 16  # the search plays this part of them at each step. Its loss is of second order in their error
_STEPS = 30  # of the search
# Each buffer adds to that loss: at 29 it is 0.05%. So a search of many ends with a few steps on longer paths.
_MANY_BUFFERS, _POLISH_STEPS, _POLISH_FACTOR = 10, 6, 8
_SEARCH, _SCALE, _CHECK = range(3)  # stages, each on random numbers of its own
_SEARCH_PATHS, _PATHS = 4, 16
_SETTLED = 1e-3  # of the throughput: outputs that differ by less change no design
_DIGITS = 3  # of the mean buffer, to which the sizes are rounded


@dataclass(frozen=True)
class Allocation:
    """The line with its best buffers, as `model`, and their `total`.

    `throughput` comes from a simulation that had no part in the search, with its 95% confidence `interval`. On the same
    random numbers, equal buffers of that total give `equal_throughput`, and the line's own `given_throughput`. `target`
    is the throughput that was asked for, if one was.
    """

    model: Line
    total: float
    throughput: float
    interval: tuple[float, float]
    equal_throughput: float
    given_throughput: float
    target: float | None
    seed: int
    events: int
    warnings: tuple[str, ...] = ()

    @property
    @internal
    def sentences(self) -> list[str]:
        """The answer in words."""
        low, high = self.interval
        goal = "" if self.target is None else f" (target {self.target:g})"
        return [
            f"A total room of {self.total:g} gives a throughput of {self.throughput:.5g}{goal}.",
            f"A simulation puts it between {low:.5g} and {high:.5g}, with {CONFIDENCE:.0%} confidence.",
            f"Equal buffers give {self.equal_throughput:.5g}, and the model's own {self.given_throughput:.5g}. "
            f"Unlimited room would give {self.model.isolated_rates.min():.5g}.",
        ]

    def __str__(self) -> str:
        sizes = ", ".join(f"{size:g}" for size in self.model.buffers)
        return "\n".join([f"buffers = [{sizes}]", *self.sentences, *(f"Warning: {each}" for each in self.warnings)])


def allocate(
    model: Source,
    *,
    total: float | None = None,
    throughput: float | None = None,
    seed: "Seed | None" = None,
    events: int | None = None,
    workers: int | None = None,
) -> Allocation:
    """Spread a `total` of room over a line's buffers for the best throughput, or find the least for a `throughput`.

    The search is by simulation, so it takes any line. A fresh simulation of `events`, by default 1e7, checks the
    answer. For a throughput, the room is enough to reach it with 97.5% confidence, or exactly if the line is so solved.
    """
    line, check = _line_and_check(model, seed, events, workers)
    if (total is None) == (throughput is None):
        raise UsageError("give exactly one of total, the room to spread, and throughput, the rate to reach")
    search = check._replace(stage=_SEARCH, paths=_SEARCH_PATHS, events=check.events // _SEARCH_SHARE)
    shares = np.full(len(line.buffers), 1 / len(line.buffers))
    target = None
    with progress_bar("Allocating"):
        if throughput is None:
            total = _amount("total", total)
            shares = _shares_of(line, total, shares, search, polished=True) if total else shares
        else:
            target = _amount("throughput", throughput)
            total, shares = _least_room(line, target, shares, search, check._replace(stage=_SCALE))
        return _checked(line, _rounded(total, shares), total, target, check)


def as_given(model: Source, *, seed: "Seed | None", events: int | None, workers: int | None) -> Allocation:
    """Like `allocate`, but only check the buffers that the line has."""
    line, check = _line_and_check(model, seed, events, workers)
    return _checked(line, line.buffers, float(line.buffers.sum()), None, check)


def _line_and_check(
    model: Source, seed: "Seed | None", events: int | None, workers: int | None
) -> tuple[Line, Replications]:
    line = load(model)
    if not isinstance(line, Line):
        raise UsageError(f"allocate takes a model of the kind 'line', not '{line.kind}'; use `size` for one buffer")
    events = _EVENTS if events is None else whole("events", events, _FEWEST_EVENTS)
    _limits.enforce(events, _limits.EVENTS, "events")
    return line, Replications(checked_seed(seed), _CHECK, _PATHS, events, workers)


def _amount(name: str, value: Any) -> float:
    with suppress(TypeError, ValueError):
        if not isinstance(value, bool) and (float(value) == 0 or _limits.SMALLEST < float(value) < _limits.LARGEST):
            return float(value)
    raise UsageError(f"{name} must be a finite number, 0 or more, not {value!r:.40}")


def _shares_of(line: Line, total: float, shares: Array, search: Replications, *, polished: bool) -> Array:
    shares = best_shares(line, total, shares, search, _STEPS)
    if polished and len(shares) >= _MANY_BUFFERS:
        return best_shares(line, total, shares, search._replace(events=_POLISH_FACTOR * search.events), _POLISH_STEPS)
    return shares


def _least_room(
    line: Line, target: float, shares: Array, search: Replications, scale: Replications
) -> tuple[float, Array]:
    """Return the least total that reaches the target, and its shares."""
    rates = line.isolated_rates
    if target >= rates.min():
        raise UsageError(
            f"no room gives a throughput of {target:g}: the best possible is {rates.min():.6g}, which is what "
            f"{line.machine_names[rates.argmin()]} makes alone, and it takes unlimited room to reach that"
        )
    rigid = line.replace(buffers=0)
    if exact := _exactly_solved(rigid):
        without_room = exact.throughput
    else:
        (paths,) = scale.throughputs([rigid])
        without_room = paths.mean() - margin_of(paths)
    if without_room >= target:
        return 0.0, shares

    total = float(rates.min() * line.mean_downtimes[1:].sum())  # each buffer covers one repair
    if exact and len(shares) == 1:
        return _rounded_up(_exact_total(line, target, total)), shares
    total = least_total(line, target, total, shares, search, surely=False)
    for is_last in (False, True):  # two rounds are enough, since the best shares change slowly with the total
        shares = _shares_of(line, total, shares, search, polished=is_last)
        total = least_total(line, target, total, shares, scale if is_last else search, surely=is_last)
    return _rounded_up(total), shares


def _exactly_solved(line: Line) -> Solution | None:
    try:
        solution = solve(line)
    except SolverError:
        return None
    return None if solution.approximate else solution


def _exact_total(line: Line, target: float, total: float) -> float:
    from scipy.optimize import brentq

    def surplus(room: float) -> float:
        return float(solve(line.replace(buffers=room)).throughput - target)

    while surplus(total) < 0:
        total *= 2
    return float(brentq(surplus, 0, total, xtol=_limits.SMALLEST, rtol=1e-10))


def _rounded_up(total: float) -> float:
    places = _DIGITS - math.floor(math.log10(total))
    return round(math.ceil(total * 10.0**places) / 10.0**places, places)


def _rounded(total: float, shares: Array) -> Array:
    """Return short sizes that add up to the total. Rounding their running sums keeps each within one last digit."""
    if total == 0:
        return np.zeros(len(shares))
    places = _DIGITS - 1 - math.floor(math.log10(total / len(shares)))
    ends = np.minimum(np.round(np.cumsum(shares) * total, places), total)
    sizes = np.round(np.diff(ends, prepend=0), places)
    largest = sizes.argmax()
    sizes[largest] = float(f"{total - np.delete(sizes, largest).sum():.12g}")
    return np.asarray(sizes)


def _checked(line: Line, sizes: Array, total: float, target: float | None, check: Replications) -> Allocation:
    """The bottleneck's output is taken, since the others' include what large buffers still gain or lose."""
    model = line.replace(buffers=sizes)
    designs = [model, line.replace(buffers=total / len(sizes)), line]
    distinct = list(dict.fromkeys(designs))
    outputs = check.outputs(distinct)
    best, equal, given = outputs[[distinct.index(each) for each in designs], :, line.isolated_rates.argmin()]
    mean, margin = float(best.mean()), margin_of(best)
    most = float(line.isolated_rates.min())  # which an estimate may pass by chance
    warnings = []
    if (unsettled := float(np.ptp(outputs[0].mean(0)))) > max(margin, _SETTLED * mean):
        warnings.append(
            f"the machines' outputs still differ by {unsettled / mean:.1%}, so the runs are too short for buffers this "
            "large, and their sizes may not be the best; give more events"
        )
    if target is not None and mean + margin < target:
        warnings.append("the check falls short of the target; give more events")
    if sizes is not line.buffers and (equal - best).mean() > margin_of(equal - best):
        warnings.append("equal buffers did better in the check, so the search was too short; give more events")
    return Allocation(
        model=model,
        total=total,
        throughput=min(mean, most),
        interval=(min(mean - margin, most), min(mean + margin, most)),
        equal_throughput=min(float(equal.mean()), most),
        given_throughput=min(float(given.mean()), most),
        target=target,
        seed=check.seed,
        events=check.events,
        warnings=tuple(warnings),
    )
