"""`validate`: solve, simulate, and give one verdict."""

import math
import platform
from concurrent.futures import Executor
from functools import cache
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

import fluidq
from fluidq._errors import FluidqError, UsageError
from fluidq._types import FilePath
from fluidq.analytic import Solution, solve
from fluidq.compare import _length
from fluidq.compare._blind_spots import BlindSpots
from fluidq.compare._checks import RARE_CHECKS, bounds_of, check_of, claims_of, with_rare_events
from fluidq.compare._methods import cross_check
from fluidq.compare._result import Check, MethodCheck, Result, label
from fluidq.compare._statistics import Standard
from fluidq.compare.claims import Attributes, Claims, Solved, read_claims
from fluidq.models import Source, load
from fluidq.simulate import ROW, checked_events, run as simulate

_LONG = 2e7  # a run of so many events takes long enough to justify slower solving


def validate(
    model: Source,
    *,
    seed: int | None = None,
    alpha: float = 0.01,
    events: int | None = None,
    engine: str = "compiled",
    workers: int | None = None,
    solution: Any = None,
    method: str | None = None,
    tol: float | None = None,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
) -> Result:
    """Test a solution against a simulation. If both are right, "disagree" has a probability of at most `alpha`.

    The solution is fluidq's own, by `method` and `tol`, unless `solution` is given: an object with some of the measures
    as attributes, or the name of a table of claimed values. The other arguments are those of `simulate.run`.
    """
    model, events = load(model), checked_events(events, engine)
    if not 1e-12 <= alpha < 1:
        raise UsageError(f"alpha must be at least 1e-12 and less than 1, not {alpha}")
    if solution is not None and (method or tol):
        raise UsageError("method and tol choose fluidq's own solution, so they do not go with another one")
    own = solve(model, method=method, tol=tol) if solution is None else None
    claims = _claims_from(own or solution, 2.5 if events >= _LONG else 0.4)
    where = {"workers": workers, "executor": executor}
    run = simulate(model, seed=seed, events=events, engine=engine, points=claims.points, checkpoint=checkpoint, **where)  # type: ignore[arg-type]
    pairs = list(claims_of(claims, run))
    testable = sum(series is not None and not claim.missing for claim, series in pairs)
    threshold = alpha / max(testable + (min(RARE_CHECKS, testable) if claims.points is not None else RARE_CHECKS), 1)
    spots, memory = None, 0.0
    short: tuple[str, int] | None = "it is too short to split into batches", 20 * _length.FEWEST_EVENTS
    if events >= _length.FEWEST_EVENTS:
        spots, memory = BlindSpots(run), _length.memory_of(run)
        short = _length.shortfall(run, spots, memory)
    standard = Standard(threshold, run.plan.units, memory)
    checks = [check_of(*pair, run, spots, standard, "the run is too short" if short else "") for pair in pairs]
    if not short and engine == "compiled":
        checks = with_rare_events(checks, claims, run, threshold, workers, executor)
    levels = run.plan.points[ROW["level"]]
    others = tuple(cross_check(own, levels[levels < math.inf], events >= _LONG)) if own else ()
    verdict, reason, needed = _verdict(checks, others, short, claims.points is not None, events)
    detectable = _smallest_detectable(checks, model.top)
    facts = _details(own), _versions()
    return Result(
        verdict,
        reason,
        model,
        claims.label,
        alpha,
        threshold,
        run.seed,
        events,
        engine,
        detectable,
        needed,
        tuple(checks),
        others,
        *facts,
        _claims=claims,
    )


def _claims_from(solution: Any, seconds: float) -> Claims:
    if isinstance(solution, Claims):
        return solution
    if isinstance(solution, Solution):
        return Solved(solution, seconds)
    return read_claims(Path(solution)) if isinstance(solution, str | PathLike) else Attributes(solution)


def _verdict(
    checks: list[Check], others: tuple[MethodCheck, ...], short: tuple[str, int] | None, listed: bool, events: int
) -> tuple[str, str, int | None]:
    """A table's every row must be tested. Any other solution has far tails that no run could see."""
    failed, passed = ([each for each in checks if each.status == status] for status in ("disagree", "agree"))
    if failed:
        worst = min(failed, key=lambda each: each.p_value)
        found = f"{label(worst)} is claimed to be {worst.exact:.6g}, and the simulation gives {worst.estimate:.6g}"
        return "disagree", f"{len(failed)} of {len(failed) + len(passed)} checks failed. At worst, {found}.", None
    if clash := next((each for each in others if each.status == "disagree"), None):
        found = f"{label(clash)} is {clash.exact:.12g}, but {clash.other:.12g} by the method '{clash.method}'"
        return "disagree", f"Two methods differ by more than their stated accuracy: {found}.", None
    if short:
        return "inconclusive", f"The run is too short: {short[0]}. It needs about {short[1]:.0e} events.", short[1]
    untested = [each for each in checks if each.status == "not tested" or (listed and each.status == "not applicable")]
    # The drift needs no solver, so it cannot carry a verdict while claims on the level go untested.
    if (untested and (listed or all(each.measure == "drift" for each in passed))) or not passed:
        first = (untested or checks)[0]
        needed = _length.rounded(100 * events) if first.note.startswith("too few") else None
        advice = f" Try about {needed:.0e} events." if needed else ""
        return "inconclusive", f"There is too little evidence on {label(first)}: {first.note}.{advice}", needed
    rest = f" {len(untested)} more could not be tested." if untested else ""
    return "agree", f"{'The one check' if len(passed) == 1 else f'All {len(passed)} checks'} passed.{rest}", None


def _smallest_detectable(checks: list[Check], top: float) -> float:
    """Leave out what is constant or near its upper bound, where a small relative error means little."""
    varying = [each for each in checks if each.standard_error > 1e-11 * abs(each.estimate)]
    telling = [each for each in varying if each.estimate <= 0.6 * bounds_of(each.measure, each.statistic, top)[1]]
    for group in (telling, checks):
        if values := [each.detectable for each in group if each.detectable >= 0]:
            return min(values)
    return math.nan


def _details(solution: Solution | None) -> dict[str, Any]:
    try:
        return {key: np.asarray(value).item() for key, value in solution.details.items()} if solution else {}
    except FluidqError:
        return {}


@cache
def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "simpy")}
    return {"fluidq": fluidq.__version__, "python": platform.python_version(), **packages}
