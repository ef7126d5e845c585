"""The former place of the folder `uniformization`."""

from fluidq.analytic.uniformization import Uniformization as Uniformization, transient as transient
