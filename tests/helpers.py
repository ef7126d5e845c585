"""Models and assertions that several tests share."""

import numpy as np

import fluidq
from benchmarks._common import example

__all__ = ["DURATIONS", "KINDS", "LOPSIDED", "assert_close", "assert_mean", "example", "exponential", "two_states"]


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


def two_states(**keys):
    """Falls at 1 for a mean time of 1, and rises at 1 for a mean time of 1/2: P(level > x) = 2/3 exp(-x)."""
    return fluidq.MarkovFluid(**{"generator": [[0, 1], [2, 0]], "rates": [-1, 1]} | keys)


# No symmetry: two rising states, three falling ones and a flat one, interleaved, at unequal speeds.
LOPSIDED = fluidq.MarkovFluid(
    generator=[
        [0, 0.3, 2.0, 0.2, 0.5, 0.1],
        [1.5, 0, 0.1, 0.9, 0.2, 0.3],
        [0.2, 0.1, 0, 0.6, 1.4, 0.8],
        [0.9, 0.4, 0.3, 0, 0.1, 1.1],
        [0.1, 2.2, 0.3, 0.5, 0, 0.7],
        [0.6, 0.2, 1.3, 0.1, 0.4, 0],
    ],
    rates=[1.7, -0.6, -2.0, 0, 0.8, -1.1],
    buffer=1.2,
)

DURATIONS = [
    exponential(0.8),
    {"dist": "exponential", "rate": 1.25},
    {"dist": "erlang", "shape": 3, "mean": 0.8},
    {"dist": "hyperexponential", "probs": [0.75, 0.25], "means": [0.4, 2.0]},
    {"dist": "phase_type", "alpha": [0.6, 0.4], "subgenerator": [[-2, 1], [0, -1.25]]},
    {"dist": "deterministic", "value": 0.8},
    {"dist": "uniform", "low": 0.3, "high": 1.3},
    {"dist": "gamma", "shape": 0.7, "mean": 0.8},
    {"dist": "weibull", "shape": 1.6, "mean": 0.8},
    {"dist": "lognormal", "mean": 0.8, "cv": 0.9},
    {"dist": "pareto", "shape": 4.5, "mean": 0.8},
    {"dist": "empirical", "samples": [0.25, 0.5, 0.5, 2.0]},
]

KINDS = {
    "markov": example("zero-rates-finite"),
    "markov, infinite": example("zero-rates-infinite"),
    "empty_generator": two_states(empty_generator=[[0, 0.3], [2, 0]], buffer=2),
    "on_off": fluidq.OnOff(
        capacity=2,
        buffer=1,
        sources=[
            {"count": 2, "peak_rate": 1, "on": DURATIONS[2], "off": exponential(1.5)},
            {"peak_rate": 1.5, "on": exponential(0.5), "off": DURATIONS[3]},
        ],
    ),
    "queue_fed": fluidq.QueueFed(
        arrival_rate=1, service=DURATIONS[4], servers=2, places=4, rate_per_server=1, capacity=1.3, buffer=2
    ),
    "block_chain": example("batches", buffer=3),
    "mountain": example("two-machines"),
    "qbd": example("saturated-qbd", top_level=6),
}


def assert_close(got, wanted, rtol=1e-9, atol=0.0):
    np.testing.assert_allclose(got, wanted, rtol=rtol, atol=atol, equal_nan=False)


def assert_mean(samples, wanted, batches=40, sharp=0.05):
    """The mean along the first axis is within five standard errors, taken from long batches, and is sharp enough."""
    samples, wanted = np.asarray(samples, dtype=float), np.asarray(wanted)
    means = np.array([part.mean(0) for part in np.array_split(samples, batches)])
    error = means.std(0, ddof=1) / batches**0.5 + 1 / len(samples)
    assert np.all(np.abs(means.mean(0) - wanted) <= 5 * error), (means.mean(0), wanted, error)
    assert error.max() < sharp * np.abs(wanted).max()
