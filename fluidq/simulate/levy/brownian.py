"""Exact laws of Brownian motion with drift, as functions of plain draws. Both engines call these.

No function here calls another, so that each can be compiled as it stands.

References
----------
Asmussen, S. and Glynn, P. W. (2007). Stochastic Simulation: Algorithms and Analysis. Springer. Chapter X.
Kyprianou, A. E. (2014). Fluctuations of Levy Processes with Applications, 2nd ed. Springer. Section 6.5.
Michael, J. R., Schucany, W. R. and Haas, R. W. (1976). Generating random variates using transformations with multiple
    roots. The American Statistician 30, 88-90.
"""

import math

# A step is exact unless its path spans a whole band, from one end or threshold to the next. These keep the chance of
# that to about 1e-8 at most, and so it befalls about one step of a default run at most.
DEVIATIONS = 6.0  # of a step's increment in the height of its band: the range exceeds that with chance 8 P(Z > 6)
DECAYS = 20.0  # mean heights of an exponential step in its band, and its mean times in what is left: 2 exp(-20)

_LEAST_UNIFORM = 2.0**-54  # stands for a draw of 0, which has no logarithm


def longest_step(height: float, drift: float, variance: float) -> float:
    """Return the time h in which the path does not span a height: DEVIATIONS sqrt(variance h) + |drift| h = height."""
    if height == math.inf:
        return math.inf
    spread = DEVIATIONS * math.sqrt(variance)
    root = 2 * height / (spread + math.sqrt(spread * spread + 4 * abs(drift) * height))
    return root * root


def least_rate(height: float, drift: float, variance: float) -> float:
    """Return the rate q of a clock that rings before a path, reflected at 0, has risen by a height.

    The rise has a tail exp(-b x), where q = variance b^2 / 2 + drift b. Without noise a path that is held needs none.
    """
    decay = DECAYS / height if variance > 0 else 0.0
    return variance * decay * decay / 2 + max(drift, 0.0) * decay


def bridge_extremes(increment: float, spread: float, uniform: float) -> tuple[float, float]:
    """Return the minimum and the maximum of a Brownian bridge from 0 to `increment`, whose variance is `spread`.

    They invert P(max > m) = exp(-2 m (m - increment) / spread) and its mirror image, so each has its exact law. One
    takes U and the other 1 - U. The bridge then passes both of two levels only if their two chances add up to over 1.
    """
    square = increment * increment
    down = math.sqrt(square - 2 * spread * math.log(max(uniform, _LEAST_UNIFORM)))
    up = math.sqrt(square - 2 * spread * math.log(1 - uniform))
    return (increment - down) / 2, (increment + up) / 2


def passage_time(distance: float, speed: float, variance: float, normal: float, uniform: float) -> float:
    """Return the time that Brownian motion with a drift of `speed` >= 0 takes to cover a distance.

    It is inverse Gaussian. The equation (distance - speed t)^2 = variance t normal^2 has two roots, and the lesser is
    taken with the chance distance / (distance + speed t) (Michael, Schucany and Haas).
    """
    if distance == 0:
        return 0.0
    half = variance * normal * normal / 2
    steady = distance * speed
    lesser = distance * distance / (steady + half + math.sqrt(half * (half + 2 * steady)))
    if uniform * (distance + speed * lesser) <= distance:
        return lesser
    return (distance / speed) ** 2 / lesser


def wiener_hopf(drift: float, variance: float, rate: float) -> tuple[float, float, float]:
    """Factorise the path up to an exponential time of this rate. Return the mean fall, the mean rise, and a speed.

    The fall to the minimum and the rise from there to the end are independent and exponential, with the means
    (speed -+ drift) / (2 rate), where speed = sqrt(drift^2 + 2 rate variance). Given its height, each takes the
    `passage_time` at that speed. For a path that is reflected at 0, the fall is the push and the rise is the level.
    """
    speed = math.sqrt(drift * drift + 2 * rate * variance)
    greater = (speed + abs(drift)) / (2 * rate)
    lesser = variance / (speed + abs(drift))  # the same as by the difference, which would cancel
    return (lesser, greater, speed) if drift > 0 else (greater, lesser, speed)
