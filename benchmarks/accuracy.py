"""Relative errors of fluidq and of the peers, against a solution in 400 digits."""

import numpy as np

import fluidq
from benchmarks._common import example, header, row
from benchmarks._exact import ends_and_tail
from benchmarks._peers import peer

QUANTITIES = ("p_empty", "p_full", "level.sf")


def loaded(load, buffer=30):
    model = example("telek-example-2")
    return model.replace(rates=model.rates * np.where(model.rates > 0, load, 1), buffer=buffer)


CASES = [
    ("zero drift", loaded(1), "p_full", 0),
    ("load 1 - 1e-10", loaded(1 - 1e-10), "p_full", 0),
    ("load 1 - 1e-6", loaded(1 - 1e-6), "p_full", 0),
    ("load 0.8", loaded(0.8), "p_full", 0),
    ("load 3", loaded(3), "p_empty", 0),
    ("`bits-and-seconds`", example("bits-and-seconds"), "p_full", 0),
    ("infinite buffer, load 0.5", loaded(0.5, np.inf), "level.sf", 12),
    ("infinite buffer, load 0.5", loaded(0.5, np.inf), "level.sf", 160),
    ("infinite buffer, load 1 - 1e-5", loaded(1 - 1e-5, np.inf), "p_empty", 0),
]


def main():
    header("case", "quantity", "value", "fluidq's error", "peer's error")
    for name, model, quantity, point in CASES:
        solution, index = fluidq.solve(model), QUANTITIES.index(quantity)
        cdf, masses = peer(np.array(model.generator), np.array(model.net), model.buffer, [point])
        ours, theirs = (solution.p_empty, solution.p_full, solution.level.sf(point)), (*masses, 1 - cdf[0])
        exact = ends_and_tail(model, point)[index]
        errors = (f"{abs(each[index] / exact - 1):.0e}" for each in (ours, theirs))
        row(name, f"`{quantity}{f'({point})' * (point > 0)}`", f"{exact:.1e}", *errors)


if __name__ == "__main__":
    main()
