"""A phase-type duration as exponential stages."""

from typing import NamedTuple

from fluidq._errors import NotApplicableError
from fluidq._types import Array
from fluidq.models import durations as laws

END = -1
Weighted = list[tuple[int, float]]


class Stages(NamedTuple):
    """The stages in which a duration `begins`, with their chances, and for each stage its rates to others or to END."""

    begins: Weighted
    exits: list[Weighted]


def stages_of(law: laws.Law) -> Stages:
    """Return the stages, or raise NotApplicableError."""
    match law:
        case laws.Exponential():
            return Stages(begins=[(0, 1.0)], exits=[[(END, 1 / law.expectation)]])
        case laws.Erlang():
            following = [*range(1, law.shape), END]
            return Stages(begins=[(0, 1.0)], exits=[[(stage, law.shape / law.mean)] for stage in following])
        case laws.Hyperexponential():
            return Stages(begins=positive(law.probs), exits=[[(END, 1 / mean)] for mean in law.means.tolist()])
        case laws.PhaseType():
            rows = zip(law.subgenerator, law.exits.tolist(), strict=True)
            return Stages(begins=positive(law.alpha), exits=[[*positive(row), (END, ending)] for row, ending in rows])
    raise NotApplicableError(f"the driver is not a Markov chain, as a duration is {law.dist}")


def positive(values: Array) -> Weighted:
    """Return the positive values, each after its index."""
    return [(index, value) for index, value in enumerate(values.tolist()) if value > 0]
