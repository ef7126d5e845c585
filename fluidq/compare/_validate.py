"""`validate`: solve, simulate, and give one verdict."""

import math
import platform
from concurrent.futures import Executor
from functools import cache
from importlib import metadata
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

import fluidq
from fluidq import _limits
from fluidq._errors import FluidqError, LimitError, SolverError, UsageError
from fluidq._types import FilePath
from fluidq.analytic import Solution, solve
from fluidq.analytic.outline import outline_of
from fluidq.compare._judge import findings_of
from fluidq.compare._methods import cross_check
from fluidq.compare._result import Result
from fluidq.compare._verdict import smallest_detectable, verdict_of
from fluidq.compare.claims import Attributes, Claims, Solved, read_claims
from fluidq.compare.evidence import Evidence
from fluidq.models import Model, Source, load
from fluidq.simulate import checked_events, run as simulate, stored_levels

# The seconds that solving one distribution may take. A long run, or a user's claim, justifies more.
_QUICK, _THOROUGH = 0.4, 2.5
_LONG = 2e7  # events
_LEAST_ALPHA = 1e-12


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
    rtol: float = 1e-3,
) -> Result:
    """Test a solution against a simulation. If both are right, "disagree" has a probability of at most `alpha`.

    The solution is fluidq's own, by `method` and `tol`, unless `solution` is given: an object with some of the measures
    as attributes, or the name of a table of claimed values. Its claims also fail if they differ from fluidq's own
    answers by more than a relative `rtol`; `inf` leaves the verdict to the simulation. The other arguments are those of
    `simulate.run`.
    """
    model = load(model)
    events = checked_events(events, engine)
    if not _LEAST_ALPHA <= alpha < 1:
        raise UsageError(f"alpha must be at least {_LEAST_ALPHA:g} and less than 1, not {alpha}")
    if not isinstance(rtol, Real) or not rtol >= 0:
        raise UsageError(f"rtol must be 0 or more, or inf to leave the verdict to the simulation, not {rtol!r:.40}")
    if solution is not None and (method or tol):
        raise UsageError("method and tol choose fluidq's own solution, so they do not go with another one")

    seconds = _THOROUGH if events >= _LONG else _QUICK
    solved = solve(model, method=method, tol=tol) if solution is None else None
    claims = Solved(solved, seconds) if solved else _claims_from(solution, model, seconds)
    is_compared = not claims.ours and rtol < math.inf
    own = _own_solution(model, claims, is_compared)
    run = simulate(
        model,
        seed=seed,
        events=events,
        engine=engine,
        workers=workers,
        points=_points_to_count(claims, model, own, checkpoint),
        executor=executor,
        checkpoint=checkpoint,
    )
    evidence = Evidence(run, own, workers, executor)
    findings = findings_of(claims, evidence, alpha, own=own if is_compared else None, rtol=rtol)
    others = tuple(cross_check(solved, run, thorough=events >= _LONG)) if solved else ()
    verdict = verdict_of(findings, others, evidence.shortfall, is_table=claims.points is not None, events=events)
    return Result(
        verdict=verdict.word,
        reason=verdict.reason,
        model=model,
        method=claims.label,
        alpha=alpha,
        threshold=findings.threshold,
        seed=run.seed,
        events=events,
        engine=engine,
        detectable=smallest_detectable(findings.checks, model.top),
        events_needed=verdict.events_needed,
        checks=tuple(findings.checks),
        method_checks=others,
        details=_details(solved),
        versions=_versions(),
        rtol=math.nan if claims.ours else float(rtol),
        control_checks=tuple(findings.control_checks),
        _solved=claims if isinstance(claims, Solved) else None,
    )


def _claims_from(solution: Any, model: Model, seconds: float) -> Claims:
    if isinstance(solution, Claims):
        return solution
    if isinstance(solution, Solution):
        is_ours = solution.model == model and solution.method == solve(model).method
        return Solved(solution, seconds, ours=is_ours)
    return read_claims(Path(solution)) if isinstance(solution, str | PathLike) else Attributes(solution)


def _own_solution(model: Model, claims: Claims, is_compared: bool) -> Solved | None:
    """Return fluidq's solution, if there is one and the comparison or the guards have a use for it."""
    if claims.ours and isinstance(claims, Solved):
        return claims
    if not (is_compared or model.reacts or model.start is not None or outline_of(model).stays):
        return None
    try:
        return Solved(solve(model), _THOROUGH)
    except (SolverError, LimitError):
        return None


def _points_to_count(
    claims: Claims, model: Model, own: Solved | None, checkpoint: FilePath | None
) -> dict[str, list[float]] | None:
    """The finite points of a table, and the regimes and levels that the guard against a second well watches."""
    if claims.points is None:
        return None
    points = {name: [point for point in at if point < math.inf] for name, at in claims.points.items()}
    if not model.why_not("regime"):
        points["regime"] = [*points.get("regime", []), *range(outline_of(model).regimes - 1)]
    levels = points.get("level", [])
    if (model.reacts or outline_of(model).stays) and len(levels) < _limits.POINTS:
        points["level"] = levels + _watched_levels(model, own, checkpoint)
    return points


def _watched_levels(model: Model, own: Solved | None, checkpoint: FilePath | None) -> list[float]:
    """The solved mean level, which lies between two wells. A resumed run keeps the levels that it began with."""
    stored = stored_levels(checkpoint, model)
    if stored is not None:
        return [float(level) for level in stored]
    if own is None or "level" not in own.measures:
        return []
    (mean,) = own.summary("level")
    return [mean.value] if 0 < mean.value < model.top else []


def _details(solution: Solution | None) -> dict[str, Any]:
    try:
        return {key: np.asarray(value).item() for key, value in solution.details.items()} if solution else {}
    except FluidqError:
        return {}


@cache
def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "simpy")}
    return {"fluidq": fluidq.__version__, "python": platform.python_version(), **packages}
