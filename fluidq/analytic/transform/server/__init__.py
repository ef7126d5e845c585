"""The busy period of an M/G/1 queue, which is the on period of the source that its one server makes."""

from fluidq.analytic.transform.server._busy_period import busy_period_of
from fluidq.analytic.transform.server._kendall import killed_busy_period

__all__ = ["busy_period_of", "killed_busy_period"]
