"""How the samplers split their work."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, TypeVar

from fluidq.simulate._workers import each_result

T = TypeVar("T")

BATCHES = 256
UNITS = 8
PILOT_EVENTS = 100_000
FEWEST_PATHS = 4  # independent ones in a batch, and so a thousand in all
TOO_SLOW = "importance sampling needs more events: the buffer seldom empties, or the climb is long"
TOO_SELDOM = "overflows come from states that importance sampling meets too seldom"


def in_units(
    play: Callable[..., T], arguments: tuple[Any, ...], workers: int | None, executor: Executor | None
) -> list[T]:
    """Return `play(*arguments, unit)` for each unit, in their order. It ticks once for each batch."""
    tasks = {unit: (*arguments, unit) for unit in range(UNITS)}
    results = dict(each_result(play, tasks, workers, executor, "Sampling rare events", BATCHES))
    return [results[unit] for unit in range(UNITS)]


def most_events(events: int) -> int:
    """Return the events after which one batch of a run of so many is given up. Far more than its share is allowed."""
    return 50 * events // BATCHES + PILOT_EVENTS
