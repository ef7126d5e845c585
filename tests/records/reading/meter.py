"""One meter's record, and a way to write it in many forms."""

import numpy as np
import pandas as pd

from fluidq.records import Options, read_record
from tests.helpers import assert_close

ROWS = 450  # more than the rows that show a table's layout
VOLUMES = np.random.default_rng(1).choice([60, 540, 6000, 59_820, 120_060], ROWS) + 60 * (np.arange(ROWS) % 7)
TOTALS = np.cumsum(VOLUMES)


def read(trace, **options):
    record = read_record(trace, Options(**options))
    return record.rates, record.lengths, " ".join(record.notes)


def times(seconds=60, start="2024-05-31 19:00"):
    return pd.date_range(start, periods=ROWS, freq=f"{seconds}s")


def text_of(head, row, seconds=60, start="2024-05-31 19:00", foot=""):
    """`row` is a format with the time t, the volume v, the rate r, the total c, and some ways to count time."""
    lines = []
    for i, (t, v, c) in enumerate(zip(times(seconds, start), VOLUMES, TOTALS, strict=True)):
        epoch = int(t.timestamp())
        counts = {"s": i * seconds, "epoch": epoch, "serial": epoch / 86400 + 25569, "part": epoch % 86400 / 86400}
        counts |= {"he": t.hour + 1, "slot": epoch % 86400 // seconds + 1, "end": t + pd.Timedelta(seconds=seconds)}
        counts["ticks"] = (epoch + 62_135_596_800) * 10**7
        lines.append(row.format(i=i, t=t, v=v, r=v / seconds, k=v / seconds / 1000, c=c, **counts))
    return "\n".join(filter(None, [head, *lines, foot])) + "\n"


def assert_is_the_record(trace, seconds=60, volumes=VOLUMES, **options):
    rates, width, notes = read(trace, **options)
    assert_close(width, seconds)
    assert_close(rates, volumes / seconds, 1e-7)
    return notes
