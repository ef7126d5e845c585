"""The bottleneck of a line, and what would help most, from simulating each change on common random numbers."""

from typing import Any, NamedTuple

from fluidq.models import Line
from fluidq.models.durations import Law
from fluidq.plan.line._sample import margin_of
from fluidq.simulate.line import Replications

STEP = 0.1  # the size of each change: large enough to stand out from the noise, and small enough to be bought
_STAGE = 3
_PATHS = 8
_ALL_EVENTS = 4 * 10**7  # for all the changes together, at most: about ten seconds
# The keys of a duration that are proportional to it, and those that are inversely so.
_TIMES = ("mean", "means", "value", "low", "high", "samples")
_RATES = ("rate", "subgenerator")


class Gain(NamedTuple):
    """The relative gain in throughput from one `change`, and half the width of its 95% confidence interval.

    `lever` is "room" for the buffer at that `position`, or "speed" or "repair" for the machine.
    """

    lever: str
    position: int
    change: str
    gain: float
    margin: float


class Advice(NamedTuple):
    """The `gains`, largest first.

    The `bottleneck` is the machine whose speed matters most, as in Kuo, Lim and Meerkov (Mathematical Problems in
    Engineering 2, 1996). Its `rivals` are those that the simulation cannot tell from it.
    """

    gains: list[Gain]
    bottleneck: int
    rivals: list[int]


def advice_for(line: Line, seed: int, *, events: int, workers: int | None = None) -> Advice:
    """Try more room in each buffer, and more speed and quicker repair at each machine, with at most `events` each.

    Every buffer is given the same room: STEP times their mean size or, if they are all 0, the output of a mean repair.
    """
    names = line.machine_names
    room = float(f"{STEP * (line.buffers.mean() or line.isolated_rates.min() * line.mean_downtimes.mean()):.2g}")
    trials: dict[tuple[str, int, str], dict[str, Any]] = {}
    for k, machine in enumerate(line.machines):
        trials["speed", k, f"{STEP:.0%} more speed at {names[k]}"] = {f"machines.{k}.speed": machine.speed * (1 + STEP)}
        quicker = {f"machines.{k}.mttr": None, f"machines.{k}.down": _shortened(machine.downtime)}
        trials["repair", k, f"{STEP:.0%} shorter repairs at {names[k]}"] = quicker
    for k, size in enumerate(line.buffers):
        trials["room", k, f"room for {room:g} more after {names[k]}"] = {f"buffers.{k}": size + room}

    paths = Replications(seed, _STAGE, _PATHS, min(events, _ALL_EVENTS // len(trials)), workers)
    throughputs = paths.throughputs([line, *map(line.replace, trials.values())])
    relative = (throughputs[1:] - throughputs[0]) / throughputs[0].mean()
    gains = [Gain(*trial, float(each.mean()), margin_of(each)) for trial, each in zip(trials, relative, strict=True)]

    by_speed = relative[[gain.lever == "speed" for gain in gains]]
    bottleneck = int(by_speed.mean(1).argmax())
    behind = by_speed[bottleneck] - by_speed
    rivals = [k for k, each in enumerate(behind) if k != bottleneck and each.mean() <= margin_of(each)]
    return Advice(sorted(gains, key=lambda each: -each.gain), bottleneck, rivals)


def _shortened(law: Law) -> dict[str, Any]:
    factors = dict.fromkeys(_TIMES, 1 - STEP) | dict.fromkeys(_RATES, 1 / (1 - STEP))
    return {key: value * factors[key] if key in factors else value for key, value in law.to_keys().items()}
