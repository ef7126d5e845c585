"""Limits on size, each checked before the allocation that it guards. docs/reference/limits.md lists them."""

from fluidq._errors import LimitError

STATES = 5_000
DENSIFIED_STATES = 2_000  # a sparse generator with more states stays sparse
SPARSE_STATES = 1_000_000
REGIMES = 100
LISTED_ENTRIES = 50_000_000  # states times phases, and moves, in the list of a driver
FILL = 150_000_000  # entries of all the sparse factors that `projection` holds at once, at 20 bytes each
FACTOR_WORK = 50_000_000_000  # multiplications for one sparse factorisation
BASIS = 1_500  # vectors that `projection` may use
CUT_STATES = 4_000
SLAB_ENTRIES = 400_000_000  # of all the slabs of a buffer with regimes or a start, at 8 bytes each
WAITING_STATES = 2_000  # of a priority class that waits behind other queues
NULLSPACE_STATES = 1_000
SERIES_WORK = 30_000_000_000
PHASES = 1_000
SOURCES = 1_000_000
SERVERS = 100_000
LISTED_LEVELS = 2_000
TOP_LEVEL = 100_000_000
SAMPLES = 10_000_000
NESTING = 16
MODEL_BYTES = 512 * 2**20
TABLE_BYTES = 2 * 2**30
TRACE_ROWS = 50_000_000
SWITCHES = 10_000_000  # of a pump in one replay, which then takes a few tenths of a second
FITTED_STATES = 200
BINS = 50_000_000
SWEEP_POINTS = 100_000
POINTS = 200
PATH_EVENTS = 20_000_000
EVENTS = 10**13
SMALLEST, LARGEST = 1e-100, 1e100


def enforce(amount: float, limit: int, what: str, advice: str = "") -> None:
    """Raise LimitError if `amount` of `what` is more than `limit`."""
    if amount > limit:
        shown = f"{int(amount):,}" if amount < 1e15 else "more than 1e15"
        raise LimitError(f"{shown} {what} is past the limit of {limit:,}" + (f"; {advice}" if advice else ""))
