"""Models with jumps and noise that between them take every kind of step."""

from fluidq import MarkovFluid

THREE = [[0, 1, 0.5], [2, 0, 1], [1, 2, 0]]
TWO = [[0, 2], [1, 0]]


def jumps(direction, rates, dist="exponential", **size):
    return {"direction": direction, "rates": rates, "size": {"dist": dist, **size}}


def one_state(rate, variance=0.0, **keys):
    return MarkovFluid(generator=[[0]], rates=[rate], variances=[variance], **keys)


BOTH_WAYS = [jumps("up", [0.6, 0, 0.1], "erlang", shape=3, mean=1.5), jumps("down", 0.5, mean=0.8)]
MOVING = [jumps("up", [[1.0, 0.5], [0, 0.4]], mean=0.5), jumps("down", [[0, 0.3], [0.6, 0]], mean=0.7)]


def at_a_threshold(rates, variances, **keys):
    """State 0 has these rates and variances below and above a threshold at 1. The level can fall to 0."""
    regime = {"above": 1.0, "rates": [rates[1], -1], "variances": [variances[1], 0], "generator": [[0, 0.5], [3, 0]]}
    return MarkovFluid(
        generator=TWO,
        rates=[rates[0], -0.7 if rates[0] > variances[0] == 0 else 0.7],
        variances=[variances[0], 0],
        buffer=2.5,
        regimes=[regime],
        **keys,
    )


MODELS = {
    "both ways": MarkovFluid(generator=THREE, input_rates=[0, 1, 2], output_rates=1, buffer=4, jumps=BOTH_WAYS),
    "rules at the ends": MarkovFluid(
        generator=TWO,
        rates=[-1, 0.5],
        buffer=2,
        jumps=MOVING,
        empty_generator=[[0, 0.4], [1, 0]],
        full_generator=[[0, 1], [5, 0]],
        on_empty=[[0.5, 0.5], [0.2, 0.8]],
        on_full=[[1, 0], [0.7, 0.3]],
    ),
    "jumps through regimes": MarkovFluid(
        generator=TWO,
        rates=[-1, 1],
        buffer=3,
        jumps=MOVING,
        regimes=[{"above": 1, "rates": [-2, -0.5]}, {"above": 2, "until": 0.5, "rates": [-1, 0.3]}],
    ),
    "some states noisy": MarkovFluid(generator=THREE, rates=[-2, 0.5, 0], variances=[0, 1, 0], buffer=2),
    "noise and jumps": MarkovFluid(generator=THREE, rates=[-2, 0.5, 0], variances=[0.3, 1, 0], jumps=BOTH_WAYS),
    "noise on both sides": at_a_threshold([0.5, -0.3], [0.4, 1.5]),
    "sticky from above": at_a_threshold([0.8, 0.2], [0, 1.0]),
    "sticky from below": at_a_threshold([-0.2, -0.6], [1.0, 0]),
    "leaves upwards": at_a_threshold([-0.2, 0.6], [1.0, 0]),
    "leaves downwards": at_a_threshold([-0.5, 0.2], [0, 1.0]),
    "rests on it": at_a_threshold([-0.2, 0], [1.0, 0]),
    "noise with hysteresis": one_state(
        0.5, 1.0, buffer=3, regimes=[{"above": 2, "until": 1, "rates": [-1], "variances": [0.3]}]
    ),
}
FROM_A_START = {name: model.replace({"start": {"level": 0.8}, "horizon": 2.0}) for name, model in MODELS.items()}
