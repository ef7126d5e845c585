"""Where a fitted model would size a buffer wrongly: by a cycle, by a guess of the reader, or as a replay shows.

Losses are not compared: where they fall steeply, a buffer that is nearly right loses many times too much, and where
they fall slowly, one that is far off loses about the same.
"""

from typing import TYPE_CHECKING

from fluidq._errors import LimitError, SolverError
from fluidq._search import Reading, Span, find_edge
from fluidq.analytic import solve
from fluidq.models import MarkovFluid
from fluidq.traces._scale import Scale
from fluidq.traces.replay import Replay

if TYPE_CHECKING:
    from fluidq.records import Record

_CLOSE = 1.5  # buffers within this factor agree
_USUAL_TARGETS = (1e-2, 1e-3)
_LARGEST_TARGET = 0.03  # a buffer that loses more was not sized for its loss


def guess_warnings(record: "Record", bin_width: float | None, capacity: float | None) -> list[str]:
    """Tell of the guesses that move the buffer that the trace needs or, without a capacity, its mean."""
    scale = Scale(record)
    target = _USUAL_TARGETS[-1]
    if capacity is None:
        return record.warnings(lambda each: each.mean_rate, lambda rate: f"a mean rate of {scale.rate(rate)}")
    return record.warnings(
        lambda each: Replay.of(each, bin_width).least_buffer(capacity, target),
        lambda buffer: f"a buffer of {scale.volume(buffer)} to lose a share of {target:g}",
    )


def cycle_warnings(record: "Record") -> list[str]:
    """Tell of a daily or yearly cycle."""
    from fluidq.records import cycles_in

    if not (cycles := cycles_in(record)):
        return []
    return [
        f"The trace has a {' and a '.join(cycles)} cycle, and a Markov model knows no nights or seasons. Size the "
        "trace itself, and a store from its supply and demand (fluidq size FILE --supply COLUMN --demand COLUMN)."
    ]


def buffer_warnings(
    model: MarkovFluid, replay: Replay, capacity: float, model_loss: float | None, scale: Scale
) -> list[str]:
    """Compare the buffers of model and replay: for the model's own loss if that is a target, else for usual ones."""
    from fluidq.records import finest_share

    rarest = finest_share(len(replay.rates))
    if model_loss is not None and rarest <= model_loss <= _LARGEST_TARGET:
        needs = {model_loss: model.buffer}
    else:
        targets = [target for target in _USUAL_TARGETS if target >= rarest]
        found = {target: _least_buffer(model, target, start=replay.mean_row) for target in targets}
        needs = {target: buffer for target, buffer in found.items() if buffer is not None}
    warnings = []
    for target, by_model in needs.items():
        by_replay = replay.least_buffer(capacity, target)
        larger, smaller = max(by_model, by_replay), min(by_model, by_replay)
        if larger > _CLOSE * smaller:
            factor = "two" if larger > 2 * smaller else f"{_CLOSE:g}"
            warnings.append(
                f"To lose a share of {target:.3g}, the model needs a buffer of {scale.volume(by_model)} and the replay "
                f"of the trace {scale.volume(by_replay)}: they differ by more than a factor of {factor}. Size the "
                "trace itself."
            )
    return warnings


def _least_buffer(model: MarkovFluid, target: float, start: float) -> float | None:
    """The buffer with which the model loses that share, to two digits, or None if there is none."""

    def read(buffer: float) -> Reading:
        return Reading(solve(model.replace(buffer=buffer)).loss_fraction, noise=target / 100)

    try:
        return find_edge(read, target, Span(start=start)).meets
    except (SolverError, LimitError):  # only buffers so extreme that no loss can be vouched for are left
        return None
