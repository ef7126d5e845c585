"""From the rows of a trace to its rate in bins of equal width. Whatever is mended on the way is noted."""

import math
import re

import numpy as np

from fluidq import _limits
from fluidq._errors import ModelError, UsageError, suggest
from fluidq._types import Array
from fluidq.traces._trace import Trace

_KINDS = {
    "rates": "Each value is a rate per second",
    "volumes": "Each value is the volume of one interval",
    "packets": "Each row is one packet",
}


def binned(
    trace: Trace, kind: str | None, width: float | None, packet_size: float | None, notes: list[str]
) -> tuple[Array, float]:
    """Return the rate per second in each bin, and the bins' width in seconds."""
    if kind is not None and kind not in _KINDS:
        raise UsageError(f"unknown kind of values '{kind}'; {suggest(kind, _KINDS)}")
    times, values = trace.times - trace.times.min(), trace.values
    if not 1e-50 < times.max() < 1e50:
        raise ModelError(f"{trace.origin}: its times must differ, by 1e-50 to 1e50")
    if backwards := int((np.diff(times) < 0).sum()):
        order = np.argsort(times, kind="stable")
        times, values = times[order], None if values is None else values[order]
        notes.append(f"Time runs backwards at {backwards:,} rows, so the rows were sorted.")
    steps = np.diff(times)
    usual = float(np.median(steps[steps > 0]))
    regular = (
        np.mean(np.abs(steps / usual - np.round(steps / usual)) < 0.1) > 0.9
        and np.mean(np.abs(steps / usual - 1) < 0.1) >= 0.6
    )
    chosen = kind or _guess(trace, bool(regular))
    notes.append(f"{_KINDS[chosen]}{'' if kind else ' (assumed)'}.")
    if values is None and chosen != "packets":
        raise UsageError(f"{trace.origin}: has only times, so it cannot hold {chosen}")
    if packet_size and values is not None:
        raise UsageError(f"{trace.origin}: has a column of values, so it takes no packet size")
    if values is None:
        values = np.full(len(times), packet_size or 1.0)
        notes.append(f"Each packet has the size {packet_size:g}." if packet_size else "Volumes are counted in packets.")
    if blank := int(np.isnan(values).sum()):
        notes.append(f"{blank:,} rows have no value, and count as missing.")
        times, values = times[~np.isnan(values)], values[~np.isnan(values)]
    if len(times) < 2 or not values.any() or times[-1] == times[0]:
        raise ModelError(f"{trace.origin}: needs at least two rows with values at different times, not all 0")
    width = width and width / trace.unit
    if chosen == "packets":
        volumes, width = _packets(times, values, width, trace.unit, notes)
    else:
        is_rate = chosen == "rates"
        edges, volumes = (_regular if regular else _irregular)(
            times, values * (trace.unit if is_rate else 1), usual, is_rate, trace.unit, notes
        )
        volumes, width = _rebinned(edges, volumes, width or usual)
    notes.append(f"There are {len(volumes):,} bins of {width * trace.unit:.6g} s, from the first row's time.")
    if len(volumes) < 2:
        raise UsageError("the bins are as long as the whole trace; give a smaller width")
    return volumes / (width * trace.unit), width * trace.unit


def _guess(trace: Trace, regular: bool) -> str:
    if re.search(r"rate|bps|/s|per.?s|throughput|bandwidth", trace.heading):
        return "rates"
    return "packets" if trace.values is None or not regular or re.search("size|len", trace.heading) else "volumes"


def _packets(times: Array, sizes: Array, width: float | None, unit: float, notes: list[str]) -> tuple[Array, float]:
    if not width:
        wanted = times[-1] * unit * min(max(20 / len(times), 1e-6), 0.1)
        width = (
            min(
                step * 10.0 ** math.floor(math.log10(wanted))
                for step in (1, 2, 5, 10)
                if step >= 10 ** (math.log10(wanted) % 1)
            )
            / unit
        )
        notes.append("The bin width was chosen to hold some tens of packets.")
    _limits.enforce(times[-1] / width, _limits.BINS, "bins", "give a larger bin width")
    steps = np.diff(times)
    notes.append(
        f"{(steps == 0).sum():,} packets repeat the time before them, and all count. The longest gap, of "
        f"{steps.max() * unit:.6g} s, counts as a time without traffic."
    )
    return np.bincount((times / width * (1 + 1e-14) + 1e-9).astype(np.int64), sizes), width


def _regular(
    times: Array, values: Array, usual: float, is_rate: bool, unit: float, notes: list[str]
) -> tuple[Array, Array]:
    """A meter that reports at a fixed interval: each row is one interval, whatever its clock said."""
    steps = np.diff(times)
    if len(gaps := steps[steps > 1.5 * usual]):
        notes.append(
            f"Gaps: {len(gaps):,}, of up to {gaps.max() * unit:.6g} s, in place of {(gaps / usual - 1).sum():,.0f} "
            "samples. They count as not measured, so the rows on either side were joined."
        )
    if repeats := int((steps == 0).sum()):
        notes.append(f"{repeats:,} rows repeat the timestamp before them. Each was kept as an interval of its own.")
    return usual * np.arange(len(values) + 1), values * (usual if is_rate else 1)


def _irregular(
    times: Array, values: Array, usual: float, is_rate: bool, unit: float, notes: list[str]
) -> tuple[Array, Array]:
    distinct, places, counts = np.unique(times, return_inverse=True, return_counts=True)
    edges, sums = np.append(distinct, distinct[-1] + usual) - distinct[0], np.bincount(places, values)
    notes.append(
        f"The rows are unevenly spaced: each lasts until the next, "
        f"across gaps of up to {np.diff(edges).max() * unit:.6g} s."
    )
    if repeats := len(times) - len(distinct):
        notes.append(f"{repeats:,} rows repeat a timestamp, and were {'averaged' if is_rate else 'added up'}.")
    return edges, sums / counts * np.diff(edges) if is_rate else sums


def _rebinned(edges: Array, volumes: Array, width: float) -> tuple[Array, float]:
    """Spread each volume evenly, over a whole number of bins of about that width."""
    _limits.enforce(edges[-1] / width, _limits.BINS, "bins", "give a larger bin width")
    count = max(round(edges[-1] / width), 1)
    new = np.linspace(0, edges[-1], count + 1)
    if count != len(volumes) or not np.allclose(new, edges, rtol=1e-12, atol=0):
        volumes = np.maximum(np.diff(np.interp(new, edges, np.append(0, np.cumsum(volumes)))), 0)
    return volumes, float(edges[-1] / count)
