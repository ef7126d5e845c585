"""`fit`: a measured trace as a `markov` model, held against a replay of the trace itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from fluidq import _limits
from fluidq._arguments import whole
from fluidq._errors import UsageError
from fluidq._internal import internal
from fluidq._types import Array
from fluidq.analytic import solve
from fluidq.models import MarkovFluid
from fluidq.traces._states import chain_of
from fluidq.traces._warnings import buffer_warnings
from fluidq.traces.replay import Replay

if TYPE_CHECKING:
    from fluidq.records import Options
    from fluidq.traces._bins import Bins

_LOAD = 0.8  # of a model for which no capacity is given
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
    `warnings` says where the buffers that they need for one loss differ by more than a factor of 1.5.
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
    time_column: str | int | Sequence[str | int] | None = None,
    value_column: str | int | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Fit a chain of at most `states` states to a file, a DataFrame, a Series or an array of times and values.

    `values` is "rates", "volumes", "counter" or "packets". `bin_width` is in seconds and `capacity` in volume per
    second. `time_unit` is "ns", "us", "ms", "s", "min", "h" or "d". Columns are names, or numbers from 1, and the time
    may lie in a list of them. What is not given is read from the trace, if the data bear it out; else the error names
    the option that settles it.
    """
    from fluidq.records import Options  # the reader brings pandas, which sizing a model does not need

    for name, number in (("capacity", capacity), ("bin width", bin_width), ("packet size", packet_size)):
        if number is not None and not (
            isinstance(number, Real) and _limits.SMALLEST <= float(number) <= _limits.LARGEST
        ):
            raise UsageError(f"the {name} must be a positive number, not {number!r}")
    states = whole("states", states, 1)
    _limits.enforce(states, _limits.FITTED_STATES, "states to fit")
    options = Options(
        values=values,
        bin_width=None if bin_width is None else float(bin_width),
        time_unit=time_unit,
        packet_size=None if packet_size is None else float(packet_size),
        time_column=time_column,
        value_column=value_column,
        date_format=date_format,
        decimal=decimal,
        sheet=sheet,
    )
    notes: list[str] = []
    origin, bins = _read(trace, options, notes)
    model = _model(origin, bins, states, capacity, buffer, notes)
    replayed: dict[str, float] = {}
    predicted: dict[str, float] = {}
    warnings: list[str] = []
    if capacity is not None:
        replay = Replay(bins.rates, bins.width)
        solution = solve(model)
        for name in _COMPARED:
            if not model.why_not(name):
                replayed[name] = replay.measure(name, capacity, model.buffer)
                predicted[name] = solution.level.mean() if name == "level" else getattr(solution, name)
        warnings = buffer_warnings(model, replay, capacity, predicted.get("loss_fraction"))
    return Fit(
        model=model,
        bins=len(bins.rates),
        bin_width=bins.width,
        mean_rate=float(bins.rates.mean()),
        notes=tuple(notes),
        replayed=replayed,
        predicted=predicted,
        warnings=tuple(warnings),
        _record=Record(origin, bins.rates, bins.width, capacity, model.buffer),
    )


def _read(trace: Any, options: "Options", notes: list[str]) -> tuple[str, "Bins"]:
    from fluidq.records import read_record
    from fluidq.traces._bins import binned

    record = read_record(trace, options)
    notes += record.notes
    return record.origin, binned(record, options.bin_width)


def _model(
    origin: str, bins: "Bins", states: int, capacity: float | None, buffer: float, notes: list[str]
) -> MarkovFluid:
    chain = chain_of(bins.rates, bins.width, states)
    regimes = f", in regimes of the mean over {chain.window:,} bins" if chain.window > 1 else ""
    notes.append(f"The model has {len(chain.inflow)} states{regimes}.")
    if capacity is None:
        capacity = float(bins.rates.mean()) / _LOAD
        notes.append(f"No capacity was given, so the model has {capacity:.6g}, for a load of {_LOAD}.")
    return MarkovFluid(
        name=f"Fitted to {Path(origin).name}",
        generator=chain.switching,
        input_rates=chain.inflow,
        output_rates=capacity,
        buffer=buffer,
    )
