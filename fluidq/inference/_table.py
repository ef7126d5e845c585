"""A run's table of estimates, each with its confidence interval, and the warnings that go with them."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from fluidq._quantities import Quantity
from fluidq.inference._drivers import caution
from fluidq.inference._inference import Inference
from fluidq.inference._samples import Sample
from fluidq.simulate import Row, Run, quantity_in_table

CONFIDENCE = 0.95  # of single intervals, as `simulate`, `size` and `sweep` give them

_MISSED = (
    "the run may lack some rare transitions or long durations. The intervals allow for that, and the errors do not."
)
_BIASED = 2  # standard errors: a larger bias bound is most of an interval's width
_MATERIAL = 0.01  # of the estimate: a smaller bias bound changes no decision, and is left to the interval


class Table(NamedTuple):
    """The row of each quantity has its interval, `low` to `high`, or a `note` on why it has none."""

    quantities: list[Quantity]
    rows: list[dict[str, Any]]
    warnings: list[str]


def judged(run: Run, confidence: float = CONFIDENCE, asked: Iterable[Quantity] = ()) -> Table:
    """Judge each estimate of a run, and any other that is `asked`. One that has no test loses its standard error."""
    inference = Inference(run, confidence=confidence)
    table = Table(quantities=[], rows=[], warnings=[])
    doubts = [run.why_not(name) for name in run.model.vocabulary if name.endswith(".level")]  # an unstable part
    rows = [(quantity_in_table(row.measure, row.statistic, row.point), row) for row in run.rows]
    for each in asked:
        quantity = Quantity(each.measure, "sf", each.cut) if each.is_chance else each
        if (sample := inference.sample(quantity)).sampling == "none":
            doubts.append(f"{each} has no estimate: {sample.note}.")
        elif quantity not in dict(rows):
            figures = sample.estimate, sample.standard_error, sample.sampling
            rows.append((quantity, Row(quantity.measure, quantity.functional, quantity.point, *figures)))
    for quantity, row in rows:
        sample = inference.sample(quantity)
        if row.sampling == "controlled":
            sample = inference.controlled(quantity) or sample
        outcome = sample.interval(confidence)
        if sample.method is None:
            row = row._replace(standard_error=math.nan)
        table.quantities.append(quantity)
        table.rows.append(row._asdict() | {"low": outcome.low, "high": outcome.high, "note": outcome.weak})
        if outcome.weak and sample.too_short:
            doubts.append(f"the run is too short for standard errors: {sample.too_short}")
        elif _is_biased(sample) and quantity.functional != "sf":
            doubts.append(_MISSED)
    table.warnings.extend(dict.fromkeys(filter(None, [*doubts, caution(run.model)])))
    return table


def _is_biased(sample: Sample) -> bool:
    return sample.bias > _BIASED * sample.standard_error > 0 and sample.bias > _MATERIAL * abs(sample.estimate)
