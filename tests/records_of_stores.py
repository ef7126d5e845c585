"""Small records of stores, for the tests of the kind `recorded`."""

from pathlib import Path

import numpy as np
import pandas as pd

import fluidq

HOUR = 3600.0
DAY = 86_400.0


def rows(rates, length=1.0, **keys):
    return {"rates": list(rates), "lengths": length, **keys}


def store(net, **keys):
    """Rows of one second, with these surpluses over a demand of 10."""
    return fluidq.Recorded(supply=rows(10 + np.array(net, float)), demand=10, **keys)


def write(name, start="2023-01-01", step="h", **columns):
    """A table whose headings are the keywords, with `_kW` as " (kW)"."""
    frame = pd.DataFrame({"{} ({})".format(*key.split("_")) if "_" in key else key: columns[key] for key in columns})
    frame.insert(0, "time", pd.date_range(start, periods=len(frame), freq=step))
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    frame.to_csv(name, index=False)
    return name


def days(count, dark=()):
    """Hourly supply: 3 from 06:00 to 18:00, but 0 on the dark days. Against a demand of 1, a night takes 12."""
    supply = np.tile(np.repeat([0.0, 3.0, 3.0, 0.0], 6), (count, 1))
    supply[list(dark)] = 0
    return supply.ravel()
