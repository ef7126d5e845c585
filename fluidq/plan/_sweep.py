"""`sweep`: measures over a grid of one or two keys."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, suppress
from functools import partial
from itertools import islice, product
from numbers import Real
from typing import TYPE_CHECKING, Any

from fluidq import _limits
from fluidq._arguments import Seed, checked_seed
from fluidq._errors import ModelError, UnstableError, UsageError
from fluidq._progress import progress_bar
from fluidq._quantities import Quantity
from fluidq.files import parse_number
from fluidq.measures import measure_of
from fluidq.models import Model, Recorded, Source
from fluidq.plan._point import CLAIMED, DIFFERENCE, ERROR, HIGH, LOW, SIMULATED, Request, Row, row_of
from fluidq.plan._question import with_units
from fluidq.plan._variants import STAYS_FULL, Variants
from fluidq.simulate import checked_events, each_result

if TYPE_CHECKING:
    import pandas as pd

# Each of these gets a column if some point has it.
_USUAL = (
    *("drift", "p_empty", "p_full", "loss_rate", "loss_fraction", "level", "delay"),
    *("regime", "switch_rate", "throughput", "lead_time"),
    *("p_full_first", "final_level", "total_loss", "total_empty_time"),
)
_OF_A_RECORD = ("shortfall_fraction", "p_shortfall", "failed_steps")
_AT_ONCE = 64  # models held in memory


def sweep(
    model: Source,
    vary: Mapping[str, Iterable[Any]],
    measures: Sequence[str] | None = None,
    *,
    events: int | None = None,
    seed: "Seed | None" = None,
    workers: int | None = None,
    executor: Executor | None = None,
    solver: Callable[[Model], Any] | None = None,
) -> "pd.DataFrame":
    """Return a row for each combination of the values of one or two keys, such as "buffer" or "sources.0.on.mean".

    A measure is a number, a distribution (for its mean) or a chance such as "level>5" or "time_to_empty<3600". With
    `events`, each point is also simulated. A point that no method covers is simulated anyway, with the same draws as
    every other such point. `status` is "ok", "simulated", "unstable", "invalid" or "unsolved", and `note` says why.

    `solver(model)` returns a solution, as for `fuzz`. What it gives of a measure X is in the column "X claimed", and
    (claimed - solved) / solved in "X relative difference".
    """
    variants = Variants(model)
    grid = _checked(vary)
    keys = [variants.real_key(key) for key in grid]
    if len(set(keys)) < len(keys):
        raise UsageError(f"{' and '.join(grid)} are one key; vary it once")
    points = list(product(*grid.values()))
    sample = _sample(variants, keys, points)
    asked = _quantities(measures, sample)
    request = Request(
        quantities=list(asked) or _usual(sample, solver),
        are_named=bool(asked),
        seed=checked_seed(seed),
        events=None if events is None else checked_events(events, "compiled"),
        solver=solver,
    )
    rows: list[Row] = [dict(zip(grid, point, strict=True)) for point in points]
    with progress_bar("Sweeping") as show:
        for first in range(0, len(points), _AT_ONCE):
            show(first / len(points))
            tasks = {}
            for index, point in enumerate(points[first : first + _AT_ONCE], first):
                changes = dict(zip(keys, point, strict=True))
                try:
                    remark = STAYS_FULL if variants.stays_full(changes) else ""
                    tasks[index] = (variants.build(changes), request, index, remark)
                except ModelError as error:
                    status = "unstable" if isinstance(error, UnstableError) else "invalid"
                    rows[index] |= {"status": status, "note": str(error)}
            with closing(each_result(row_of, tasks, workers, executor, "Sweeping", math.inf)) as results:
                for index, row in results:
                    rows[index] |= row
    if all(row["status"] == "invalid" for row in rows):
        raise ModelError(rows[0]["note"])
    return _as_asked(_frame(rows, list(grid), request, variants.name), asked)


def _checked(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    usage = 'vary must map one or two keys to their values, as in {"buffer": [1, 2, 5]}'
    if not (isinstance(vary, Mapping) and 1 <= len(vary) <= 2):
        raise UsageError(usage)
    if any(isinstance(values, str | bytes) for values in vary.values()):
        raise UsageError(usage)
    try:
        grid = {key: list(islice(values, _limits.SWEEP_POINTS + 1)) for key, values in vary.items()}
    except TypeError:  # a single number, which NumPy may have wrapped in an array
        raise UsageError(usage) from None
    if not all(grid.values()):
        raise UsageError("each key needs at least one value")
    _limits.enforce(math.prod(map(len, grid.values())), _limits.SWEEP_POINTS, "points in a sweep")
    return grid


def _sample(variants: Variants, keys: list[str], points: list[tuple[Any, ...]]) -> Model | None:
    """Return the model of the first valid point. Refuse a derived key: one whose value changes nothing."""
    for point in points:
        changes = dict(zip(keys, point, strict=True))
        with suppress(ModelError):
            model = variants.build(changes)
            break
    else:
        return None
    for key, value in changes.items():
        number = parse_number(value) if isinstance(value, str) else value
        with suppress(ModelError):
            if isinstance(number, Real) and math.isfinite(number):
                other = 2 * float(number) or 1.0
                if variants.build(changes | {key: other}) == model:
                    raise UsageError(f"{key}: is derived from other values, so it cannot be varied; vary one of those")
    return model


def _usual(sample: Model | None, solver: Callable[[Model], Any] | None) -> list[Quantity]:
    """With a solver, any measure may be wanted. Those that it does not give are left out of the table."""
    if sample is None:
        return [Quantity(name) for name in _USUAL]
    if solver:
        return [Quantity(name) for name in sample.vocabulary]
    wanted = (*_USUAL, *(_OF_A_RECORD if "failed_steps" in sample.vocabulary else ()))
    paths = sample.vocabulary if sample.parts else wanted
    return [Quantity(path) for path in paths if measure_of(path).name in wanted]


def _quantities(measures: Sequence[str] | None, sample: Model | None) -> dict[Quantity, Quantity]:
    """Map each quantity, with its part by index, to the form in which it was asked for."""
    if measures is None:
        return {}
    named = partial(with_units, units=sample.units) if isinstance(sample, Recorded) else Quantity.named
    quantities = map(named, [measures] if isinstance(measures, str) else measures)
    return {quantity.on(sample) if sample else quantity: quantity for quantity in quantities}


def _as_asked(frame: "pd.DataFrame", asked: Mapping[Quantity, Quantity]) -> "pd.DataFrame":
    """Call parts by the names that the user gave."""
    suffixes = ("", CLAIMED, DIFFERENCE, SIMULATED, ERROR, LOW, HIGH)
    names = {f"{own}{suffix}": f"{given}{suffix}" for own, given in asked.items() for suffix in suffixes}
    frame.attrs["measures"] = [names.get(name, name) for name in frame.attrs["measures"]]
    return frame.rename(columns=names)


def _frame(rows: list[Row], keys: list[str], request: Request, name: str | None) -> "pd.DataFrame":
    import pandas as pd

    present = {column for row in rows for column in row}
    sign = CLAIMED if request.solver else ""
    names = [str(each) for each in request.quantities if request.are_named or f"{each}{sign}" in present]
    if request.solver and not any(name + CLAIMED in present for name in names):
        asked = "" if request.are_named else '; name tails and the like in measures, as "level>5"'
        notes = next((f" {row['note']}" for row in rows if row["note"]), "")
        raise UsageError(f"the solver gave none of the measures at any point{asked}.{notes}")
    has_simulated = any(row["status"] == "simulated" for row in rows)
    suffixes = ["", CLAIMED, DIFFERENCE] if request.solver else [""]
    if request.events or has_simulated:
        suffixes += [SIMULATED, ERROR]
    if has_simulated:
        suffixes += [LOW, HIGH]
    columns = [name + suffix for name in names for suffix in suffixes]
    frame = pd.DataFrame(rows).reindex(columns=[*keys, "status", *columns, "note"])
    events = request.events_in_place if has_simulated else request.events
    frame.attrs = {"vary": keys, "measures": names, "name": name, "seed": request.seed, "events": events}
    return frame
