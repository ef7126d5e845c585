"""All that one simulation has to say."""

from concurrent.futures import Executor
from functools import cached_property

from fluidq._errors import NotApplicableError
from fluidq.compare._check import Check
from fluidq.compare.claims import Claim, Solved
from fluidq.compare.evidence._conclusion import Trial
from fluidq.compare.evidence._importance import Importance
from fluidq.compare.evidence._paths import Paths
from fluidq.compare.evidence._steady import Steady
from fluidq.compare.guards import Shortfall
from fluidq.measures import MEASURES, measure_of
from fluidq.simulate import Run


class Evidence:
    """A run, and the further samples that are drawn when needed. `own` is fluidq's solution, for the guards."""

    def __init__(
        self, run: Run, own: Solved | None, workers: int | None = None, executor: Executor | None = None
    ) -> None:
        self.run = run
        self._own = own
        self._workers = workers
        self._executor = executor
        self._seconds: dict[bool, Evidence] = {}

    @cached_property
    def _steady(self) -> Steady:
        return Steady(self.run, self._own)

    @cached_property
    def importance(self) -> Importance:
        """The importance samples that go with the long run."""
        return Importance(self.run, self._steady.allowance_where_seen, self._workers, self._executor)

    @property
    def shortfall(self) -> Shortfall | None:
        """Why the long run is too short for some checks or for all, if it is."""
        return self._steady.shortfall if self.run.has_long_run else None

    @property
    def can_sample_rare_events(self) -> bool:
        """Importance sampling is compiled, trusts what the long run found blunt, and has one tilt for all levels."""
        run = self.run
        return run.engine == "compiled" and run.has_long_run and not self.shortfall and not run.model.reacts

    def samplings(self, claim: Claim) -> list[str]:
        """Return the ways in which the run itself can test a claim."""
        if measure_of(claim.measure).over == "paths":
            return ["paths"]
        return ["plain", "controlled"] if self._steady.has_controls(claim) else ["plain"]

    def claims_on_controls(self) -> list[Claim]:
        """Return the claims, to be tested by the sampling "control", that the controls have a mean of 0."""
        return self._steady.claims_on_controls() if self.run.has_long_run else []

    def trial(self, claim: Claim, sampling: str, level: float) -> Trial:
        """Test a claim in one way, at this level."""
        if sampling == "paths":
            return Trial(claim, Paths(self.run, self._own).check(claim, level))
        tests = {
            "plain": self._steady.plain,
            "controlled": self._steady.controlled,
            "control": self._steady.control_mean,
            "importance": self.importance.check,
        }
        return Trial(claim, tests[sampling](claim, level))

    def retried(self, trial: Trial, level: float) -> Check:
        """Make the same test on a second simulation, with a fresh stream. It is run on first use."""
        claim = trial.claim
        second = self._second(from_start=trial.check.sampling == "paths")
        try:
            if trial.check.sampling == "importance":
                second.importance.sample(self.importance.targets)
            elif claim.measure in MEASURES and (reason := second.run.why_not(claim.measure)):
                raise NotApplicableError(reason)
            return second.trial(claim, trial.check.sampling, level).check
        except NotApplicableError as error:
            return trial.check._replace(status="not tested", note=str(error))

    def _second(self, from_start: bool) -> "Evidence":
        """Repeat the paths from the start, or else the long run."""
        if from_start not in self._seconds:
            run = self.run.repeated(
                long_run=not from_start, paths=from_start, workers=self._workers, executor=self._executor
            )
            self._seconds[from_start] = Evidence(run, self._own, self._workers, self._executor)
        return self._seconds[from_start]
