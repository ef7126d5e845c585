"""The mark of a member that a public class offers to fluidq's other packages, and not to users."""

from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])


def internal(member: F) -> F:
    """Keep a method or a property, and whatever overrides it, out of the promise in tests/public.txt."""
    member.__dict__["is_internal"] = True
    return member
