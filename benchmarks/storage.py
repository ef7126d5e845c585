"""One replay of an hourly year beside `sim_operation` of Microgrids.py, and the time of a sizing and its trade-off.

It needs `pip install microgrids`. The year is made up. Times are the least of many, in seconds of the processor.
"""

import time
import timeit

import microgrids
import numpy as np
import pandas as pd

import fluidq
from benchmarks._common import header, row
from fluidq.plan.record import trade_of

BATTERY = 5000.0  # kWh, and as many kW in and out
LOSS_FACTOR = 0.05  # Microgrids.py loses this share of the power, both ways


def made_up_year():
    rng = np.random.default_rng(0)
    hours = np.arange(8760)
    summer = -np.cos(2 * np.pi * hours / 8760)
    daylight = np.maximum(0.25 * summer - np.cos(2 * np.pi * hours / 24), 0)
    sun = 2500 * daylight * np.repeat(rng.uniform(0.2, 1, 365), 24)
    wind = 900 * np.minimum(np.repeat(rng.weibull(2, 1460), 6) ** 3 / 2, 1)
    return sun + wind, (770 - 200 * summer) * rng.lognormal(0, 0.15, 8760)


def theirs(supply, load):
    generator = microgrids.DispatchableGenerator(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
    battery = microgrids.Battery(BATTERY, 0.0, 0.0, 15.0, 3000.0, loss_factor=LOSS_FACTOR)
    sources = {"all": microgrids.WindPower(1.0, supply, 0.0, 0.0, 25.0)}
    return microgrids.Microgrid(microgrids.Project(), load, generator, battery, sources)


def ours(supply, load):
    times = pd.date_range("2023-01-01", periods=len(load), freq="h")
    return fluidq.Recorded(
        supply=pd.Series(supply, times, name="supply (kW)"),
        demand=pd.Series(load, times, name="load (kW)"),
        buffer=f"{BATTERY} kWh",
        efficiency=[1 - LOSS_FACTOR, 1 / (1 + LOSS_FACTOR)],
        max_charge=BATTERY,
        max_discharge=BATTERY,
        start={"level": "empty"},
    )


def seconds(work, number):
    work()
    return min(timeit.repeat(work, timer=time.process_time, number=number, repeat=7)) / number


def main():
    year = made_up_year()
    grid, model = theirs(*year), ours(*year)
    peer = seconds(lambda: microgrids.sim_operation(grid), 3)
    own = seconds(lambda: fluidq.solve(model).shortfall_fraction, 200)
    header("one hourly year", "ms", "share unmet")
    row("Microgrids.py, `sim_operation`", f"{1e3 * peer:.3g}", f"{microgrids.sim_operation(grid).shed_rate:.12f}")
    row("fluidq, `solve`", f"{1e3 * own:.3g}", f"{fluidq.solve(model).shortfall_fraction:.12f}")
    print(f"\nfluidq is {peer / own:.0f} times as fast.\n")

    repeating = model.replace(start=None)
    header("the year repeating", "target", "s, one size", "s, a trade-off of 51 sizes")
    for measure, target in (("shortfall_fraction", 0.05), ("failed_steps", 0.05), ("shortfall_fraction", 0)):
        sizing = fluidq.size(repeating, "buffer", measure, target)
        one = seconds(lambda: fluidq.size(repeating, "buffer", measure, target), 1)  # noqa: B023
        curve = seconds(lambda: trade_of(sizing), 1)  # noqa: B023
        row(measure, target, f"{one:.2g}", f"{curve:.2g}")


if __name__ == "__main__":
    main()
