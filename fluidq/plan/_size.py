"""`size`: the least buffer or capacity that meets a target."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from fluidq import _limits
from fluidq._errors import UnstableError, UsageError, suggest
from fluidq.analytic import solve
from fluidq.compare import Result, validate
from fluidq.compare.claims import Claim, ClaimTable
from fluidq.models import Draft, Model, Source
from fluidq.plan._quantities import Quantity, real_key

_ACCURACY = 5e-7
_LOSSES, _TAILS = ("loss_fraction", "p_full", "loss_rate"), ("level", "delay")


@dataclass(frozen=True)
class Sizing:
    """The least `value` of `vary` at which `measure` is at most `target`, and what that `model` `achieved`."""

    value: float
    vary: str
    measure: str
    target: float
    achieved: float
    model: Model

    def validate(self, **options: Any) -> Result:
        """Test the achieved value by simulation. The options are those of `fluidq.validate`."""
        quantity = Quantity.named(self.measure)
        claim = Claim(quantity.measure, quantity.statistic, quantity.point, *quantity.of(solve(self.model)))
        return validate(self.model, solution=ClaimTable("the sized value", [claim]), **options)

    def __str__(self) -> str:
        return f"{self.vary} = {self.value:.12g} gives {self.measure} = {self.achieved:.7g} (target {self.target:g})"


def size(model: Source, vary: str, measure: str, target: float) -> Sizing:
    """Find the least "buffer" or "capacity" at which a measure is at most `target`, to a relative 1e-6, from above.

    `measure` is "loss_fraction", "p_full", "loss_rate", or for a capacity a tail such as "level>5" or "delay>0.02".
    For a buffer, "level" asks for the level that an infinite buffer passes with the probability `target`.
    """
    draft, quantity, vary = Draft(model), Quantity.named(measure), vary.strip().lower()
    _check(vary, quantity, target)
    key = real_key(draft, vary)
    if quantity.measure == "level" and vary == "buffer":
        if key != "buffer":
            raise UsageError("a qbd has no infinite buffer; size it for p_full or loss_fraction")
        solution = solve(draft.build({"buffer": math.inf}))
        level = _shortened(float(solution.level.isf(target)))
        achieved = float(solution.level.sf(level))
        return Sizing(level, vary, str(Quantity("level", level)), target, achieved, solution.model)
    if vary == "capacity" and quantity.measure in _LOSSES and draft.build({key: 1e99}).top == math.inf:
        raise UsageError("the buffer is infinite, so nothing is lost; give the model a buffer, or size for a tail")
    seen: dict[float, float] = {}

    def measured(x: float) -> float:
        if x not in seen:
            seen[x] = math.inf
            with suppress(UnstableError):
                seen[x] = sum(quantity.of(solve(draft.build({key: x}))))
        return seen[x]

    given = draft.keys.get(key)
    start = float(given) if isinstance(given, int | float) and 1e-60 < given < 1e60 else 1.0
    value = _least(measured, target, start, key)
    if value is None:
        best, drift = min(seen.values()), solve(draft.build({key: max(seen)})).drift
        cause = f" The drift is {drift:.6g} > 0: in overload, the excess is lost whatever the buffer." * (drift > 0)
        raise UsageError(f"no {vary} brings {quantity} down to {target:g}; the best possible is {best:.6g}.{cause}")
    sized = draft.build({key: value})
    return Sizing(value, vary, str(quantity), target, quantity.of(solve(sized)).value, sized)


def _check(vary: str, quantity: Quantity, target: float) -> None:
    if vary not in ("buffer", "capacity"):
        raise UsageError(f"cannot size '{vary}'; {suggest(vary, ('buffer', 'capacity'))}")
    if quantity.measure not in _LOSSES + _TAILS:
        raise UsageError(f"cannot size for {quantity.measure}; choose from {', '.join(_LOSSES + _TAILS)}")
    if not 1e-250 <= target < (math.inf if quantity.measure == "loss_rate" else 1):
        raise UsageError(
            f"the target must be above 0 (1e-250 at least) and, for a probability, below 1, not {target:g}"
        )
    if quantity.measure in _TAILS and vary == "capacity" and quantity.statistic != "sf":
        raise UsageError(f"give the point of the tail, as in {quantity.measure}>5")
    if quantity.measure in _TAILS and vary == "buffer" and str(quantity) != "level":
        raise UsageError(
            f"the tail of {quantity.measure} only grows with the buffer, so the least buffer is 0; vary the "
            "capacity, or give 'level' without a point for the level that an infinite buffer seldom passes"
        )


def _least(measured: Callable[[float], float], target: float, start: float, key: str) -> float | None:
    """Keep a value that fails and one that meets the target, and close the gap. None if nothing meets it."""
    from scipy.optimize import brentq

    whole = key == "top_level"
    least, most = (1, _limits.TOP_LEVEL) if whole else (start * 1e-30, start * 1e30)
    if key != "capacity" and key != "output_rates" and measured(int(whole)) <= target:
        return int(whole)
    bracket = [0.0, math.inf]

    def excess(x: float) -> float:
        x = round(x) if whole else x
        if bracket[0] < x < bracket[1]:
            bracket[measured(x) <= target] = x
        return min(math.log(max(measured(x), 1e-300) / target), 700.0)

    x, factor = start, 2.0
    while excess(x) > -math.inf and not (bracket[0] and bracket[1] < math.inf):
        if bracket[0] >= most or bracket[1] <= least:
            return least if bracket[1] <= least else None
        x, factor = min(max(x * factor if bracket[0] else x / factor, least), most), factor**1.5
    if not whole:
        brentq(
            lambda y: excess(math.exp(y)),
            math.log(bracket[0]) - 1e-12,
            math.log(bracket[1]) + 1e-12,
            xtol=_ACCURACY / 4,
            disp=False,
        )
    while bracket[1] - bracket[0] > (1 if whole else _ACCURACY * bracket[0]):
        excess((bracket[0] + bracket[1]) / 2)
    return bracket[1] if whole or measured(_shortened(bracket[1])) > target else _shortened(bracket[1])


def _shortened(x: float) -> float:
    """Round up to eight digits, so that the answer can be typed as it is printed."""
    return float(f"{x * (1 + 6e-8):.8g}")
