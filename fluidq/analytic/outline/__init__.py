"""The outline of a driver: what happens in it, how often, and how much each happening weighs.

A sample cannot show a state that it never met, so the verdict asks the model what a run is likely to have missed.
Orders of magnitude are enough for that, and the outline never solves for the level.
"""

from fluidq.analytic.outline._happenings import Happenings, Place
from fluidq.analytic.outline._outline import Outline, may_have_two_wells, outline_of

__all__ = ["Happenings", "Outline", "Place", "may_have_two_wells", "outline_of"]
