"""The package's exceptions."""

from collections.abc import Iterable


class FluidqError(Exception):
    """The base of every error that fluidq raises on purpose."""


class ModelError(FluidqError, ValueError):
    """A model, or a file that it comes from, is not valid."""


class LimitError(ModelError):
    """The work would pass one of fluidq's limits on size or time."""


class SolverError(FluidqError):
    """No method covers the model, or the method cannot vouch for the number that it would return."""


class NotApplicableError(FluidqError, AttributeError):
    """The model or the method has no such measure. It is an AttributeError, so `hasattr` works on solutions."""


class UnstableError(ModelError):
    """The level, or the process that drives it, grows without bound."""


class UsageError(FluidqError, ValueError):
    """An argument is not valid."""


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the choice that is most like a word, if any is as like it as `cutoff`, from 0 to 1."""
    from difflib import get_close_matches

    return next(iter(get_close_matches(word, list(choices), n=1, cutoff=cutoff)), None)


def suggest(word: object, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest choice, or else all of them."""
    options = list(choices)
    near = nearest(str(word).lower(), options)
    return f"did you mean '{near}'?" if near else f"choose from {', '.join(options)}"
