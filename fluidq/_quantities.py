"""What is asked of a model: a part of the system, a measure, and a functional of it."""

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from fluidq._errors import UsageError
from fluidq.measures import Measure, measure_of, part_of
from fluidq.models import Feature, Model

if TYPE_CHECKING:
    from fluidq.analytic import Solution
    from fluidq.analytic.distributions import Estimate

_JUST_BELOW = 1 - 1e-11  # further than rounding moves an atom, and nearer than any answer's digits can show


class Functional(NamedTuple):
    """What makes one number of a measure. `formula` is filled with the measure X, the argument x, and indices i and j.

    `most` is the greatest value that it can have, for a measure whose own is `top`.
    """

    formula: str
    most: str  # "1", "top", "top ** x" or "none"


FUNCTIONALS: Mapping[str, Functional] = {
    "mean": Functional("mean {X}", most="top"),  # of a distribution; a measure that is a number is its own mean
    "sf": Functional("P({X} > {x})", most="1"),
    "cdf": Functional("P({X} <= {x})", most="1"),
    "at_least": Functional("P({X} >= {x})", most="1"),
    "below": Functional("P({X} < {x})", most="1"),
    "pmf": Functional("P({X} = {x})", most="1"),
    "pdf": Functional("density of {X} at {x}", most="none"),
    "ppf": Functional("{x} quantile of {X}", most="top"),
    "var": Functional("variance of {X}", most="none"),
    "std": Functional("standard deviation of {X}", most="top"),
    "moment": Functional("E {X}^{x}", most="top ** x"),
    "laplace": Functional("E exp(-{x} {X})", most="1"),
    "joint_sf": Functional("P({X} > {x}, state {i})", most="1"),
    "joint_cdf": Functional("P({X} <= {x}, state {i})", most="1"),
    "entry": Functional("{X}[{i}, {j}]", most="none"),
}
_SIDES = {">": "sf", "<=": "cdf", ">=": "at_least", "<": "below"}
_RELATIONS = {functional: relation for relation, functional in _SIDES.items()}
_NAME = re.compile(
    r"(?:p\()?(?P<measure>[^<>()]+?)"
    r"(?:\.(?P<plain>mean|var|std)(?:\(\))?|(?:(?P<relation>[<>]=?)|\.(?P<call>sf|cdf|pmf|pdf|ppf|moment|laplace)\()"
    r"(?P<at>[^()]+))?\)?"
)


class Quantity(NamedTuple):
    """One number of a model. The solvers, the runs, the checks and sizing all ask in these terms.

    `measure` is a name or, for a part, a path such as "buffers.2.level". `at` is the functional's argument: a point, an
    order, a probability or the s of a transform. `entry` is the state of a joint law, or a matrix's row and column.
    """

    measure: str
    functional: str = "mean"
    at: float | None = None
    entry: tuple[int, ...] = ()

    @classmethod
    def chance(cls, measure: str, relation: str, point: float) -> "Quantity":
        """The chance that a measure stands in a relation (">", ">=", "<" or "<=") to a point."""
        return cls(measure, _SIDES[relation], point)

    @classmethod
    def named(cls, text: str) -> "Quantity":
        """Read "p_full", "level", "level>5", "level.ppf(0.99)" or "classes.0.delay>0.05"."""
        found = _NAME.fullmatch("".join(str(text).lower().split()))
        measure = found["measure"] if found else str(text)
        declared = measure_of(measure)
        assert found is not None
        functional = _SIDES.get(found["relation"]) or found["call"] or found["plain"] or "mean"
        if declared.type == "matrix":
            raise UsageError(f"'{text}' is a matrix, and one number is needed here")
        if functional == "mean":
            return cls(measure)
        try:
            at = None if found["at"] is None else float(found["at"])
        except ValueError:
            at = math.nan
        is_allowed = at is None or 0 <= at < math.inf or (at == math.inf and declared.is_passage_time)
        if not (declared.is_distribution and is_allowed):
            raise UsageError(f"'{text}': a tail takes a distribution and a point that is 0 or more, as in level>5")
        if at == 0 and functional in ("below", "at_least"):
            raise UsageError(f"'{text}': {measure} is never below 0; write {measure}<=0 or {measure}>0")
        return cls(measure, functional, at)

    def __str__(self) -> str:
        if self.functional == "mean":
            return self.measure
        if self.is_chance:
            return f"{self.measure}{self.relation}{self.at:.14g}"
        if self.entry:
            return self.label
        return f"{self.measure}.{self.functional}" + ("" if self.at is None else f"({self.at:.14g})")

    @property
    def label(self) -> str:
        """The quantity as a formula, or in words."""
        if self.statistic == "value":
            return self.measure
        argument = "x" if self.at is None else format(self.at, ".14g")
        indices = dict(zip("ij", self.entry, strict=False))
        return FUNCTIONALS[self.functional].formula.format(X=self.measure, x=argument, **indices)

    @property
    def declared(self) -> Measure:
        """What is known of the measure, whichever part it is of."""
        return measure_of(self.measure)

    @property
    def part(self) -> str:
        """The path of the part, such as "buffers.2", or "" for the whole system."""
        return part_of(self.measure)

    @property
    def statistic(self) -> str:
        """What tables call the functional. The mean of a number is its "value"."""
        return self.declared.statistic if self.functional == "mean" else self.functional

    @property
    def point(self) -> float:
        """The argument as tables hold it, with NaN for none."""
        return math.nan if self.at is None else self.at

    @property
    def is_chance(self) -> bool:
        """Whether the quantity is the chance of one side of a point."""
        return self.functional in _RELATIONS

    @property
    def relation(self) -> str:
        """The sign between the measure and the point of a chance."""
        return _RELATIONS[self.functional]

    @property
    def is_lower_side(self) -> bool:
        return self.functional in ("cdf", "below")

    @property
    def is_from_start(self) -> bool:
        return self.declared.over == "paths"

    @property
    def cut(self) -> float:
        """The x at which a chance is P(X > x) or P(X <= x). It differs from the point by the atom there."""
        return self.point * _JUST_BELOW if self.functional in ("below", "at_least") else self.point

    def on(self, model: Model) -> "Quantity":
        """Return the quantity with its part given by index, as solutions and runs know it."""
        return self._replace(measure=model.path_of(self.measure))

    def bounds(self, model: Model) -> tuple[float, float]:
        """Return the least and the greatest value that the quantity could have."""
        declared = self.declared
        top = model.top_of(self.measure) if declared.below_top else math.inf
        # What a reflection pushes of Brownian noise was neither offered nor demanded, so it may be more than those.
        is_a_push = Feature.NOISE in model.features and declared.name in ("loss_fraction", "shortfall_fraction")
        if declared.type == "probability" and not is_a_push:
            top = 1.0
        most = {"1": 1.0, "top": top, "none": math.inf}.get(FUNCTIONALS[self.functional].most)
        return (-math.inf if declared.is_signed else 0.0), (top**self.point if most is None else most)

    def of(self, solution: "Solution") -> "Estimate":
        """Return the solved value and its error."""
        return solution.estimate(self)
