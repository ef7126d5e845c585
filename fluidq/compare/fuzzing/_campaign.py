"""What a fuzz run found."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import fluidq
from fluidq._types import FilePath
from fluidq.compare.fuzzing._trial import Trial
from fluidq.models import Model

if TYPE_CHECKING:
    import pandas as pd


class Failure(NamedTuple):
    """The least failing `model`, its `outcome` ("disagree" or "crash"), and the `seed` and `events` that replay it."""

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

    @property
    def verdict(self) -> str:
        """This is "disagree" if a model failed, "inconclusive" if none could be judged, else "agree"."""
        agreed = any(trial.outcome == "agree" for trial in self._trials)
        return "disagree" if self.failure else "agree" if agreed else "inconclusive"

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
