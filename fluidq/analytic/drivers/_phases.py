"""The phase-type form of a duration, where it has one."""

from typing import NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._chains import off_diagonal
from fluidq._types import Array
from fluidq.analytic.drivers._listing import NotCoveredError
from fluidq.models import durations


class Phases(NamedTuple):
    """The chance of starting in each phase, the rates between phases, and the rates of ending."""

    alpha: Array
    off: Array
    exits: Array


def phases_of(law: durations.Law) -> Phases | None:
    """Return the phases of a duration, or None if it is not of phase type."""
    match law:
        case durations.Exponential() | durations.Weibull(shape=1):
            return _in_series(1, law.expectation)
        case durations.Erlang() | durations.Gamma() if float(law.shape).is_integer() and law.shape <= _limits.PHASES:
            return _in_series(int(law.shape), law.mean)
        case durations.Hyperexponential():
            used = law.probs > 0
            return Phases(law.probs[used], np.zeros((used.sum(),) * 2), 1 / law.means[used])
        case durations.PhaseType():
            return Phases(law.alpha, off_diagonal(law.subgenerator), law.exits)
    return None


def required_phases(law: durations.Law, key: str) -> Phases:
    """Return the phases of the duration at `key`, or raise NotCoveredError."""
    if (phases := phases_of(law)) is None:
        raise NotCoveredError(f"it needs phase-type durations, and '{key}' is {law.dist}")
    return phases


def _in_series(count: int, mean: float) -> Phases:
    unit = np.eye(count)
    return Phases(alpha=unit[0], off=np.eye(count, k=1) * count / mean, exits=unit[-1] * count / mean)
