"""One server as an on-off source: the law of its busy period, as a jump of the walk."""

from fluidq.analytic.transform.server._busy_period import busy_period_of

__all__ = ["busy_period_of"]
