"""Validate random models, confirm what fails, and shrink it."""

from fluidq.compare.fuzzing._campaign import Campaign, Failure
from fluidq.compare.fuzzing._fuzz import fuzz

__all__ = ["Campaign", "Failure", "fuzz"]
