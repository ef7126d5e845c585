"""A long fuzz campaign, on a process for each core: [MODELS [SEED]]."""

import sys
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

import fluidq
from benchmarks._common import header, row


def main(models="2000", seed="1"):
    with ProcessPoolExecutor() as pool:
        campaign = fluidq.fuzz(int(models), seed=int(seed), executor=pool)
    frame = campaign.to_frame()
    counts = pd.crosstab(frame.kind, frame.outcome, margins=True, margins_name="all")
    header("kind", *counts)
    for kind, cells in counts.iterrows():
        row(kind, *cells)
    print(frame[~frame.outcome.isin(["agree", "inconclusive"])][["kind", "outcome", "reason"]].to_csv())
    print(campaign.failure or f"No failure in {frame.checks.sum():,} checks.")


if __name__ == "__main__":
    main(*sys.argv[1:])
