"""Tests of one value against one sample. They know nothing of models. docs/background/verdicts.md gives the reasons.

Each tuned number says what it guards against, and the regime of `benchmarks/ablation.py` that fails without it.
"""

from fluidq.compare.statistics._batches import correlation, lump_of, most_correlation
from fluidq.compare.statistics._binomial import Count, binomial_test
from fluidq.compare.statistics._clusters import cluster_test
from fluidq.compare.statistics._ratio import is_filled, ratio_test
from fluidq.compare.statistics._terms import Hypothesis, Outcome, Standard

__all__ = [
    "Count",
    "Hypothesis",
    "Outcome",
    "Standard",
    "binomial_test",
    "cluster_test",
    "correlation",
    "is_filled",
    "lump_of",
    "most_correlation",
    "ratio_test",
]
