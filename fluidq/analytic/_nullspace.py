"""The former place of the folder `nullspace`."""

from fluidq.analytic.nullspace import FluidNullspace as FluidNullspace, QBDNullspace as QBDNullspace
