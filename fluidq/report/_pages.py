"""Self-contained HTML pages. Jinja escapes all text, and a page's own policy forbids scripts and requests."""

from collections import Counter
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import jinja2

import fluidq
from fluidq._types import FilePath
from fluidq.compare import Campaign, Result, label
from fluidq.files import csv_text, write_atomically
from fluidq.measures import measure_of
from fluidq.models import Model
from fluidq.plan import Allocation, Quantity, Sizing
from fluidq.report import _line, _model_table, _sizing, _validation, words
from fluidq.report._images import HALF, LEFT_MARGIN, data_address, image
from fluidq.report._sweeps import curves_of, draw_sweep, sweep_facts

if TYPE_CHECKING:
    import pandas as pd

# The most that a page shows or carries, so that it stays under about 2 MB.
_CHECKS = 600
_SWEEP_ROWS = 300
_SWEEP_POINTS = 2000
_SWEEP_FIGURES = 24
_REFUSALS = 10
_ATTACHED_CHARACTERS = 300_000


def write(
    subject: "Result | Campaign | Sizing | Allocation | pd.DataFrame | Mapping[str, Result]",
    path: FilePath,
    *,
    command: str | None = None,
) -> Path:
    """Write the page of a validation, a fuzz run, a sizing, an allocation or a sweep; or an index of results.

    An index takes the results by their pages' names. `command` is shown as the way to reproduce the page.
    """
    if isinstance(subject, Result):
        template, facts = "result", _validation.facts(subject, command)
    elif isinstance(subject, Campaign):
        template, facts = "fuzz", _of_campaign(subject)
    elif isinstance(subject, Sizing):
        template, facts = "sizing", _sizing.facts(subject)
    elif isinstance(subject, Allocation):
        template, facts = "allocation", _line.allocation_facts(subject)
    elif isinstance(subject, Mapping):
        template, facts = "index", {"results": subject, "counts": Counter(each.verdict for each in subject.values())}
    else:
        template, facts = "sweep", _of_sweep(subject)
    facts = {"command": command, "version": fluidq.__version__} | facts
    return write_atomically(path, _environment().get_template(f"{template}.html").render(facts))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fluidq.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": words.number,
        "percent": words.percent,
        "digits": words.digits_of,
        "remark": words.remark,
        "label": label,
        "address": quote,
    }
    environment.globals |= {"measure_of": measure_of, "ROWS": _CHECKS, "name_of": _name_of, "quantity": Quantity.named}
    return environment


def _name_of(model: Model) -> str:
    return (model.name or f"A {model.kind} model")[: words.LONGEST]


def _attached_csv(frame: "pd.DataFrame") -> str | None:
    text = csv_text(frame)
    return data_address(text, "text/csv") if len(text) <= _ATTACHED_CHARACTERS else None


def _of_campaign(campaign: Campaign) -> dict[str, Any]:
    frame = campaign.to_frame()
    facts = {
        "campaign": campaign,
        "models": len(frame),
        "checks": int(frame.checks.sum()),
        "outcomes": list(frame.outcome.value_counts().index),
        "by_kind": {kind: Counter(rows.outcome) for kind, rows in frame.groupby("kind")},
        "refusals": Counter(frame.reason[frame.outcome == "refused"]).most_common(_REFUSALS),
        "csv": _attached_csv(frame),
    }
    for column in ("traits", "methods"):
        facts[column] = Counter(word for listed in frame[column] for word in listed.split(", ") if word)
    return facts | _model_table.facts(campaign.failure.model) if campaign.failure else facts


def _of_sweep(frame: "pd.DataFrame") -> dict[str, Any]:
    facts = sweep_facts(frame)
    drawn = frame if len(frame) <= _SWEEP_POINTS else frame.sample(_SWEEP_POINTS, random_state=0).sort_index()
    names = [name for name in curves_of(frame) if frame.filter(like=name).notna().any(axis=None)]
    return {
        "facts": facts,
        "figures": {
            name: image(HALF, LEFT_MARGIN, partial(draw_sweep, drawn, name)) for name in names[:_SWEEP_FIGURES]
        },
        "columns": list(frame.columns),
        "rows": frame.head(_SWEEP_ROWS).to_numpy(object).tolist(),
        "counts": Counter(frame.status),
        "csv": _attached_csv(frame),
    }
