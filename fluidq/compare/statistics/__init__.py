"""Tests of one value against one sample. They know nothing of models. docs/background/verdicts.md gives the reasons.

Each tuned number says what it guards against, and what `python -m benchmarks.ablation` finds without it.
"""

from fluidq.compare.statistics._batches import correlation, lump_of, most_correlation
from fluidq.compare.statistics._ratio import ratio_test
from fluidq.compare.statistics._terms import Hypothesis, Outcome, Standard

__all__ = ["Hypothesis", "Outcome", "Standard", "correlation", "lump_of", "most_correlation", "ratio_test"]
