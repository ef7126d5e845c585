"""The command `solve`."""

from typing import Any

import fluidq
from fluidq._errors import FluidqError
from fluidq.cli import _options as shared
from fluidq.cli._terminal import complain, say, say_json, say_table


def solve(
    model: shared.Model,
    method: shared.Method = None,
    tol: shared.Tol = None,
    at: shared.At = None,
    as_json: shared.Json = False,
) -> None:
    """Print a model's exact measures."""
    points = shared.numbers(at, "--at") if at else []
    solution = fluidq.solve(shared.located(model), method=method, tol=tol)
    found: dict[str, Any] = {"format": "fluidq solution", "version": 1, "method": solution.method}
    rows, errors, absent = [], {}, {}
    for name in solution.model.vocabulary:
        measure = fluidq.measures.MEASURES[name]
        if reason := solution.why_not(name):
            absent[name] = reason
            found |= {name: 0.0} if solution.model.never_loses(name) else {}
            continue
        value, errors[name] = solution.summary(name)
        rows.append(
            (
                "mean " * measure.is_distribution + name,
                value,
                f"{errors[name]:.0e}" if errors[name] >= 0 else "not computed",
            )
        )
        found[name] = {"mean": value} if measure.is_distribution else value
        if measure.is_distribution and points:
            try:
                tails, doubts = getattr(solution, name).sf(points), solution.error(name, points)
            except FluidqError as error:
                complain(f"{name}: {error}")
                continue
            found[name] |= {"at": points, "sf": tails, "error": doubts}
            rows += [
                (f"P({name} > {x:g})", float(p), f"{e:.0e}") for x, p, e in zip(points, tails, doubts, strict=True)
            ]
    if as_json:
        say_json(found | {"errors": errors, "not_applicable": absent, "details": solution.details})
        return
    details = ", ".join(f"{key.replace('_', ' ')} {value:.6g}" for key, value in solution.details.items())
    say(f"{solution.model.name or model}: by {solution.method}{f' ({details})' if details else ''}\n")
    say_table(("measure", "value", "error"), rows, 10)
    for reason in dict.fromkeys(absent.values()):
        say(f"Not applicable: {', '.join(name for name in absent if absent[name] == reason)} ({reason}).")
