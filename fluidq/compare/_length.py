"""Whether a run was long enough for its batches to be trusted, and if not, about how long it should be."""

import math

import numpy as np

from fluidq.compare._blind_spots import BlindSpots
from fluidq.compare._statistics import correlation, most_correlation
from fluidq.simulate._run import Run

FEWEST_EVENTS = 10_000
_MOST_SWAY = 0.05


def shortfall(run: Run, spots: BlindSpots) -> tuple[str, int] | None:
    """Return why the run is too short and the events that it needs, or None."""
    watched = [each for name in ("drift", "p_empty", "p_full", "level") for each in run._series(name)]
    # A rare excursion that spans two batches is no sign of a long memory, so only what varies throughout is heard.
    common = [each for each in watched if np.mean(np.abs(each.residuals) > 0.2 * np.abs(each.residuals).mean()) > 0.5]
    steady = [each for each in common if each.statistic == "mean" or np.mean(each.totals != 0) > 0.5]
    memory = max((correlation(each, run._plan.units) for each in steady), default=0.0)
    reasons = []
    if memory > most_correlation(run._plan.units):
        reasons.append((_for_memory(run, memory), f"neighbouring batches are correlated ({min(memory, 1):.2f})"))
    if spots.share > _MOST_SWAY:
        lengths = (run.events * 2.0**k for k in range(1, 80))
        enough = next((each for each in lengths if spots.share_at(each) < _MOST_SWAY / 2), math.inf)
        reasons.append((enough, "rare or slow changes of the driver sway the result, and the run has too few of them"))
    if not reasons:
        return None
    needed, reason = max(reasons)
    return reason, rounded(needed)


def rounded(events: float) -> int:
    """Round up to one significant digit."""
    events = min(events, 1e30)
    unit = 10 ** math.floor(math.log10(events))
    return int(math.ceil(events / unit) * unit)


def _for_memory(run: Run, memory: float) -> float:
    """Batches should last five relaxation times, as the correlation shows them or, past 0.9, as diffusion does."""
    x = np.geomspace(0.01, 10, 200)
    relaxations = np.interp(-memory, -(np.expm1(-x) ** 2) / (2 * (x + np.expm1(-x))), x)
    drift = next(run._series("drift"))
    batches, needed = len(drift.weights), run.events * 5 / float(relaxations)
    if memory > 0.9 and drift.standard_error > 0:
        pull = max((drift.estimate / drift.standard_error) ** 2 - 1, 0.25 * (run.model._top == math.inf)) / 4
        walls = (np.pi * drift.standard_error * drift.weights.sum() / (run.model._top or math.inf)) ** 2 / 2
        needed = max(needed, run.events * 5 * batches / max(pull + walls, 1e-20))
    return float(needed * (2 if run.events < 5e6 <= needed else 1))  # a long run has twice as many batches
