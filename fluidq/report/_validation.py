"""The page of one validation."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from fluidq.compare import Check, Result
from fluidq.files import csv_text
from fluidq.measures import measure_of, part_of
from fluidq.models import Feature
from fluidq.report import _line, _model_table, words
from fluidq.report._fan import draw_fan, fan_of
from fluidq.report._images import HALF, LEFT_MARGIN, data_address, image
from fluidq.report._paths import draw_path, round_the_highest
from fluidq.report._residuals import draw_overview, draw_residuals
from fluidq.report._tails import draw_tail, tail_checks, with_tails
from fluidq.simulate import sample_path

_PATH_EVENTS = 4000
_MOST_ROWS = 600  # and tails, so that the page stays under about 2 MB
_MOST_TAILS = 24
_MOST_TABLES = 12  # with more parts, those of a group share a table
# Features that have figures of their own. Each function returns the facts for the template that it names.
_SECTIONS: dict[Feature, Callable[[Result], dict[str, Any]]] = {Feature.MACHINES: _line.section}
_NAMES_MARGIN = 1.45  # inches, for the longest name of a measure
_STATUSES = ("disagree", "agree", "not tested")


def facts(result: Result, command: str | None) -> dict[str, Any]:
    """Return what the template `result.html` shows."""
    checks = [check for status in _STATUSES for check in result.checks if check.status == status]
    own = _own_section(result)
    return {
        "result": result,
        "meaning": words.meaning(result),
        "is_users": words.is_of_users_claims(result),
        "is_compared": any(not math.isnan(check.solved) for check in checks),
        "sample": words.sample_of(result),
        "is_drawn": not words.is_replay(result),
        "parts": _by_part(result, checks[:_MOST_ROWS]),
        "left_out": len(checks[_MOST_ROWS:]),
        "status_of": words.status_of,
        "measured_error": words.measured_error,
        "own": own,
        "absent": [check for check in result.checks if check.status == "not applicable"],
        "overview": image(HALF, _NAMES_MARGIN, partial(draw_overview, result)) if result.worst else None,
        "fan": _fan(result) if result.model.horizon and not own else None,
        "path": None if result.model.horizon or own else _path(result),
        "tails": {name: _tail(result, name) for name in _worth_drawing(result)[:_MOST_TAILS]},
        "csv": data_address(csv_text(result.checks), "text/csv") if checks else None,
        "command": command or _command(result),
        **_model_table.facts(result.model),
    }


def _own_section(result: Result) -> dict[str, Any] | None:
    sections = [section for feature, section in _SECTIONS.items() if feature in result.model.features]
    return sections[0](result) if sections and result.checks else None


def _by_part(result: Result, checks: list[Check]) -> dict[str, list[Check]]:
    """Return the checks under the title of their part, which is empty for the whole system."""
    titles = {"": ""}
    parts = result.model.parts
    is_crowded = sum(map(len, parts.values())) > _MOST_TABLES
    for group, names in parts.items():
        for index, name in enumerate(names):
            titles[f"{group}.{index}"] = group if is_crowded else f"{group}.{index}" + (f": {name}" if name else "")
    tables: dict[str, list[Check]] = {title: [] for title in titles.values()}
    for check in checks:
        tables[titles[part_of(check.measure)]].append(check)
    return {title: rows for title, rows in tables.items() if rows}


def _worth_drawing(result: Result) -> list[str]:
    """Leave out tails that would show only noise, or only one point, if there are better. Passage times come first."""
    names = with_tails(result)
    tested = {check.measure for check in result.checks if check.statistic == "sf" and check.status != "not tested"}
    telling = [name for name in names if name in tested] or names
    curves = [name for name in telling if len({check.point for check in tail_checks(result, name)}) > 1] or telling
    return sorted(curves, key=lambda name: measure_of(name).is_passage_time, reverse=True)


def _tail(result: Result, measure: str) -> str:
    return image(HALF, LEFT_MARGIN, partial(draw_tail, result, measure), partial(draw_residuals, result, measure))


def _fan(result: Result) -> str:
    return image(HALF, LEFT_MARGIN, partial(draw_fan, result, fan_of(result)))


def _path(result: Result) -> str:
    engine = "compiled" if result.engine == "path" else result.engine
    path = sample_path(result.model, seed=result.seed, events=_PATH_EVENTS, engine=engine)
    return image(HALF, LEFT_MARGIN, lambda ax: draw_path(path, ax, round_the_highest(path)))


def _command(result: Result) -> str:
    """How to repeat a validation that was run from Python."""
    options = {"seed": result.seed, "events": result.events, "alpha": result.alpha, "engine": result.engine}
    if result.engine == "path":
        options = {"path": "path.csv", "alpha": result.alpha}
    if result.atol:
        options["atol"] = result.atol
    if result.relation != "equal":
        options["relation"] = result.relation
    if not words.is_of_users_claims(result):
        flags = " ".join(f"--{key} {value}" for key, value in options.items())
        return f"fluidq validate model.json {flags} --method {result.method}"
    arguments = ", ".join(f"{key}={value!r}" for key, value in options.items())
    if result.rtol >= 0:
        arguments += f', rtol=float("{result.rtol:g}")'
    return f'fluidq.validate("model.json", solution=..., {arguments})'
