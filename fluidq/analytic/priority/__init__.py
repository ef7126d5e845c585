"""The method `priority`: each class of a link, wherever that is exact.

`_answers` says which classes those are, `_link` builds their joint driver, and `_waiting` has the mathematics of a
class that waits behind other queues, with `_descent` for the passage that its wait is.
"""

from fluidq.analytic.priority._answers import prepare

__all__ = ["prepare"]
