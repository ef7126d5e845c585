"""The engineer's questions about a production line: where to put the room, and what else would help."""

from fluidq.plan.line._advice import Advice, advice_for
from fluidq.plan.line._allocate import Allocation, allocate, as_given

__all__ = ["Advice", "Allocation", "advice_for", "allocate", "as_given"]
