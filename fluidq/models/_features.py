"""What a model may have beyond one buffer that a driver fills along straight lines."""

from enum import Enum


class Feature(Enum):
    """A model lists those that it has, and each method, engine, guard and sampler those that it accepts.

    The value is the feature in a message, after "it does not cover".
    """

    REGIMES = "regimes"
    END_RULES = "rules at the ends"
    EMPTY_GENERATOR = "an 'empty_generator'"
    JUMPS = "'jumps'"
    NOISE = "Brownian noise ('variances')"
    RECORD = "a measured supply and demand"
    MACHINES = "a line of machines"
    CLASSES = "priority classes"


# Through these the level acts on the driver or its rates, so that the driver cannot be played ahead of it.
FEEDBACK = frozenset({Feature.REGIMES, Feature.END_RULES})
# All that a single buffer with straight paths may have.
STRAIGHT_PATHS = FEEDBACK | {Feature.EMPTY_GENERATOR}
