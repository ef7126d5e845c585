"""The laws of durations: their parameters and their means. Each side has its own module for the rest."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from fluidq import _limits
from fluidq._chains import closed_classes, fundamental_matrix, off_diagonal
from fluidq._errors import ModelError, suggest
from fluidq._types import Array
from fluidq.models import _foreign_laws
from fluidq.models._fields import (
    Count,
    Matrix,
    NonNegative,
    Positive,
    Samples,
    Vector,
    require_non_negative,
    require_shape,
)
from fluidq.models._labels import aligned
from fluidq.models._rates import CLOSE, MOST_TYPED, normalised, sums_to_one, typed_rounding
from fluidq.models._record import Record, fold_keys


class Law(Record):
    """The law of a duration."""

    dist: str

    @classmethod
    def _hint(cls, unknown: str, keys: Mapping[str, Any]) -> str:
        return _foreign_laws.hint(cls.model_fields["dist"].default, unknown, keys) or super()._hint(unknown, keys)

    @property
    def expectation(self) -> float:
        """The mean duration."""
        return float(self.__dict__["mean"])


class Exponential(Law):
    dist: str = "exponential"
    mean: Positive | None = None
    rate: Positive | None = None

    def _check(self) -> None:
        if (self.mean is None) == (self.rate is None):
            raise ModelError("an exponential duration takes exactly one of 'mean' and 'rate'")

    @property
    def expectation(self) -> float:
        return self.mean or 1 / (self.rate or 1)


class Erlang(Law):
    dist: str = "erlang"
    shape: Count
    mean: Positive

    def _check(self) -> None:
        _limits.enforce(self.shape, _limits.PHASES, "phases ('shape')", "use a gamma or a deterministic duration")


class Hyperexponential(Law):
    dist: str = "hyperexponential"
    probs: Vector
    means: Vector

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return aligned(keys, ["probs", "means"])

    def _check(self) -> None:
        self._settle("probs", _probabilities("probs", self.probs))
        require_shape("means", self.means, self.probs.shape, "one for each of 'probs'")
        if self.means.min() < _limits.SMALLEST:
            raise ModelError(f"means: must all be positive, but one is {self.means.min():g}")

    @property
    def expectation(self) -> float:
        return float(self.probs @ self.means)


class PhaseType(Law):
    dist: str = "phase_type"
    alpha: Vector
    subgenerator: Matrix

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return aligned(keys, ["subgenerator", "alpha"])

    def _check(self) -> None:
        self._settle("alpha", _probabilities("alpha", self.alpha))
        require_shape("subgenerator", self.subgenerator, self.alpha.shape * 2, "a row and column for each of 'alpha'")
        off = off_diagonal(self.subgenerator)
        require_non_negative("subgenerator", off)
        if (index := _first_gaining_row(self.subgenerator)) is not None:
            mend = "no row may sum to more than 0, and the diagonal holds minus the total rate of leaving each phase"
            if _first_gaining_row(self.subgenerator.T) is None:
                mend = (
                    "no column sums to more than 0, so it may be transposed; entry (i, j) must be the rate from phase "
                    "i to phase j, and the diagonal minus the total rate of leaving each phase"
                )
            total = self.subgenerator[index].sum()
            raise ModelError(f"subgenerator: row {index + 1} (index {index}) sums to {total:g}; {mend}")
        links = np.pad(np.column_stack([off, self.exits]), ((0, 1), (0, 0)))
        if len(closed_classes(links)) > 1:
            raise ModelError("subgenerator: some phases never end; make a row that they reach sum to less than 0")

    @property
    def exits(self) -> Array:
        """The rate at which the duration ends from each phase."""
        exits = -self.subgenerator.sum(1)
        return np.where(exits > -1e-14 * self.subgenerator.diagonal(), exits, 0.0)

    @property
    def expectation(self) -> float:
        return float((self.alpha @ fundamental_matrix(self.subgenerator, self.exits)).sum())


class Deterministic(Law):
    dist: str = "deterministic"
    value: Positive

    @property
    def expectation(self) -> float:
        return self.value


class Uniform(Law):
    dist: str = "uniform"
    low: NonNegative
    high: Positive

    def _check(self) -> None:
        if self.low >= self.high:
            raise ModelError(f"low ({self.low:g}) must be less than high ({self.high:g}); or use 'deterministic'")

    @property
    def expectation(self) -> float:
        return (self.low + self.high) / 2


class Gamma(Law):
    dist: str = "gamma"
    shape: Positive
    mean: Positive

    def _check(self) -> None:
        _require_between("shape", self.shape, 0.01, 1e8)


class Weibull(Law):
    dist: str = "weibull"
    shape: Positive
    mean: Positive

    def _check(self) -> None:
        _require_between("shape", self.shape, 0.1, 1e4)


class Lognormal(Law):
    dist: str = "lognormal"
    mean: Positive
    cv: Positive

    def _check(self) -> None:
        _require_between("cv", self.cv, 1e-4, 1e4)


class Pareto(Law):
    dist: str = "pareto"
    shape: Positive
    mean: Positive

    def _check(self) -> None:
        if self.shape <= 1:
            raise ModelError(f"shape: must be above 1 for a Pareto law to have a mean, not {self.shape:g}")
        _require_between("shape", self.shape, 1, 1e4)


class Empirical(Law):
    dist: str = "empirical"
    samples: Samples

    def _check(self) -> None:
        require_non_negative("samples", self.samples)
        if not self.samples.any():
            raise ModelError("samples: are all 0; at least one must be positive")

    @property
    def expectation(self) -> float:
        return float(self.samples.mean())


def _first_gaining_row(subgenerator: Array) -> int | None:
    """The first row whose sum is above 0 by more than its digits explain."""
    for index, row in enumerate(subgenerator):
        moving = row.sum() - row[index]
        allowed = max(CLOSE * moving, min(typed_rounding(row), MOST_TYPED * moving))
        if row.sum() > allowed:
            return index
    return None


def _require_between(key: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise ModelError(f"{key}: {value:g} is outside the limits of {low:g} and {high:g}")


def _probabilities(key: str, values: Array) -> Array:
    _limits.enforce(len(values), _limits.PHASES, f"phases ('{key}')")
    require_non_negative(key, values)
    if not sums_to_one(values):
        raise ModelError(f"{key}: sums to {values.sum():g}; it must sum to 1")
    return normalised(values)


_LAWS = {law.model_fields["dist"].default: law for law in Law.__subclasses__()}


def read_duration(value: Any) -> Law:
    """Return the law that a table of keys, or a frozen law of scipy.stats, describes."""
    if isinstance(value, Law):
        return value
    if _foreign_laws.is_frozen_law(value):
        value = _foreign_laws.keys_of_frozen(value)
    if not isinstance(value, Mapping) or "dist" not in (keys := fold_keys(value)):
        raise ModelError("must be a table with 'dist', such as { dist = \"exponential\", mean = 1.0 }")
    name = str(keys.pop("dist")).strip().lower().replace("-", "_")
    if name not in _LAWS:
        raise ModelError(f"unknown dist '{name}'; {suggest(name, _LAWS)}")
    return _LAWS[name](**keys)


Duration = Annotated[Law, PlainValidator(read_duration)]
