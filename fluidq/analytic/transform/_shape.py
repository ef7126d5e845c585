"""A mountain in the notation of Boxma, Perry and van der Duyn Schouten, in which its busy period is written."""

from fluidq.analytic.distributions.laws import law_of
from fluidq.analytic.transform._models import is_memoryless
from fluidq.models import Mountain


class Shape:
    """Slopes -b, c and a; the middle state is left at the rates `to_low` (l) and `to_high` (h).

    A low period L takes the level down by D = bL, and a high period H up by U = aH. Their means are `fall` and `rise`.
    """

    def __init__(self, model: Mountain) -> None:
        low_slope, self.c, self.a = model.slopes.tolist()
        self.b = -low_slope
        self.low = law_of(model.low)
        self.high = law_of(model.high)
        # A period of length 0 is no period, so it only thins the rate of leaving.
        self.to_low = model.middle_to_low * model.low.expectation / self.low.mean
        self.to_high = model.middle_to_high * model.high.expectation / self.high.mean
        self.fall = self.b * self.low.mean
        self.rise = self.a * self.high.mean
        self.memoryless = is_memoryless(model.low)
