"""Rule 1: the tests of one value against one sample. They know nothing of models."""

from fluidq.inference.statistics._batch_means import batch_means_test, is_filled
from fluidq.inference.statistics._batches import cluster_share, correlation, most_correlation
from fluidq.inference.statistics._binomial import Count, binomial_test
from fluidq.inference.statistics._clusters import cluster_test
from fluidq.inference.statistics._terms import TOO_FEW, Hypothesis, Outcome

__all__ = [
    "TOO_FEW",
    "Count",
    "Hypothesis",
    "Outcome",
    "batch_means_test",
    "binomial_test",
    "cluster_share",
    "cluster_test",
    "correlation",
    "is_filled",
    "most_correlation",
]
