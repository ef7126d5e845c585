"""`validate`: solve, simulate, and give one verdict."""

import math
import platform
from collections.abc import Mapping
from concurrent.futures import Executor
from functools import cache, partial
from importlib import metadata
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

import fluidq
from fluidq import simulate
from fluidq._errors import FluidqError, UsageError, suggest
from fluidq._quantities import Quantity
from fluidq._types import FilePath
from fluidq.analytic import Solution, solve
from fluidq.compare._headline import detectable_errors
from fluidq.compare._judge import Judge, Terms
from fluidq.compare._methods import cross_check
from fluidq.compare._result import Result
from fluidq.compare._verdict import verdict_of
from fluidq.compare.claims import REFUSALS, RELATIONS, Attributes, Claim, Claims, ClaimTable, Grid, Solved, read_claims
from fluidq.inference import Inference
from fluidq.measures import MEASURES
from fluidq.models import Feature, Model, Source, load

if TYPE_CHECKING:
    import pandas as pd

# The seconds that solving one distribution may take. A long run, or a user's claim, justifies more.
_QUICK, _THOROUGH = 0.4, 2.5
_LONG = 2e7  # events
_LEAST_ALPHA = 1e-12
_COUNTED = ("var", "std", "moment", "laplace", "joint_sf", "joint_cdf")
_MOST_COUNTED = 40  # as each slows the run; the rest are left to fluidq's solution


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
    atol: float = 0.0,
    relation: str = "equal",
    points: Mapping[str, ArrayLike] | None = None,
    path: "pd.DataFrame | FilePath | None" = None,
) -> Result:
    """Test a solution against a simulation. If both are right, "disagree" has a probability of at most `alpha`.

    The solution is fluidq's own, by `method` and `tol`, unless `solution` is given: an object with some of the measures
    as attributes, or the name of a table of claimed values. Its claims also fail if they differ from fluidq's own
    answers by more than a relative `rtol`; `inf` leaves the verdict to the simulation. A difference of `atol` is always
    allowed. With a `relation` of "upper" or "lower" the claims are bounds. A claimed function is tested over its whole
    range, or only at the `points` given for "level", say, or for "level.laplace".

    `path` takes the place of the simulation: a table with the `time` and `level` at each corner of a path from another
    simulator. The other arguments are those of `simulate.run`.
    """
    model = load(model)
    terms = _checked(Terms(alpha, rtol, atol, relation))
    if solution is not None and (method or tol):
        raise UsageError("method and tol choose fluidq's own solution, so they do not go with another one")
    if solution is None and relation != "equal":
        raise UsageError("relation says that your claims are bounds, so it needs a solution or a table of claims")
    if path is not None and (events or checkpoint or engine != "compiled"):
        raise UsageError("a path takes the place of the simulation, so events, engine and checkpoint do not go with it")
    simulate.checked_events(events, engine)  # the engine's name must be one, even where it is not used
    if Feature.RECORD in model.features:
        engine = "simpy"  # the solution is the compiled replay
    events = simulate.checked_events(events, engine)

    is_long = events >= _LONG and path is None
    solved = solve(model, method=method, tol=tol) if solution is None else None
    claims = _claims_from(solved or solution, model, _THOROUGH if is_long else _QUICK, is_ours=solved is not None)
    own = _own_solution(model) if not claims.ours and rtol < math.inf else None
    grid = Grid(model, points, own, engine)
    _check_points(grid, claims)
    listed = claims.listed(grid)
    if own is None:
        listed = [each for claim in listed for each in claim.for_a_run(relation)]
    is_table = isinstance(claims, ClaimTable)
    counted: dict[str, Any] = {"quantities": _to_count(listed, grid, is_table=is_table)}
    if is_table and not (checkpoint and Path(checkpoint).exists()):
        counted["points"] = {}  # a table needs none of the pilot's, and a resumed run keeps those that it has
    result = partial(
        Result,
        model=model,
        method=claims.label,
        alpha=alpha,
        versions=_versions(),
        rtol=math.nan if claims.ours else float(rtol),
        atol=float(atol),
        relation=relation,
        approximate=claims.approximate,
        _solved=claims if isinstance(claims, Solved) else None,
    )
    if path is None:
        options: dict[str, Any] = {"workers": workers, "executor": executor, "checkpoint": checkpoint}
        run = simulate.run(model, seed=seed, events=events, engine=engine, **counted, **options)
    else:
        try:
            run = simulate.read_path(model, path, seed=seed, **counted)
        except simulate.ImpossiblePath as error:
            return _refuted(result, f"The model cannot make this path: {error}.")

    inference = Inference(run, workers, executor)
    findings = Judge(claims, grid, inference, terms).findings(listed)
    others = tuple(cross_check(solved, run, thorough=is_long)) if solved and path is None else ()
    verdict = verdict_of(findings, others, claims, inference)
    return result(
        verdict=verdict.word,
        reason=verdict.reason,
        threshold=findings.threshold,
        seed=run.seed,
        events=run.events,
        engine=run.engine,
        detectable=min(detectable_errors(findings.checks, model), default=math.nan),
        events_needed=verdict.events_needed,
        checks=tuple(findings.checks),
        method_checks=others,
        details=_details(solved),
        control_checks=tuple(findings.control_checks),
    )


