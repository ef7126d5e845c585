"""`sweep`: measures over a grid of one or two keys."""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from itertools import islice, product
from typing import TYPE_CHECKING, Any

from fluidq import _limits
from fluidq._arguments import checked_seed
from fluidq._errors import FluidqError, ModelError, NotApplicableError, UnstableError, UsageError
from fluidq.analytic import solve
from fluidq.models import Draft, Model, Source
from fluidq.plan._quantities import Quantity, real_key
from fluidq.simulate import checked_events, each_result, run, tick

if TYPE_CHECKING:
    import pandas as pd

SIMULATED, ERROR = " simulated", " standard error"
_USUAL = ("drift", "p_empty", "p_full", "loss_rate", "loss_fraction", "level", "delay")
_AT_ONCE = 64  # models held in memory


def sweep(
    model: Source,
    vary: Mapping[str, Iterable[Any]],
    measures: Sequence[str] | None = None,
    *,
    events: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> "pd.DataFrame":
    """Return a row for each combination of the values of one or two keys, such as "buffer" or "sources.0.on.mean".

    A measure is a number, a distribution (for its mean) or a tail such as "level>5". With `events`, each point is also
    simulated. `status` is "ok", "unstable", "invalid" or "unsolved", and `note` says why.
    """
    import pandas as pd

    draft, grid = Draft(model), _checked(vary)
    keys = [real_key(draft, key) for key in grid]
    quantities = [Quantity.named(name) for name in ([measures] if isinstance(measures, str) else measures or _USUAL)]
    count, seed = None if events is None else checked_events(events, "compiled"), checked_seed(seed)
    points = list(product(*grid.values()))
    rows: list[dict[str, Any]] = [dict(zip(grid, point, strict=True)) for point in points]
    for first in range(0, len(points), _AT_ONCE):
        tasks = {}
        for index, point in enumerate(points[first : first + _AT_ONCE], first):
            try:
                tasks[index] = draft.build(dict(zip(keys, point, strict=True))), quantities, count, seed + index
            except ModelError as error:
                rows[index] |= {
                    "status": "unstable" if isinstance(error, UnstableError) else "invalid",
                    "note": str(error),
                }
        label = f"Sweeping from point {first + 1} of {len(points)}"
        with closing(each_result(_point, tasks, workers, executor, label, math.inf)) as results:
            for index, row in results:
                rows[index] |= row
    if all(row["status"] == "invalid" for row in rows):
        raise ModelError(rows[0]["note"])
    names = [str(each) for each in dict.fromkeys(quantities) if measures or any(str(each) in row for row in rows)]
    columns = [name + suffix for name in names for suffix in (("", SIMULATED, ERROR) if count else ("",))]
    frame = pd.DataFrame(rows).reindex(columns=[*grid, "status", *columns, "note"])
    frame.attrs = {"vary": list(grid), "measures": names, "name": draft.keys.get("name"), "seed": seed, "events": count}
    return frame


def _checked(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not (
        isinstance(vary, Mapping) and 1 <= len(vary) <= 2 and all(isinstance(each, Iterable) for each in vary.values())
    ):
        raise UsageError('vary must map one or two keys to their values, as in {"buffer": [1, 2, 5]}')
    grid = {key: list(islice(values, _limits.SWEEP_POINTS + 1)) for key, values in vary.items()}
    if not all(grid.values()):
        raise UsageError("each key needs at least one value")
    _limits.enforce(math.prod(map(len, grid.values())), _limits.SWEEP_POINTS, "points in a sweep")
    return grid


def _point(model: Model, quantities: list[Quantity], events: int | None, seed: int) -> dict[str, Any]:
    tick(0)
    row: dict[str, Any] = {"status": "ok", "note": ""}
    wanted = [each for each in quantities if not model.why_not(each.measure) or model.never_loses(each.measure)]
    try:
        solution = solve(model)
        for quantity in wanted:
            try:
                row[str(quantity)] = quantity.of(solution).value
            except NotApplicableError as error:
                row["note"] = str(error)
    except UnstableError as error:
        return {"status": "unstable", "note": str(error)}
    except FluidqError as error:
        row |= {"status": "unsolved", "note": str(error)}
    if not wanted:
        row["note"] = f"{quantities[0].measure} is not applicable: {model.why_not(quantities[0].measure)}"
    if events:
        tails = [each for each in wanted if each.statistic == "sf"]
        points = {each.measure: [other.point for other in tails if other.measure == each.measure] for each in tails}
        try:
            simulated = run(model, seed=seed, events=events, points=points, workers=1)
        except UnstableError as error:
            return {"status": "unstable", "note": str(error)}
        for quantity in wanted:
            series = next(
                each
                for each in simulated.series(quantity.measure)
                if str(Quantity(each.measure, each.point)) == str(quantity)
            )
            row |= {f"{quantity}{SIMULATED}": series.estimate, f"{quantity}{ERROR}": series.standard_error}
            row.setdefault(str(quantity), math.nan)
    return row
