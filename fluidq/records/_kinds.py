"""Whether a trace's values are rates, volumes, a running total or packets: as the user says, or as the data show."""

import numpy as np

from fluidq._errors import UsageError
from fluidq._types import Array
from fluidq.records._counters import looks_like_a_counter, never_falls
from fluidq.records._human import duration
from fluidq.records._notes import Notes
from fluidq.records._spacing import EQUAL, GAP, Spacing
from fluidq.records.reading import Options, Rows

_KINDS = {
    "rates": "Each value is a rate per {per}",
    "volumes": "Each value is the volume of one interval",
    "counter": "Each value is a running total",
    "packets": "Each row is one packet",
}
MANY_GAPS = 0.25  # of the steps; a record of working days has 0.2
_USUAL_SIZE = 0.7  # several meters give this share of the times the same number of rows
_FEWEST_SIZES = 4  # of batches; copies and overlaps make only 1, 2 or 3
_FEWEST_BATCHES = 20  # fewer distinct times are more likely the work of rounding
_METERS_GRID = 60.0  # seconds; times that are all multiples of less may be those of packets, rounded


def kind_of_values(rows: Rows, spacing: Spacing, options: Options, notes: Notes) -> str:
    """Return the kind of values in rows that are in order."""
    given = options.values
    if rows.values is not None:
        kind = given or _shown(rows, rows.values, spacing, options.gaps, notes)
    elif given not in (None, "packets"):
        raise UsageError(f"{rows.origin}: has only times, so it cannot hold {given}; give --values packets")
    else:
        kind = "packets"
        steps = np.diff(rows.timeline.seconds)
        ticks = len(steps) >= _FEWEST_BATCHES and np.allclose(steps, spacing.interval, rtol=EQUAL, atol=0)
        if ticks and not (given or options.packet_size):  # more likely a meter, whose values were lost
            raise UsageError(
                f"{rows.origin}: has evenly spaced times, and no values; if each row is one packet, give --values "
                "packets"
            )
    per = duration(rows.meaning.per).removeprefix("1 ") if rows.meaning.per != 1 else "second"
    said = _KINDS[kind].format(per=per)
    if given:
        notes.append(f"{said}.")
    elif kind in ("rates", "counter"):
        notes.append(f"{said} (assumed from '{rows.meaning.basis:.60}').")
    else:
        notes.append(f"{said} (assumed).")
    return kind


def _shown(rows: Rows, values: Array, spacing: Spacing, gaps: str | None, notes: Notes) -> str:
    meaning = rows.meaning
    if meaning.kind in ("rates", "packets"):
        return meaning.kind
    is_counter = looks_like_a_counter(values)
    if (is_counter and meaning.counter != "no") or (meaning.counter == "yes" and never_falls(values)):
        return "counter"
    if is_counter or meaning.counter == "yes":
        sign = (
            "the values hardly ever fall" if is_counter else f"'{meaning.basis:.40}' names a counter, yet often falls"
        )
        raise UsageError(
            f"{rows.origin}: {sign}; give --values counter if they are a running total, and else --values volumes or "
            "--values rates"
        )
    if meaning.kind == "flow":
        raise UsageError(
            f"{rows.origin}: '{meaning.basis:.40}' may be a rate or a volume; give --values rates (per second) or "
            "--values volumes (of each interval)"
        )
    steps = np.diff(rows.timeline.seconds)
    if meaning.kind == "sizes" and rows.lengths is None and gaps is None:
        if spacing.kind != "regular" or not steps.all() or has_many_gaps(steps, spacing):
            return "packets"
        notes.guess("each size is the volume of one interval", "with --values packets", values="packets")
        return "volumes"
    if rows.lengths is None and gaps is None:
        _require_no_doubt_about_gaps(rows, values, steps, spacing)
    is_a_meter = rows.lengths is not None or gaps == "hold" or (gaps is not None and grid_of(steps))
    if not is_a_meter and (spacing.kind == "scattered" or come_in_batches(steps)):
        kind, others = "packets", ["volumes"]
    elif gaps == "hold" and meaning.kind is None and spacing.kind == "scattered":
        notes.guess("each value that is held is a rate", "with --values volumes", values="volumes")
        return "rates"
    else:
        kind, others = "volumes", []
    assumed = f"each value is {'a packet, which arrives at once' if kind == 'packets' else 'the volume of an interval'}"
    for other in others + ["rates"] * (meaning.kind is None):
        notes.guess(assumed, f"with --values {other}", values=other)
    return kind


def grid_of(steps: Array) -> float | None:
    """The shortest step, if all others are multiples of it."""
    shortest = float(steps[steps > 0].min())
    return shortest if np.allclose(steps / shortest, np.round(steps / shortest), rtol=0, atol=EQUAL) else None


def has_many_gaps(steps: Array, spacing: Spacing) -> bool:
    """Whether rows are missing too often for it to be the meter's fault."""
    return bool(np.count_nonzero(steps > GAP * spacing.interval) > max(MANY_GAPS * len(steps), 2))


def come_in_batches(steps: Array) -> bool:
    """Whether the number of rows at each time varies as that of packets does, under a coarse clock."""
    if steps.all():
        return False
    sizes = np.diff(np.flatnonzero(steps), prepend=-1, append=len(steps))
    shares = np.bincount(sizes) / len(sizes)
    varies = shares.max() < _USUAL_SIZE and np.count_nonzero(shares) >= _FEWEST_SIZES
    return bool(varies and len(sizes) >= _FEWEST_BATCHES)


def _require_no_doubt_about_gaps(rows: Rows, values: Array, steps: Array, spacing: Spacing) -> None:
    """A meter that skips many intervals may have left out its zeros, or may have been down."""
    if spacing.kind == "changing" or not steps.all():
        return
    if spacing.kind == "regular":
        interval = spacing.interval
        is_doubtful = has_many_gaps(steps, spacing) and bool(values.all())
    else:
        interval = float(steps.min())
        is_on_a_grid = interval >= _METERS_GRID and np.all(steps % interval == 0)
        is_doubtful = bool(is_on_a_grid and np.mean(steps == interval) > MANY_GAPS)
    if is_doubtful:
        raise UsageError(
            f"{rows.origin}: many intervals of {duration(interval)} have no value; give --gaps zero if nothing came "
            "in them, --gaps skip if they were not measured, or, if each row came at once, --values packets "
            f"--bin-width {interval:g}"
        )
