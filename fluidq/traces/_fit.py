"""`fit`: a measured trace as a `markov` model, held against a replay of the trace itself."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fluidq import _limits
from fluidq._arguments import whole
from fluidq._errors import UsageError
from fluidq._internal import internal
from fluidq._types import Array
from fluidq.analytic import solve
from fluidq.models import MarkovFluid
from fluidq.simulate import ROW, TOTAL, WEIGHT, Sojourns, new_sums
from fluidq.simulate.compiled import BLOCK, Recorder
from fluidq.traces._bins import binned
from fluidq.traces._states import chain_of
from fluidq.traces._trace import read_trace

_LOAD = 0.8
_COMPARED = ("loss_fraction", "p_full", "level")


class Record(NamedTuple):
    """What a replay needs: the rate per second in each bin of `bin_width` seconds, and what `fit` was given."""

    origin: str
    rates: Array
    bin_width: float
    capacity: float | None
    buffer: float


@dataclass(frozen=True)
class Fit:
    """The fitted `model`, with rates per second, and the `notes` on what was assumed and mended.

    Given a capacity, `replayed` and `predicted` hold the losses and the mean level of the trace and of the model, and
    `warnings` says where they differ by more than a factor of two.
    """

    model: MarkovFluid
    bins: int
    bin_width: float
    mean_rate: float
    notes: tuple[str, ...]
    replayed: dict[str, float]
    predicted: dict[str, float]
    warnings: tuple[str, ...]
    _record: Record | None = field(default=None, repr=False, compare=False)

    @property
    @internal
    def record(self) -> Record:
        """The trace itself, in bins."""
        if self._record is None:
            raise UsageError("this Fit holds no trace; make it with fluidq.fit")
        return self._record


def fit(
    trace: Any,
    *,
    capacity: float | None = None,
    buffer: float = math.inf,
    states: int = 24,
    values: str | None = None,
    bin_width: float | None = None,
    time_unit: str | None = None,
    packet_size: float | None = None,
    time_column: str | int | None = None,
    value_column: str | int | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Fit a chain of at most `states` states to a file, a DataFrame or an array of times and, if it has them, values.

    `values` is "rates", "volumes" or "packets". `bin_width` is in seconds and `capacity` in volume per second.
    `time_unit` is "ns", "us", "ms", "s", "min", "h" or "d". Columns are names, or numbers from 1. The rest is guessed.
    """
    for name, number in (("capacity", capacity), ("bin width", bin_width), ("packet size", packet_size)):
        if number is not None and not _limits.SMALLEST <= number <= _limits.LARGEST:
            raise UsageError(f"the {name} must be a positive number, not {number}")
    _limits.enforce(states := whole("states", states, 1), _limits.FITTED_STATES, "states to fit")
    notes: list[str] = []
    read = read_trace(trace, (time_column, value_column), time_unit, (date_format, decimal, sheet), notes)
    rates, width = binned(read, values, bin_width, packet_size, notes)
    generator, inflow, window = chain_of(rates, width, states)
    mean = float(rates.mean())
    regimes = f", in regimes of the mean over {window:,} bins" * (window > 1)
    notes.append(f"The mean rate is {mean:.6g} per second. The model has {len(inflow)} states{regimes}.")
    if capacity is None:
        notes.append(f"No capacity was given, so the model has {mean / _LOAD:.6g}, for a load of {_LOAD}.")
    keys = {"generator": generator, "input_rates": inflow, "output_rates": capacity or mean / _LOAD, "buffer": buffer}
    model = MarkovFluid(name=f"Fitted to {Path(read.origin).name}", **keys)
    replayed, predicted = {}, {}
    if capacity is not None:
        solution, sums = solve(model), _replay(rates, width, capacity, model.buffer)
        for name in _COMPARED:
            if not model.why_not(name):
                replayed[name] = float(sums[ROW[name], TOTAL] / sums[ROW[name], WEIGHT])
                predicted[name] = solution.level.mean() if name == "level" else getattr(solution, name)
    warnings = [_warning(name, replayed[name], predicted[name]) for name in replayed]
    return Fit(
        model=model,
        bins=len(rates),
        bin_width=width,
        mean_rate=mean,
        notes=tuple(notes),
        replayed=replayed,
        predicted=predicted,
        warnings=tuple(filter(None, warnings)),
        _record=Record(read.origin, rates, width, capacity, model.buffer),
    )


def _replay(rates: Array, width: float, capacity: float, buffer: float) -> Array:
    """Run the bins through a buffer that starts empty."""
    points = np.full((len(ROW), 1), np.inf)
    recorder, sums = Recorder(buffer, 0.0, points, 0.0), new_sums(1, points)[0]
    for start in range(0, len(rates), BLOCK):
        inflow = rates[start : start + BLOCK]
        ones = np.ones(len(inflow))
        recorder.record(Sojourns(width * ones, ones, inflow - capacity, inflow, capacity * ones), sums)
    return np.asarray(sums)


def _warning(name: str, replayed: float, predicted: float) -> str:
    if max(replayed, predicted) <= 2 * min(replayed, predicted):
        return ""
    cause = "The trace may be too short to show it" if replayed == 0 else "The traffic is not well described as Markov"
    return (
        f"For {'the mean level' if name == 'level' else name} the model gives {predicted:.3g} and the replay "
        f"{replayed:.3g}: they differ by more than a factor of two. {cause}; do not size from the model alone."
    )
