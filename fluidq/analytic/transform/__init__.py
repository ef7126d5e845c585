"""The method `transform`: any durations, where the level makes a random walk.

That is one on-off source, one server with unlimited places, and the mountain of Boxma, Perry and van der Duyn Schouten
(1999). `_models` turns each into the walk, with help from the folder `server`. The folder `walk` solves it, and the
other files read the measures off it. `_poisson` does both for one state with jumps.

O. J. Boxma, D. Perry and F. A. van der Duyn Schouten (1999), Fluid queues and mountain processes, Probability in the
Engineering and Informational Sciences 13, 407-427.
"""

from collections.abc import Callable

from fluidq.analytic._answers import Answers
from fluidq.analytic.drivers import NotCoveredError
from fluidq.models import MarkovFluid, Model, Mountain, OnOff, QueueFed

__all__ = ["prepare"]


def prepare(model: Model) -> Callable[[float], Answers]:
    """Return what starts the method, which needs no tolerance; or raise NotCoveredError."""
    if isinstance(model, MarkovFluid) and model.jump_streams:
        from fluidq.analytic.transform._poisson import CompoundPoisson, PoissonAnswers

        process = CompoundPoisson(model)
        if model.has_steady_state or process.sign < 0:
            return lambda _: PoissonAnswers(model, process)
    if not model.has_steady_state:
        raise NotCoveredError("it gives only stationary measures, and the model has no steady state")
    if not isinstance(model, Mountain | OnOff | QueueFed):
        raise NotCoveredError("it is for the kinds 'on_off', 'queue_fed' and 'mountain', and one state with 'jumps'")

    # These import SciPy, which a model that is refused above need not wait for.
    from fluidq.analytic.transform._answers import MountainAnswers, SourceAnswers
    from fluidq.analytic.transform._models import OneServer, OneSource

    if isinstance(model, Mountain):
        return lambda _: MountainAnswers(model)
    source = OneSource(model) if isinstance(model, OnOff) else OneServer(model)
    return lambda _: SourceAnswers(model, source)
