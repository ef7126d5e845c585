"""Whether a run can be trusted: what it may have missed, and whether it was long enough.

Each tuned number says what it guards against, and the regime of `benchmarks/ablation.py` that fails without it.
"""

from fluidq.compare.guards._blind_spots import has_heavy_tail
from fluidq.compare.guards._guards import Guards, Shortfall, rounded_up, unusable

__all__ = ["Guards", "Shortfall", "has_heavy_tail", "rounded_up", "unusable"]