def _refuted(result: "partial[Result]", reason: str) -> Result:
    """Return the result for a path that needs no test."""
    nothing: dict[str, Any] = {"threshold": math.nan, "detectable": math.nan, "events_needed": None, "details": {}}
    return result("disagree", reason, seed=0, events=0, engine="path", checks=(), method_checks=(), **nothing)


def check_tolerances(rtol: float, atol: float) -> None:
    """Refuse an `rtol` or an `atol` that is not a number in its range."""
    if not isinstance(rtol, Real) or not rtol >= 0:
        raise UsageError(f"rtol must be 0 or more, or inf to leave the verdict to the simulation, not {rtol!r:.40}")
    if not isinstance(atol, Real) or not 0 <= float(atol) < math.inf:
        raise UsageError(f"atol must be finite, and 0 or more, not {atol!r:.40}")


def _checked(terms: Terms) -> Terms:
    alpha, rtol, atol, relation = terms
    if not _LEAST_ALPHA <= alpha < 1:
        raise UsageError(f"alpha must be at least {_LEAST_ALPHA:g} and less than 1, not {alpha}")
    check_tolerances(rtol, atol)
    if not isinstance(relation, str) or relation not in RELATIONS:
        raise UsageError(f"unknown relation {relation!r:.40}; {suggest(str(relation), RELATIONS)}")
    return terms


def _check_points(grid: Grid, claims: Claims) -> None:
    if grid.named and isinstance(claims, ClaimTable):
        raise UsageError("points say where to test a claimed function; a table has a point in each of its rows")
    for measure, _ in grid.named:
        if measure not in claims.measures:
            raise UsageError(f"points: the solution has no '{measure}'; {suggest(measure, claims.measures)}")


def _claims_from(solution: Any, model: Model, seconds: float, *, is_ours: bool) -> Claims:
    if isinstance(solution, Claims):
        return solution
    if isinstance(solution, Solution):
        is_ours = is_ours or (solution.model == model and solution.method == solve(model).method)
        return Solved(solution, seconds, ours=is_ours)
    if isinstance(solution, str | PathLike):
        return read_claims(Path(solution), model)
    claims = Attributes(solution, model)
    if not claims.measures:
        reasons = "; ".join(claims.unread) or ", ".join(MEASURES)
        raise UsageError(f"the solution has none of the measures of this model as attributes: {reasons}")
    return claims


def _own_solution(model: Model) -> Solved | None:
    """Return fluidq's solution, if there is an exact one to hold claims against."""
    try:
        solution = solve(model)
    except REFUSALS:
        return None
    return None if solution.approximate else Solved(solution, _THOROUGH)


def _to_count(listed: list[Claim], grid: Grid, *, is_table: bool) -> list[Quantity]:
    """Return the claimed moments, transforms, laws by state and tails; but no tails over a law's whole range."""
    claimed = dict.fromkeys(claim.quantity for claim in listed if not claim.missing)
    present = [each for each in claimed if not grid.model.why_not(each.measure)]
    tails = [each for each in present if each.functional == "sf" and each.point < math.inf]
    chosen = [each for each in tails if is_table or grid.names(each.measure) or grid.own is None]
    return chosen + [each for each in present if each.functional in _COUNTED][:_MOST_COUNTED]


def _details(solution: Solution | None) -> dict[str, Any]:
    try:
        return {key: np.asarray(value).item() for key, value in solution.details.items()} if solution else {}
    except FluidqError:
        return {}


@cache
def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "simpy")}
    return {"fluidq": fluidq.__version__, "python": platform.python_version(), **packages}
