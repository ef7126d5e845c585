"""Run -> estimates, tests and intervals. `validate`, `simulate`, `size` and `sweep` all judge a run here.

Only the run and the model's keys are used, so nothing under test can widen its own interval. There are five rules, each
with its sources in its file. docs/background/verdicts.md has them in words, and `benchmarks/ablation.py` shows what
fails without each.

1. `statistics`: batch means with a correction for skewness; where too little was seen for that, a test by betting.
2. `_mixing`: the batches must be nearly independent.
3. `_replications`: paths from dispersed starts must return to where the run is.
4. `_bias`: what the run may have missed gives a bias bound, which widens each interval.
5. `_samples`: under a heavy tail, a mean that has no variance is not tested.

Start reading at `_inference`.
"""

from fluidq.inference._drivers import caution
from fluidq.inference._inference import Inference, is_zero_without_a_top
from fluidq.inference._mixing import TooShort, gravest, rounded_up
from fluidq.inference._samples import Sample
from fluidq.inference._table import CONFIDENCE, judged

__all__ = [
    "CONFIDENCE",
    "Inference",
    "Sample",
    "TooShort",
    "caution",
    "gravest",
    "is_zero_without_a_top",
    "judged",
    "rounded_up",
]
