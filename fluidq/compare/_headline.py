"""What a verdict's reason says of its checks: how sharp they were, what they left out, and how each part fared."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from fluidq._quantities import Quantity
from fluidq.compare._check import Check, quantity_of
from fluidq.compare._judge import SIMULATED_ONLY
from fluidq.measures import part_of
from fluidq.models import Model

_MOST_NAMED = 20
_FEW_PARTS, _MOST_PARTS = 3, 6  # that are told one by one
_LEAST_PLAIN_PERCENT = 1e-6  # a smaller one has too many zeros to count, and gets an exponent

# The sizes of error leave out the drift, which needs no solver, and what is constant up to rounding or near its upper
# bound: there a small error means little.
_CONSTANT = 1e-11
_NEAR_THE_BOUND = 0.6


def percent(share: float) -> str:
    """Return a share as a percentage with two digits."""
    if math.isnan(share):
        return ""
    two_digits = float(f"{100 * share:.2g}")
    is_plain = _LEAST_PLAIN_PERCENT <= abs(two_digits) < 1
    return f"{two_digits:.8f}".rstrip("0") + "%" if is_plain else f"{two_digits:g}%"


def measured_error(check: Check) -> str:
    """Return the measured error of an approximation with its interval, or nothing if the check has none."""
    if math.isnan(check.measured_error):
        return ""
    error, low, high = map(percent, (check.measured_error, check.measured_error_low, check.measured_error_high))
    return f"{error} ({low} to {high})"


def listing(names: Sequence[str], separator: str = ", ") -> str:
    """Return the first of some names, and the number of the rest."""
    rest = [f"and {len(names) - _MOST_NAMED} more"] * (len(names) > _MOST_NAMED)
    return separator.join([*names[:_MOST_NAMED], *rest])


def unjudged(passed: Sequence[Check], untested: Sequence[Check]) -> list[str]:
    """Name each measure of which nothing was judged and, of the others, each function of which nothing was."""
    measures = {check.measure for check in passed}
    functions = {(check.measure, check.statistic) for check in passed}
    names = (
        f"{check.measure}.{check.statistic}" if check.measure in measures else check.measure
        for check in untested
        if (check.measure, check.statistic) not in functions
    )
    return list(dict.fromkeys(names))


def detectable_errors(checks: Iterable[Check], model: Model) -> list[float]:
    """Return, rising, the detectable relative error of each claim that tells, or of any if none does."""
    sized = [check for check in checks if check.detectable >= 0]
    sharpest: dict[Quantity, float] = {}
    for check in [check for check in sized if _is_telling(check, model)] or sized:
        quantity = quantity_of(check)
        sharpest[quantity] = min(check.detectable, sharpest.get(quantity, math.inf))
    return sorted(sharpest.values())


def _is_telling(check: Check, model: Model) -> bool:
    if not math.isnan(check.solved):
        return check.measure != "drift"
    varies = check.standard_error > _CONSTANT * abs(check.estimate)
    _, most = quantity_of(check).bounds(model)
    return check.measure != "drift" and varies and check.estimate <= _NEAR_THE_BOUND * most


def on_power(passed: Sequence[Check], model: Model) -> str:
    """Say what errors the checks could have detected."""
    errors = detectable_errors(passed, model)
    if not errors or any(check.sampling == "replay" for check in passed):
        return ""
    typical, bluntest, sharpest = map(percent, (statistics.median(errors), errors[-1], errors[0]))
    if len(errors) == 1:
        return f"It could detect an error of {typical}."
    return f"A typical check could detect an error of {typical}, the bluntest {bluntest}, and the sharpest {sharpest}."


def on_the_approximation(checks: Sequence[Check]) -> str:
    """Give the measured error of an approximate solution's first figure."""
    check = next(filter(measured_error, checks), None)
    if check is None:
        return ""
    stated = percent(check.exact_error / check.exact) if check.exact else "0%"
    name = quantity_of(check).label
    return f"The solution is approximate: its {name} is off by {measured_error(check)}, where it states {stated}."


def by_part(checks: Sequence[Check], model: Model) -> str:
    """Say how each part of a model fared. A group is summed up if it is large, or if every check of it passed."""
    tallies: dict[str, Counter[str]] = defaultdict(Counter)
    for check in checks:
        tallies[part_of(check.measure)][SIMULATED_ONLY if check.note == SIMULATED_ONLY else check.status] += 1
    said = []
    for group, names in model.parts.items():
        members = {
            f"{group}.{index}" + (f" ({name:.40})" if name else ""): tallies[f"{group}.{index}"]
            for index, name in enumerate(names)
        }
        members = {title: tally for title, tally in members.items() if tally}
        whole = sum(members.values(), Counter[str]())
        if len(members) > (_FEW_PARTS if set(whole) == {"agree"} else _MOST_PARTS):
            members = {group: whole}
        said += [f"{title}: {_fared(tally)}" for title, tally in members.items()]
    # Every buffer has a level in the long run, unless it is unstable.
    levels = (check for check in checks if part_of(check.measure) and check.measure.endswith(".level"))
    unstable = dict.fromkeys(check.note for check in levels if check.status == "not applicable")
    return f"By part, {'; '.join([*said, *unstable])}." if said else ""


def _fared(tally: Counter[str]) -> str:
    counts = {"failed": tally["disagree"], "passed": tally["agree"], "not tested": tally["not tested"]}
    said = ", ".join(f"{count} {word}" for word, count in counts.items() if count)
    return said or (SIMULATED_ONLY if tally[SIMULATED_ONLY] else "not applicable")
