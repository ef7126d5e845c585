"""Self-contained HTML pages. Jinja escapes all text, and a page's own policy forbids scripts and requests."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import jinja2
import numpy as np

import fluidq
from fluidq._types import FilePath
from fluidq.analytic import METHODS
from fluidq.compare import Campaign, Result, label
from fluidq.files import csv_text, json_text, write_atomically
from fluidq.measures import MEASURES
from fluidq.models import Model
from fluidq.plan import Sizing
from fluidq.report import _images, _plots, _sizing, words

if TYPE_CHECKING:
    import pandas as pd

_ROWS, _CELLS, _TEXT = 600, 12, 200  # the most that a page shows
_ATTACHED = 300_000  # characters


def write(
    subject: "Result | Campaign | Sizing | pd.DataFrame | Mapping[str, Result]",
    path: FilePath,
    *,
    command: str | None = None,
) -> Path:
    """Write the page of a validation, a fuzz run or a sweep; or an index of results, given by their pages' file names.

    `command` is shown as the way to reproduce it.
    """
    if isinstance(subject, Result):
        template, facts = "result", _of_result(subject, command)
    elif isinstance(subject, Campaign):
        template, facts = "fuzz", _of_campaign(subject)
    elif isinstance(subject, Sizing):
        template, facts = "sizing", _sizing.facts(subject)
    elif isinstance(subject, Mapping):
        template, facts = "index", {"results": subject, "counts": Counter(each.verdict for each in subject.values())}
    else:
        template, facts = "sweep", _of_sweep(subject)
    page = (
        _environment()
        .get_template(f"{template}.html")
        .render({"command": command, "version": fluidq.__version__} | facts)
    )
    return write_atomically(path, page)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fluidq.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": words.number, "percent": words.percent, "label": label, "address": quote}
    environment.globals |= {
        "MEASURES": MEASURES,
        "ROWS": _ROWS,
        "name_of": lambda model: (model.name or f"A {model.kind} model")[:_TEXT],
    }
    return environment


def _attached(text: str, kind: str) -> str | None:
    return _images.data_address(text, kind) if len(text) <= _ATTACHED else None


def _of_result(result: Result, command: str | None) -> dict[str, Any]:
    options = {"seed": result.seed, "events": result.events, "alpha": result.alpha, "engine": result.engine}
    if command is None and result.method in METHODS:
        flags = " ".join(f"--{key} {value}" for key, value in (options | {"method": result.method}).items())
        command = f"fluidq validate model.json {flags}"
    elif command is None:
        command = f'fluidq.validate("model.json", solution=..., {", ".join(f"{k}={v!r}" for k, v in options.items())})'
    checks = sorted(
        result.checks,
        key=lambda each: ("disagree", "agree", "not tested").index(each.status.replace("applicable", "tested")),
    )
    # Where some tails were tested, the figures of the others would show only noise.
    telling = {each.measure for each in checks if each.point >= 0 and each.p_value >= 0} or set(MEASURES)
    return {
        "result": result,
        "meaning": words.meaning(result),
        "checks": [each for each in checks if each.status != "not applicable"],
        "absent": [each for each in checks if each.status == "not applicable"],
        "overview": _images.overview(result) if result.worst else None,
        "path": _images.path(result),
        "tails": {name: _images.tail(result, name) for name in _plots.with_tails(result) if name in telling},
        "csv": _images.data_address(csv_text(result.checks), "text/csv"),
        "command": command,
        **_of_model(result.model),
    }


def _of_model(model: Model) -> dict[str, Any]:
    keys = model.to_keys()
    rows = [row for key in ("kind", *keys) if key != "name" and key in keys for row in _rows(key, keys.pop(key))]
    numbers = sum(size for _, _, size in rows)
    return {
        "keys": rows[:60],
        "more_keys": len(rows) - 60,
        "file": _attached(json_text(model.to_dict()), "application/json") if numbers < 10_000 else None,
    }


def _rows(key: str, value: Any) -> Iterator[tuple[str, list[list[str]], int]]:
    """Yield each key's path, the first of its cells as a grid of text, and how many cells it has."""
    if isinstance(value, dict) and all(np.isscalar(each) for each in value.values()):
        yield key, [[", ".join(f"{name} = {words.number(each, 10)}" for name, each in value.items())]], len(value)
    elif isinstance(value, dict) or (isinstance(value, list) and value and isinstance(value[0], dict)):
        for name, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _rows(f"{key}.{name}", each)
    else:
        grid = np.atleast_2d(value if isinstance(value, np.ndarray) else np.array(value, dtype=object))
        cells = [
            [words.number(each, 10 if grid.size == 1 else 6)[:_TEXT] for each in row[:_CELLS].tolist()]
            for row in grid[:_CELLS]
        ]
        cells = [row + ["\u2026"] * (grid.shape[1] > _CELLS) for row in cells] + [["\u22ee"]] * (len(grid) > _CELLS)
        yield key, cells, grid.size


def _of_campaign(campaign: Campaign) -> dict[str, Any]:
    frame = campaign.to_frame()
    covered = {
        key: Counter(word for each in frame[key] for word in each.split(", ") if word) for key in ("traits", "methods")
    }
    return {
        "campaign": campaign,
        "models": len(frame),
        "checks": int(frame.checks.sum()),
        "outcomes": [*frame.outcome.value_counts().index],
        "by_kind": {kind: Counter(rows.outcome) for kind, rows in frame.groupby("kind")},
        "refusals": Counter(frame.reason[frame.outcome == "refused"]).most_common(10),
        "csv": _attached(csv_text(frame), "text/csv"),
        **covered,
        **(_of_model(campaign.failure.model) if campaign.failure else {}),
    }


def _of_sweep(frame: "pd.DataFrame") -> dict[str, Any]:
    facts = _plots.sweep_facts(frame)
    thinned = frame if len(frame) <= 2000 else frame.sample(2000, random_state=0).sort_index()
    return {
        "facts": facts,
        "figures": {
            name: _images.sweep(thinned, name)
            for name in facts["measures"]
            if frame.filter(like=name).notna().any(axis=None)
        },
        "columns": list(frame.columns),
        "rows": frame.head(_ROWS // 2).to_numpy(object).tolist(),
        "counts": Counter(frame.status),
        "csv": _attached(csv_text(frame), "text/csv"),
    }
