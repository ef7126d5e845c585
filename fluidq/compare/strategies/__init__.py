"""Hypothesis strategies for valid models, with weight on the awkward ones.

They draw only small integers, which shrink towards plain models and keep a seed's models the same everywhere. The
strategy of each kind draws plain models. `models` adds starts, horizons, regimes, rules at the ends, jumps, noise, and
the general durations that have a solver.
"""

from collections.abc import Callable, Sequence
from typing import Any, cast

from hypothesis import reject, strategies as st

from fluidq._errors import UnstableError, UsageError, suggest
from fluidq.compare.strategies import _chains, _levy, _line, _priority, _recorded, _timed
from fluidq.compare.strategies._buffer import with_reactions, with_start
from fluidq.compare.strategies._draws import Drawn, OrdinaryDraw, is_ordinary as is_ordinary, one_in, one_of
from fluidq.compare.strategies._durations import draw_duration
from fluidq.models import BlockChain, FiniteQBD, MarkovFluid, Model, Mountain, OnOff, QueueFed, load

__all__ = ["block_chain", "durations", "markov", "models", "mountain", "on_off", "qbd", "queue_fed"]

Drawer = Callable[[st.DrawFn], Drawn]
# A program that was written for one buffer gets these only if it names them.
_OTHERS: dict[str, Callable[[st.DrawFn, bool], Model]] = {
    "recorded": _recorded.recorded,
    "line": lambda draw, _: _line.line(draw),
    "priority": lambda draw, _: _priority.priority(draw),
}
_PLAIN: dict[str, Drawer] = {
    "markov": _chains.markov,
    "on_off": _timed.on_off,
    "queue_fed": _timed.queue_fed,
    "block_chain": _chains.block_chain,
    "mountain": _timed.mountain,
    "qbd": _chains.qbd,
}
_USUAL = ("markov", "markov", *_PLAIN)
_GENERAL: dict[str, Drawer] = {
    "markov": _levy.one_state,
    "on_off": _timed.one_general_source,
    "queue_fed": _timed.one_general_server,
    "mountain": _timed.general_mountain,
}


@st.composite
def durations(draw: st.DrawFn, mean: float = 1.0, phase_type: bool = False) -> dict[str, Any]:
    """The table of a duration whose mean is of the order of `mean`: any `dist`, or only those of phase type."""
    return draw_duration(draw, mean, phase_type=phase_type)


@st.composite
def markov(draw: st.DrawFn, max_states: int = 7) -> MarkovFluid:
    """Sparse or dense, stiff or not, with zero rates, transient states, varying output, an `empty_generator`."""
    return cast(MarkovFluid, _chains.markov(draw, max_states).model)


@st.composite
def on_off(draw: st.DrawFn) -> OnOff:
    """One or two classes of phase-type sources. The capacity may equal a sum of peak rates."""
    return cast(OnOff, _timed.on_off(draw).model)


@st.composite
def queue_fed(draw: st.DrawFn) -> QueueFed:
    """M/PH/K queues, with few places, many, or no limit."""
    return cast(QueueFed, _timed.queue_fed(draw).model)


@st.composite
def block_chain(draw: st.DrawFn) -> BlockChain:
    """Drivers that step up singly or in batches, and step down or fall to level 0."""
    return cast(BlockChain, _chains.block_chain(draw).model)


@st.composite
def mountain(draw: st.DrawFn) -> Mountain:
    """Both cases of the paper and a middle slope of 0: any durations, or phase-type ones with a finite buffer."""
    return cast(Mountain, _timed.mountain(draw).model)


@st.composite
def qbd(draw: st.DrawFn) -> FiniteQBD:
    """From one level to a million, at any drift, with or without other rates at the ends."""
    return cast(FiniteQBD, _chains.qbd(draw).model)


def models(kinds: Sequence[str] | None = None, *, plain: bool = False) -> st.SearchStrategy[Model]:
    """Models with a steady state, of the given kinds; by default of those with one buffer and a random driver.

    `plain` models are those of each kind's own strategy.
    """
    return _models(_checked(kinds or _USUAL), plain=plain, may_be_unstable=False, ordinary=False)


def for_fuzzing(users: Any, kinds: Sequence[str] | None, *, plain: bool, ordinary: bool) -> st.SearchStrategy[Model]:
    """The models of a campaign: the user's, or else fluidq's. Unless `plain`, these are of all kinds, stable or not."""
    if users is None:
        chosen = _checked(kinds or (_USUAL if plain else [*_USUAL, *_OTHERS]))
        strategy = _models(chosen, plain=plain, may_be_unstable=not plain, ordinary=ordinary)
    elif isinstance(users, st.SearchStrategy):
        strategy = _valid(users)
    else:
        raise UsageError(f"strategy must be a Hypothesis strategy, not {type(users).__name__}; call a @composite")
    return strategy.filter(lambda model: is_ordinary(model.to_dict())) if ordinary else strategy


def _checked(kinds: Sequence[str]) -> list[str]:
    for kind in kinds:
        if kind not in (*_PLAIN, *_OTHERS):
            raise UsageError(f"unknown kind '{kind}'; {suggest(kind, [*_PLAIN, *_OTHERS])}")
    return list(kinds)


@st.composite
def _valid(draw: st.DrawFn, users: st.SearchStrategy[Any]) -> Model:
    """A family of parameters has unstable members, which are passed over. Any other fault is the strategy's."""
    try:
        return load(draw(users))
    except UnstableError:
        reject()


@st.composite
def _models(draw: st.DrawFn, kinds: list[str], plain: bool, may_be_unstable: bool, ordinary: bool) -> Model:
    draw = cast(st.DrawFn, OrdinaryDraw(draw)) if ordinary else draw
    kind = one_of(draw, *kinds)
    if kind in _OTHERS:
        return _OTHERS[kind](draw, plain)
    if plain or kind == "qbd":
        return _PLAIN[kind](draw).model
    if kind in _GENERAL and one_in(draw, 8 if kind == "markov" else 4):
        return _GENERAL[kind](draw).model
    # Drawn first, since Hypothesis often fills the end of an example with the simplest choices.
    reacts = one_in(draw, 3)
    starts = one_in(draw, 3)
    drawn = _levy.markov(draw) if kind == "markov" and one_in(draw, 3) else _PLAIN[kind](draw)
    if reacts:
        drawn = with_reactions(draw, drawn)
    if starts:
        drawn = with_start(draw, drawn, may_be_unstable)
    return drawn.model
