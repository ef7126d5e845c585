"""The test of a share of busy periods, when these come in a few clusters.

Successive periods are nearly independent even if the level is slow to forget: it is the long ones that make it so. The
periods are counted as fewer independent trials, by the spread of the batches that hold any and by how few those are
(Korn and Graubard, Survey Methodology, 1998).
"""

import numpy as np
from scipy import special

from fluidq.inference.statistics._binomial import Count, binomial_test
from fluidq.inference.statistics._terms import TOO_FEW_PERIODS, Hypothesis, Outcome
from fluidq.simulate import Series


def cluster_test(series: Series, hypothesis: Hypothesis, level: float) -> Outcome:
    """Test a hypothesis on the share of the periods (`weights`) that lie in a tail (`totals`)."""
    filled = series.weights > 0
    freedom = int(filled.sum()) - 1
    share = series.estimate
    if freedom < 1 or not 0 < share < 1:
        return Outcome(p_value=1.0, weak=TOO_FEW_PERIODS)
    periods = series.weights[filled]
    surplus = series.totals[filled] - share * periods
    variance_of_one = np.sum(surplus**2 / periods) / freedom
    design_effect = max(variance_of_one / (share * (1 - share)), 1.0)
    doubt_of_the_variance = (special.stdtrit(freedom, level / 2) / special.ndtri(level / 2)) ** 2
    trials = float(periods.sum() / design_effect / doubt_of_the_variance)
    outcome = binomial_test(Count(trials, hits=share * trials), hypothesis, level)
    return outcome._replace(weak=TOO_FEW_PERIODS) if outcome.weak else outcome
