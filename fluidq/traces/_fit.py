"""`fit`: a measured trace as a `markov` model, held against a replay of the trace itself."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from fluidq import _limits
from fluidq._arguments import whole
from fluidq._errors import UnstableError, UsageError
from fluidq._internal import internal
from fluidq._types import Array
from fluidq.analytic import solve
from fluidq.models import MarkovFluid
from fluidq.traces._bins import Bins, binned
from fluidq.traces._scale import Scale
from fluidq.traces._states import chain_of
from fluidq.traces._warnings import buffer_warnings, cycle_warnings, guess_warnings
from fluidq.traces.replay import Replay

if TYPE_CHECKING:
    from fluidq.records import Record

_LOAD = 0.8  # of a model for which no capacity is given
_COMPARED = ("loss_fraction", "p_full", "level")


class Trace(NamedTuple):
    """The `measured` rows, the `rates` in the model's bins, and what `fit` was given, in bare numbers."""

    measured: "Record"
    rates: Array
    bin_width: float | None
    capacity: float | None
    buffer: float


@dataclass(frozen=True)
class Fit:
    """The fitted `model`, with rates per second, and the `notes` on what was assumed and mended.

    Given a capacity, `replayed` and `predicted` hold the losses and the mean level of the trace and of the model, and
    `warnings` says where the buffers that they need for one loss differ by more than a factor of 1.5. It also
    tells of a daily or yearly cycle, and of each guess about the trace that moves the answer.
    """

    model: MarkovFluid
    bins: int
    bin_width: float
    mean_rate: float
    notes: tuple[str, ...]
    replayed: dict[str, float]
    predicted: dict[str, float]
    warnings: tuple[str, ...]
    _record: Trace | None = field(default=None, repr=False, compare=False)

    @property
    @internal
    def record(self) -> Trace:
        """The trace itself."""
        if self._record is None:
            raise UsageError("this Fit holds no trace; make it with fluidq.fit")
        return self._record


def fit(
    trace: Any,
    *,
    capacity: float | str | None = None,
    buffer: float | str = math.inf,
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
    gaps: str | None = None,
    negatives: str | None = None,
    where: Mapping[str | int, Any] | None = None,
    unit: str | None = None,
    largest: float | None = None,
) -> Fit:
    """Fit a chain of at most `states` states to a file, a DataFrame, a Series or an array of times and values.

    `values` is "rates", "volumes", "counter" or "packets". `bin_width` is in seconds, and a `capacity` without a unit
    in volume per second. `time_unit` is "ns", "us", "ms", "s", "min", "h" or "d". Columns are names, or numbers from 1,
    and the time may lie in a list of them. `gaps` and blanks are "skip" (not measured), "hold" or "zero".
    `negatives="zero"` counts negative values as 0, and values above `largest` count as missing. `where` maps a column
    to the cell that a row must have there. `unit` overrules the heading's. What is not given is read from the trace, if
    the data bear it out; else the error names the option that settles it.
    """
    from fluidq.records import Options, read_record  # the reader brings pandas, which sizing a model does not need

    states = whole("states", states, 1)
    _limits.enforce(states, _limits.FITTED_STATES, "states to fit")
    options = Options(
        values=values,
        bin_width=bin_width,
        time_unit=time_unit,
        packet_size=packet_size,
        time_column=time_column,
        value_column=value_column,
        date_format=date_format,
        decimal=decimal,
        sheet=sheet,
        gaps=gaps,
        negatives=negatives,
        where=where,
        unit=unit,
        largest=largest,
    )
    record = read_record(trace, options)
    scale = Scale(record)
    output = None if capacity is None else scale.bare_rate(capacity)
    bin_width = None if bin_width is None else float(bin_width)
    bins = binned(record, bin_width)
    serve = "The model is fitted to" if bin_width is None else "The trace is put in"
    notes = [*record.notes, f"{serve} {len(bins.rates):,} bins of {bins.width:.6g} s, from the first row's time."]
    try:
        model = _model(record, bins, states, output, scale.bare_volume(buffer), notes)
    except UnstableError as error:  # which may be for a guess of the reader
        raise UnstableError(
            " ".join([f"{error}.", *guess_warnings(record, bin_width, None)]).removesuffix(".")
        ) from None
    replayed: dict[str, float] = {}
    predicted: dict[str, float] = {}
    warnings = scale.doubts_about(capacity) + guess_warnings(record, bin_width, output)
    if output is not None:
        replay = Replay.of(record, bin_width)
        solution = solve(model)
        for name in _COMPARED:
            if not model.why_not(name):
                replayed[name] = replay.measure(name, output, model.buffer)
                predicted[name] = solution.level.mean() if name == "level" else getattr(solution, name)
        warnings += buffer_warnings(model, replay, output, predicted.get("loss_fraction"), scale)
    warnings += cycle_warnings(record)
    return Fit(
        model=model,
        bins=len(bins.rates),
        bin_width=bins.width,
        mean_rate=record.mean_rate if bin_width is None else float(bins.rates.mean()),
        notes=tuple(notes),
        replayed=replayed,
        predicted=predicted,
        warnings=tuple(warnings),
        _record=Trace(record, bins.rates, bin_width, output, model.buffer),
    )


def _model(
    record: "Record", bins: Bins, states: int, capacity: float | None, buffer: float, notes: list[str]
) -> MarkovFluid:
    chain = chain_of(bins.rates, bins.width, states)
    regimes = f", in regimes of the mean over {chain.window:,} bins" if chain.window > 1 else ""
    notes.append(f"The model has {len(chain.inflow)} states{regimes}.")
    if capacity is None:
        capacity = float(bins.rates.mean()) / _LOAD
        notes.append(f"No capacity was given, so the model has {capacity:.6g}, for a load of {_LOAD}.")
    return MarkovFluid(
        name=f"Fitted to {Path(record.origin).name}",
        generator=chain.switching,
        input_rates=chain.inflow,
        output_rates=capacity,
        buffer=buffer,
    )
