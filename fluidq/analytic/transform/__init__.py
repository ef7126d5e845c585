"""The method `transform`: mountains with general durations, after Boxma, Perry and van der Duyn Schouten (1999)."""

from fluidq.analytic.transform._answers import Transform

__all__ = ["Transform"]
