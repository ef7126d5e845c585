"""The wording and number formats that the page and the terminal share."""

import math
from typing import Any

from fluidq.compare import Result


def number(value: Any, digits: int = 6) -> str:
    """Return a number in short, nothing for NaN, and anything else as it is."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return "" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def percent(share: float) -> str:
    """Return a share as a percentage with two digits."""
    return "" if math.isnan(share) else f"{float(f'{100 * share:.2g}'):g}%"


def meaning(result: Result) -> str:
    """Say what a verdict means, and what it does not."""
    if result.verdict == "disagree":
        return (
            "The solution and the simulation differ by more than chance explains. If both were right, this would "
            f"happen in at most {percent(result.alpha)} of runs."
        )
    if result.verdict == "inconclusive":
        return "The run gives too little evidence either way. This is no sign that the solution is wrong, or right."
    seen = f" The sharpest check would have caught an error of {percent(result.detectable)}; smaller ones may remain."
    return "The solution and the simulation differ by no more than chance explains." + seen * (result.detectable > 0)
