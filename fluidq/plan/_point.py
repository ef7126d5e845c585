"""One point of a sweep: solved where a method covers it, and else simulated."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fluidq._errors import FluidqError, LimitError, NotApplicableError, UnstableError, UsageError
from fluidq._quantities import Quantity
from fluidq.analytic import NotCoveredError, solve
from fluidq.compare.claims import Attributes
from fluidq.inference import caution
from fluidq.measures import measure_of
from fluidq.models import Feature, Model
from fluidq.plan._observed import USUAL_EVENTS, Observation, Sampling, observe, waits_for_ever
from fluidq.simulate import tick

# The ends of the names of a quantity's further columns.
SIMULATED = " simulated"
ERROR = " standard error"
LOW = " low"
HIGH = " high"
CLAIMED = " claimed"
DIFFERENCE = " relative difference"

_RULE_OF_THREE = 3  # what was never seen in n trials has a chance below 3 / n, with 95% confidence

Row = dict[str, Any]


class Request(NamedTuple):
    """What is wanted at every point. `are_named` is false for the usual quantities, of which any may be left out."""

    quantities: list[Quantity]
    are_named: bool
    seed: int
    events: int | None
    solver: Callable[[Model], Any] | None = None

    @property
    def events_in_place(self) -> int:
        """The length of a run that stands in for a solution."""
        return self.events or USUAL_EVENTS


def row_of(model: Model, request: Request, index: int, remark: str) -> Row:
    """Return the cells of the point with this index. The `remark` starts its note."""
    tick(0)
    point = _Point(model, request)
    claimed = point.ask(request.solver) if request.solver else {}
    try:
        point.fill(index)
    except UnstableError as error:
        return {"status": "unstable", "note": str(error)}
    except LimitError as error:  # of the simulator
        point.give_up(error)
    point.compare(claimed)
    notes = dict.fromkeys(filter(None, [remark, *point.notes, *model.warnings]))
    return point.cells | {"status": point.status, "note": " ".join(notes)}


class _Point:
    def __init__(self, model: Model, request: Request) -> None:
        self.model = model
        self.request = request
        self.cells: Row = {}
        self.status = "ok"
        self.notes: list[str] = []

    def fill(self, index: int) -> None:
        wanted = self._applicable()
        if not wanted:
            return
        unsolved = self._solve(wanted)
        if unsolved:
            # The same seed at every point, so that the differences between points are not lost in noise.
            observed = self._simulate(wanted, self.request.seed, self.request.events_in_place)
            self._stand_in({quantity: observed[quantity] for quantity in unsolved if quantity in observed})
        elif self.request.events:
            # A seed for each point, so that each is a separate check of the solved curve.
            self._doubt(self._simulate(wanted, self.request.seed + index, self.request.events))

    def ask(self, solver: Callable[[Model], Any]) -> dict[Quantity, float]:
        """Return what the user's solver gives. Unless measures were named, nothing else is then wanted."""
        claimed = {}
        try:
            if (solution := solver(self.model)) is None:
                raise NotImplementedError
            claims = Attributes(solution, self.model)
            values = {quantity: claims.value_of(quantity) for quantity in self.request.quantities}
            claimed = {quantity: value for quantity, value in values.items() if value is not None}
            if claims.unread:
                self.notes.append(f"Not read: {', '.join(claims.unread)}.")
        except NotImplementedError:
            self.notes.append("The solver does not cover this point.")
        except UsageError:
            raise
        except (ArithmeticError, ValueError) as error:  # a formula may have a pole, or leave its domain, in the grid
            self.notes.append(f"The solver raised {type(error).__name__}: {error}.")
        if not self.request.are_named:
            self.request = self.request._replace(quantities=list(claimed))
        return claimed

    def compare(self, claimed: dict[Quantity, float]) -> None:
        """Put each claim beside its value, with (claimed - solved) / solved."""
        for quantity, value in claimed.items():
            solved = self.cells.setdefault(str(quantity), math.nan)
            with np.errstate(all="ignore"):
                difference = 0.0 if value == solved else float(np.float64(value - solved) / solved)
            self.cells |= {f"{quantity}{CLAIMED}": value, f"{quantity}{DIFFERENCE}": difference}

    def _applicable(self) -> list[Quantity]:
        model = self.model
        wanted = []
        reasons = []
        for quantity in self.request.quantities:
            reason = model.why_not(quantity.measure)
            if reason is None or model.never_loses(quantity.measure):
                wanted.append(quantity)
            else:
                reasons.append(f"{quantity.measure} is not applicable: {reason}")
        if not wanted or model.parts or self.request.are_named:
            self.notes += reasons[:1]
        known = (quantity.measure for quantity in self.request.quantities if quantity.measure in model.vocabulary)
        if not wanted and (not model.has_steady_state or any(map(model.is_unstable, known))):
            self.status = "unstable"
        return wanted

    def _solve(self, wanted: list[Quantity]) -> list[Quantity]:
        """Fill in what can be solved, and return what is left to a simulation."""
        try:
            solution = solve(self.model)
        except (NotCoveredError, LimitError):
            return wanted
        except UnstableError:
            raise
        except FluidqError as error:
            self.give_up(error)
            return []
        if solution.approximate:
            self.notes.append(f"The values are approximate, by {solution.method}.")
        unsolved = []
        for quantity in wanted:
            try:
                self.cells[str(quantity)] = quantity.of(solution).value
            except NotApplicableError as error:
                has_steady_state = solution.why_not("drift") is None
                if self.model.parts or (self.request.are_named and (has_steady_state or quantity.is_from_start)):
                    unsolved.append(quantity)
                else:
                    self.notes.append(str(error))
            except UnstableError:
                raise
            except FluidqError as error:
                self.give_up(error)
        return unsolved

    def give_up(self, error: FluidqError) -> None:
        self.status = "unsolved"
        self.notes.append(str(error))

    def _simulate(self, wanted: list[Quantity], seed: int, events: int) -> dict[Quantity, Observation]:
        finite = [quantity for quantity in wanted if not waits_for_ever(self.model, quantity)]
        if len(finite) < len(wanted):
            self.notes.append("A simulation cannot wait for ever.")
        observed = observe(self.model, finite, Sampling(seed, events, workers=1))
        for quantity, observation in observed.items():
            self.cells[f"{quantity}{SIMULATED}"] = observation.value
            self.cells[f"{quantity}{ERROR}"] = observation.error
            self.cells.setdefault(str(quantity), math.nan)
        return observed

    def _doubt(self, observed: dict[Quantity, Observation]) -> None:
        """Take the standard error from each estimate that the run cannot vouch for, and say why."""
        for quantity, observation in observed.items():
            if not observation.is_settled:
                self.cells[f"{quantity}{ERROR}"] = math.nan
                self.notes.append(f"The simulation gives no standard error: {observation.doubt}.")

    def _stand_in(self, observed: dict[Quantity, Observation]) -> None:
        """Put estimates in the place of solved values, but none that the run is too short for."""
        self.status = "simulated"
        self.notes.append(caution(self.model))
        solved = [quantity for quantity in self.request.quantities if self._is_solved(quantity)]
        if solved:
            self.notes.append(f"Only {', '.join(map(str, solved))} could be solved.")
        for quantity, observation in observed.items():
            if self._is_certain(quantity, observation) or _is_long_enough(quantity, observation):
                low, high = _interval(quantity, observation)
                self.cells |= {str(quantity): observation.value, f"{quantity}{LOW}": low, f"{quantity}{HIGH}": high}
                continue
            self.cells |= {f"{quantity}{SIMULATED}": math.nan, f"{quantity}{ERROR}": math.nan}
            self.notes.append(_why_no_number(quantity, observation))

    def _is_solved(self, quantity: Quantity) -> bool:
        return not math.isnan(self.cells.get(str(quantity), math.nan))

    def _is_certain(self, quantity: Quantity, observation: Observation) -> bool:
        """Whether an estimate of 0 is so because it must be, and not because the run saw too little."""
        if observation.value != 0:
            return False
        model = self.model
        top = model.top_of(quantity.measure)
        is_past_top = measure_of(quantity.measure).below_top and quantity.cut >= top
        # Without busy periods a plain buffer stays at one end for good, and there is nothing rare to miss.
        is_plain = top > 0 and model.features <= {Feature.EMPTY_GENERATOR} and not quantity.is_from_start
        never_moves = is_plain and model.why_not("busy_period") is not None
        has_no_level = top == 0 and quantity.declared.name in ("level", "delay")
        return model.never_loses(quantity.measure) or is_past_top or never_moves or has_no_level


def _is_long_enough(quantity: Quantity, observation: Observation) -> bool:
    if quantity.measure == "drift":  # it may be near 0 without anything being rare
        return observation.is_settled and math.isfinite(observation.error)
    return observation.shortfall(observation.value) <= 1


def _interval(quantity: Quantity, observation: Observation) -> tuple[float, float]:
    low, high = observation.interval()
    if not (quantity.is_chance or measure_of(quantity.measure).type == "probability"):
        return low, high
    if observation.value == 1:
        low = 1 - _RULE_OF_THREE / observation.trials
    return max(low, 0.0), min(high, 1.0)


def _why_no_number(quantity: Quantity, observation: Observation) -> str:
    if observation.is_absent:
        return f"{quantity} has no estimate: {observation.doubt}."
    if math.isnan(observation.value):
        return f"{quantity} could not be estimated: the run is too short for it, or it is infinite."
    if observation.is_hopeless:
        return f"{quantity} has no interval: {observation.doubt}."
    amount = "about" if observation.value > 0 else "at least"
    return f"{quantity} needs {amount} {observation.events_needed(observation.value):,} events."
