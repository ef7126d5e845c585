"""How often a right solution is called wrong, and how often the intervals cover it: [SEEDS [REGIME ...]]."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fluidq
from benchmarks._common import example, header, row
from fluidq._quantities import Quantity
from fluidq.compare.claims import Claim, ClaimTable, Solved

ALPHA = 0.01
FOUND = Path(__file__).parents[1] / "tests" / "compare" / "found"
THREE_STATES = [[0, 1, 0.5], [2, 0, 1], [1, 2, 0]]


def three_states(load, buffer):
    return fluidq.MarkovFluid(
        generator=[[0, 2, 1], [1, 0, 2], [2, 1, 0]], rates=[-2, 0.5 * load, 1.5 * load], buffer=buffer
    )


def nearly_decomposable(leak, back=2):
    generator = [[0, 1, leak, 0], [2, 0, 0, 0], [0, 0, 0, 3], [back * leak, 0, 1, 0]]
    return fluidq.MarkovFluid(generator=generator, rates=[-2, 1, -1.5, 0.8], buffer=3)


def pareto(shape):
    return long_bursts({"dist": "pareto", "shape": shape, "mean": 0.5})


def found(name):
    """A model on which fuzzing once raised a false alarm."""
    return fluidq.load(FOUND / f"{name}.toml")


def seldom_steps():
    """A QBD whose phases change a million times for each step of the level."""
    return fluidq.FiniteQBD(
        up=[[0.02, 0], [0, 0]], local=[[0, 2500], [37500, 0]], down=[[0, 0], [0, 0.5]], top_level=100
    )


def slow_walk():
    """A QBD at zero drift, a few of whose batches hold most of the time."""
    local = [[0, 4, 0, 0], [0, 0, 2.5, 0], [0, 0, 0, 0.00325], [32.5, 0, 0, 0]]
    down = [[1, 0.175, 0.035, 22.5], [0.25, 0.0005, 35, 12.5], [0.0035, 0.00175, 2.75, 37.5], [0.4, 0.2, 2.75, 0.2]]
    up = np.zeros((4, 4))
    up[0, 0] = 36.61708842554648
    return fluidq.FiniteQBD(up=up, local=local, down=down, top_level=10**6)


def faint_slow_change(leak):
    """Two nearly equal chains, which seldom take turns."""
    generator = [[0, 1, leak, 0], [2, 0, 0, 0], [leak, 0, 0, 1], [0, 0, 2, 0]]
    return fluidq.MarkovFluid(generator=generator, rates=[-1, 1, -1.3, 1], buffer=1)


def long_bursts(high):
    return example("two-machines", low=exponential(1), high=high)


def rare_flood():
    """From a start, one path in a million meets a state that loses a million times as much."""
    generator = [[0, 1, 1e-6], [2, 0, 0], [1, 0, 0]]
    return fluidq.MarkovFluid(
        generator=generator, rates=[-1, 1, 1e6], buffer=1, start={"level": 0.5, "state": 0}, horizon=3
    )


def pump():
    regimes = [{"above": 8, "until": 3, "output_rates": 4}]
    return fluidq.MarkovFluid(generator=THREE_STATES, input_rates=[0, 2, 8], output_rates=0, buffer=12, regimes=regimes)


def two_wells(barrier, depth):
    """The level drifts down to 0 below the height `barrier`, and up to the top over the `depth` above it."""
    regimes = [{"above": barrier, "rates": [-1, 3]}]
    return fluidq.MarkovFluid(generator=[[0, 1], [1, 0]], rates=[-3, 1], buffer=barrier + depth, regimes=regimes)


def sticky_floor():
    """The level has no drift, and walks a buffer in millions of events. Long idle periods make a run look settled."""
    empty_generator = [[0, 1e-3], [1, 0]]
    return fluidq.MarkovFluid(generator=[[0, 1], [1, 0]], rates=[-1, 1], buffer=3000, empty_generator=empty_generator)


def quick_spell(regimes=None):
    """Two states hold a thousandth of the time and almost all the events, in spells that outlast a run."""
    generator = [[0, 1e-6, 0, 0], [1e-6, 0, 1e-12, 0], [0, 0, 0, 1], [1e-9, 0, 1, 0]]
    return fluidq.MarkovFluid(
        generator=generator, input_rates=[0, 1.5, 0, 2], output_rates=1, buffer=2, regimes=regimes
    )


def from_a_start(level=1.0):
    start = {"level": level, "state": 0}
    return fluidq.MarkovFluid(
        generator=THREE_STATES, input_rates=[0, 2, 8], output_rates=3, buffer=4, start=start, horizon=3
    )


def reserve():
    """An infinite buffer that grows, so that it may never empty."""
    return fluidq.MarkovFluid(generator=THREE_STATES, rates=[2, -0.7, -3], start={"level": 2}, horizon=6)


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


def fixed(value):
    return {"dist": "deterministic", "value": value}


def lone_bursts():
    """Every busy period is the same, but for about three in a run."""
    return fluidq.OnOff(sources=[{"peak_rate": 3, "on": fixed(1), "off": exponential(20_000)}], capacity=1)


def fixed_phases():
    """Two sources that never forget their phases. No method solves this, so its claims are in `DERIVED`."""
    sources = [{"count": 2, "peak_rate": 1, "on": fixed(1), "off": fixed(3)}]
    return fluidq.OnOff(sources=sources, capacity=1, buffer=5)


def with_jumps(**keys):
    up = {"direction": "up", "rates": [0.6, 0, 0.1], "size": {"dist": "erlang", "shape": 3, "mean": 1.5}}
    down = {"direction": "down", "rates": 0.5, "size": exponential(0.8)}
    return fluidq.MarkovFluid(generator=THREE_STATES, input_rates=[0, 1, 2], output_rates=1, jumps=[up, down], **keys)


def with_noise(**keys):
    return fluidq.MarkovFluid(generator=THREE_STATES, rates=[-2, 0.5, 0], variances=[0, 1, 0], **keys)


def ruin():
    claims = {"direction": "down", "rates": 1, "size": exponential(1)}
    return fluidq.MarkovFluid(generator=[[0]], rates=[2], jumps=[claims], start={"level": 1})


def line(machines):
    speeds = [1.0, 1.2, 0.9, 1.1, 1.3][:machines]
    return fluidq.Line(machines=[{"speed": speed, "mtbf": 10, "mttr": 2} for speed in speeds], buffers=4)


def two_classes():
    sources = [{"count": 2, "peak_rate": 1, "on": exponential(1), "off": exponential(3)}]
    return fluidq.Priority(capacity=1.7, classes=[{"sources": sources}, {"sources": sources}])


ERLANG = {"dist": "erlang", "shape": 2, "mean": 1}
RARELY_LONG = {"dist": "hyperexponential", "probs": [1 - 2e-7, 2e-7], "means": [0.5, 350]}
ORDINARY = {
    "markov, finite buffer": lambda: example("zero-rates-finite"),
    "markov, infinite buffer": lambda: example("zero-rates-infinite"),
    "on_off": lambda: example("voice").replace({"sources.0.count": 10, "capacity": 4.5, "buffer": 2}),
    "queue_fed": lambda: fluidq.QueueFed(arrival_rate=0.8, service=ERLANG, servers=2, rate_per_server=1, capacity=1.3),
    "block_chain": lambda: example("batches"),
    "mountain": lambda: example("two-machines"),
    "qbd": lambda: example("saturated-qbd", top_level=8),
    "hysteresis": pump,
    "from a start": from_a_start,
    "no steady state": reserve,
    "lognormal bursts": lambda: example("lognormal-bursts"),
    "fixed service": lambda: fluidq.QueueFed(arrival_rate=0.5, service=fixed(1), rate_per_server=1.6, capacity=1),
    "mountain, finite buffer": lambda: example("fixed-bursts", buffer=4),
    "fixed phases": fixed_phases,
    "jumps both ways": partial(with_jumps, buffer=4),
    "jumps through a threshold": partial(with_jumps, buffer=4, regimes=[{"above": 2, "output_rates": 1.5}]),
    "noise in one state": partial(with_noise, buffer=2),
    "noise at a threshold": partial(with_noise, buffer=3, regimes=[{"above": 1, "variances": [0.5, 2, 0]}]),
    "noise from a start": partial(with_noise, buffer=2, start={"level": 0.8}, horizon=2),
    "ultimate ruin": ruin,
    "two machines": partial(line, 2),
    "five machines": partial(line, 5),
    "priority": two_classes,
}
# Each hard model is run both where it starts to be conclusive, which is where a verdict is most at risk, and beyond.
REGIMES = {name: (model, 200_000) for name, model in ORDINARY.items()} | {
    "short run": (ORDINARY["markov, finite buffer"], 10_000),
    "short run, infinite buffer": (ORDINARY["markov, infinite buffer"], 20_000),
    "load 0.8, short": (partial(three_states, 0.8, np.inf), 25_000),
    "load 0.8, longer": (partial(three_states, 0.8, np.inf), 70_000),
    "load 0.99, short": (partial(three_states, 0.99, np.inf), 200_000),
    "load 0.99, longer": (partial(three_states, 0.99, np.inf), 2_500_000),
    "load 0.99": (partial(three_states, 0.99, np.inf), 10_000_000),
    "zero drift, short": (partial(example, "telek-example-2"), 500_000),
    "zero drift": (partial(example, "telek-example-2"), 3_000_000),
    "overload": (partial(three_states, 1.3, 5), 200_000),
    "a top seldom met": (partial(three_states, 0.8, 45), 200_000),
    "nearly decomposable, short": (partial(nearly_decomposable, 1e-4), 200_000),
    "nearly decomposable": (partial(nearly_decomposable, 1e-4), 2_000_000),
    "a third of the time unseen": (partial(nearly_decomposable, 1e-9), 200_000),
    "a twentieth of the time unseen": (partial(nearly_decomposable, 1e-9, back=50), 200_000),
    "a faint slow change": (partial(faint_slow_change, 1 / 700), 50_000),
    "lognormal, short": (partial(long_bursts, {"dist": "lognormal", "mean": 0.3, "cv": 2}), 20_000),
    "overload, seldom empty": (partial(three_states, 2, 12), 50_000),
    "bursts that seldom overlap": (lone_bursts, 60_000),
    "a rare long burst": (partial(long_bursts, RARELY_LONG), 2_000_000),
    "a rare flood": (rare_flood, 90_000),
    "zero drift, borderline": (partial(three_states, 1, 10), 40_000),
    "Pareto, shape 2.5": (partial(pareto, 2.5), 200_000),
    "Pareto, shape 1.8": (partial(pareto, 1.8), 50_000),
    "Pareto, shape 1.5": (partial(pareto, 1.5), 1_000_000),
    "two metastable sets, one unseen": (partial(two_wells, 30, 22), 200_000),
    "two metastable sets, a few crossings": (partial(two_wells, 13, 10), 200_000),
    "seldom steps": (seldom_steps, 200_000),
    "slow walk": (slow_walk, 200_000),
    "input from a rare state": (partial(found, "input-from-a-rare-state"), 200_000),
    "a rare long idle state": (partial(found, "rare-long-idle-state"), 200_000),
    "rare long service": (partial(found, "rare-long-service"), 200_000),
    "rare stay at the top": (partial(found, "rare-stay-at-the-top"), 200_000),
    "a rare phase at a rare top": (partial(found, "rare-phase-at-a-rare-top"), 200_000),
    "a rare burst that the tilt misses": (partial(found, "rare-burst-that-the-tilt-misses"), 200_000),
    "a switch in transit": (partial(found, "loss-from-a-switch-in-transit"), 200_000),
    "a rare hold in a brief regime": (partial(found, "rare-hold-in-a-brief-regime"), 2_000_000),
    "a rare stay in a rare regime": (partial(found, "rare-stay-in-a-rare-regime"), 200_000),
    "a high metastable set": (partial(found, "high-well"), 2_000_000),
    "a metastable set behind many brief visits": (partial(found, "well-behind-many-brief-visits"), 200_000),
    "a slow walk above a sticky floor": (sticky_floor, 2_000_000),
    "a rare rest at a rare top": (partial(found, "rare-rest-at-a-rare-top"), 200_000),
    "a slow state seldom met when empty": (partial(found, "slow-state-seldom-met-when-empty"), 2_000_000),
    "a rare spell of chatter": (partial(found, "rare-spell-of-chatter"), 200_000),
    "a rare spell that holds most events": (partial(quick_spell, [{"above": 1, "output_rates": 1.1}]), 200_000),
    "queue that is seldom idle": (partial(found, "queue-that-is-seldom-idle"), 200_000),
    "small clusters in a delay tail": (partial(found, "slivers-in-a-delay-tail"), 2_000_000),
    "delay tail from one excursion": (partial(found, "delay-tail-from-one-excursion"), 2_000_000),
    "a delay tail with two causes": (partial(found, "delay-tail-with-two-causes"), 200_000),
}

# With a phase d between the two sources, uniform on [0, 4), they overlap for o = (1 - |d|)+ of each cycle. The level
# rises to o, stands for 1 - o, and falls for o: so it is positive for 1 + o of a cycle in which they overlap at all,
# and the area under it is o.
DERIVED = {"fixed phases": {"p_empty": 1 - (1 + 1 / 2) / 2 / 4, "level": (1 / 2) / 2 / 4, "drift": -1 / 2}}


class Remembered(Solved):
    """Every seed asks for the same points, so each is solved once."""

    def __init__(self, solution, ours=True):
        super().__init__(solution, seconds=0.4, ours=ours)
        self.on = cache(super().on)
        self.known_tails = cache(lambda measure, points: Solved.tails(self, measure, np.array(points)))

    def tails(self, measure, points, anywhere=False):
        return self.known_tails(measure, tuple(points))


@cache
def claims_in(regime):
    """The model, and the right claims on it."""
    model = REGIMES[regime][0]()
    if regime not in DERIVED:
        return model, Remembered(fluidq.solve(model))
    claims = [Claim(Quantity(name), value, error=0.0) for name, value in DERIVED[regime].items()]
    return model, ClaimTable("derived values", claims)


class Outcome(NamedTuple):
    verdict: str
    is_whole: bool  # whether no check lacked events
    was_repeated: bool
    intervals: int
    missed: int
    within_two_errors: int


def outcome(regime, seed):
    model, claims = claims_in(regime)
    result = fluidq.validate(model, seed=seed, events=REGIMES[regime][1], alpha=ALPHA, solution=claims, workers=1)
    checks = [check for check in result.checks if check.low <= check.high and check.standard_error > 0]
    checks = [] if result.approximate else checks  # an approximation need not lie in its intervals
    return Outcome(
        verdict=result.verdict,
        is_whole="too short" not in result.reason,
        was_repeated=any(check.repeated for check in result.checks + result.control_checks),
        intervals=len(checks),
        missed=sum(
            not check.low - check.exact_error <= check.exact <= check.high + check.exact_error for check in checks
        ),
        within_two_errors=sum(abs(check.exact - check.estimate) <= 2 * check.standard_error for check in checks),
    )


def report(regime, outcomes):
    verdicts = [each.verdict for each in outcomes]
    in_part = sum(each.verdict == "agree" and not each.is_whole for each in outcomes)
    given = [each for each in outcomes if each.intervals]
    near = sum(each.within_two_errors for each in given) / max(sum(each.intervals for each in given), 1)
    row(
        regime,
        f"{REGIMES[regime][1]:,}",
        verdicts.count("agree") - in_part,
        in_part,
        verdicts.count("inconclusive"),
        verdicts.count("disagree"),
        sum(each.was_repeated for each in outcomes),
        f"{sum(not each.missed for each in given)} of {len(given)}",
        f"{near:.1%}" if given else "",
    )


def main(seeds="5", *regimes):
    verdicts = "agree", "agree on some measures", "inconclusive", "false alarms"
    header("regime", "events", *verdicts, "second runs", "all intervals cover", "within 2 standard errors")
    with ProcessPoolExecutor() as pool:
        for regime in regimes or REGIMES:
            report(
                regime, list(pool.map(partial(outcome, regime), range(int(seeds)), chunksize=max(int(seeds) // 20, 1)))
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
