"""`validate`: solve, simulate, and give one verdict."""

import math
import platform
from collections.abc import Iterator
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
from fluidq.compare._check import Check
from fluidq.compare._methods import cross_check
from fluidq.compare._result import Result
from fluidq.compare._verdict import smallest_detectable, verdict_of
from fluidq.compare.claims import Attributes, Claim, Claims, Solved, read_claims
from fluidq.compare.evidence import MOST_RARE_CHECKS, Importance, Plain
from fluidq.measures import MEASURES
from fluidq.models import Model, Source, load
from fluidq.simulate import ROW, Run, checked_events, run as simulate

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
    run = simulate(
        model,
        seed=seed,
        events=events,
        engine=engine,
        workers=workers,
        points=claims.points,
        executor=executor,
        checkpoint=checkpoint,
    )
    listed = list(_claims_on(run, claims))
    testable = sum(not claim.missing for claim in listed)
    rare_checks = MOST_RARE_CHECKS if claims.points is None else min(MOST_RARE_CHECKS, testable)
    threshold = alpha / max(testable + rare_checks, 1)
    plain = Plain(run)
    checks = [_untested(claim, model) if claim.missing else plain.check(claim, threshold) for claim in listed]
    if engine == "compiled" and not plain.shortfall:
        checks = Importance(run, workers, executor).improved(checks, claims, threshold)
    checks.sort(key=lambda check: (list(MEASURES).index(check.measure), check.statistic == "sf", check.point))
    levels = run.plan.points[ROW["level"]]
    others = tuple(cross_check(own, levels[levels < math.inf], events >= _LONG)) if own else ()
    verdict = verdict_of(checks, others, plain.shortfall, is_table=claims.points is not None, events=events)
    return Result(
        verdict=verdict.word,
        reason=verdict.reason,
        model=model,
        method=claims.label,
        alpha=alpha,
        threshold=threshold,
        seed=run.seed,
        events=events,
        engine=engine,
        detectable=smallest_detectable(checks, model.top),
        events_needed=verdict.events_needed,
        checks=tuple(checks),
        method_checks=others,
        details=_details(own),
        versions=_versions(),
        _claims=claims,
    )


def _claims_from(solution: Any, seconds: float) -> Claims:
    if isinstance(solution, Claims):
        return solution
    if isinstance(solution, Solution):
        return Solved(solution, seconds)
    return read_claims(Path(solution)) if isinstance(solution, str | PathLike) else Attributes(solution)


def _claims_on(run: Run, claims: Claims) -> Iterator[Claim]:
    for name, measure in MEASURES.items():
        if reason := run.model.why_not(name):
            if name in claims.measures or (claims.points is None and name in run.model.vocabulary):
                yield Claim(name, measure.statistic, math.nan, math.nan, math.nan, missing=reason)
        elif name in claims.measures:
            yield from claims.summary(name)
            if points := [series.point for series in run.series(name) if series.statistic == "sf"]:
                yield from claims.tails(name, np.array(points))


def _untested(claim: Claim, model: Model) -> Check:
    status = "not applicable" if model.why_not(claim.measure) else "not tested"
    return Check(claim.measure, claim.statistic, claim.point, status=status, note=claim.missing)


def _details(solution: Solution | None) -> dict[str, Any]:
    try:
        return {key: np.asarray(value).item() for key, value in solution.details.items()} if solution else {}
    except FluidqError:
        return {}


@cache
def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "simpy")}
    return {"fluidq": fluidq.__version__, "python": platform.python_version(), **packages}
