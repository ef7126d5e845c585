"""The package's exceptions."""

from collections.abc import Iterable
from difflib import get_close_matches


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


def suggest(word: object, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest choice, or else all of them."""
    options = list(choices)
    near = get_close_matches(str(word).lower(), options, n=1)
    return f"did you mean '{near[0]}'?" if near else f"choose from {', '.join(options)}"
