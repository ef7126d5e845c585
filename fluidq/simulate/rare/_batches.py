"""How the samplers split their work."""

BATCHES = 256
UNITS = 8
PILOT_EVENTS = 100_000
TOO_SLOW = "importance sampling needs more events: the buffer seldom empties, or the climb is long"
TOO_SELDOM = "overflows come from states that importance sampling meets too seldom"


def most_events(events: int) -> int:
    """Return the events after which one batch of a run of so many is given up. Far more than its share is allowed."""
    return 50 * events // BATCHES + PILOT_EVENTS
