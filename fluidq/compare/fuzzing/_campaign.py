"""What a fuzz run found."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import fluidq
from fluidq._internal import internal
from fluidq._types import FilePath
from fluidq.compare.fuzzing._trial import Trial
from fluidq.models import Model

if TYPE_CHECKING:
    import pandas as pd

_ENOUGH = 0.5  # of the models that were asked for; a campaign with fewer is not the one that the user meant


class Failure(NamedTuple):
    """A failing `model`, its `outcome` ("disagree" or "crash"), and the `seed` and `events` that replay it."""

    model: Model
    outcome: str
    reason: str
    seed: int
    events: int


@dataclass(frozen=True, repr=False, eq=False)
class Campaign:
    """What a fuzz run covered, and its `failure` if it found one."""

    seed: int
    events: int
    failure: Failure | None
    _trials: tuple[Trial, ...]
    _wanted: int = 0

    @property
    def verdict(self) -> str:
        """This is "disagree" if a model failed, "inconclusive" if too few could be judged, else "agree"."""
        return "disagree" if self.failure else "inconclusive" if self.doubt else "agree"

    @property
    @internal
    def doubt(self) -> str:
        """Why the campaign shows too little, if it does."""
        usable = sum(not trial.is_declined for trial in self._trials)
        if usable < _ENOUGH * self._wanted:
            return (
                f"The solver took {usable:,} of the {len(self._trials):,} models tried, and {self._wanted:,} were "
                "asked for. Name the kinds that it covers, give a strategy that draws its models, or ask for fewer."
            )
        return "" if any(trial.outcome == "agree" for trial in self._trials) else "No model could be judged."

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each model. Its `outcome` is a verdict, or "unconfirmed", "refused" or "crash"."""
        import pandas as pd

        return pd.DataFrame(self._trials)

    def to_html(self, path: FilePath) -> Path:
        """Write the summary, as one self-contained file."""
        return fluidq.report.write(self, path)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {name}" for name, count in self.to_frame().outcome.value_counts().items())
        return f"<Campaign of {len(self._trials)} models, seed {self.seed}: {counts}>"
