"""Decides whether the models do a job at once or later, and keeps the jobs that wait (docs/architecture.md)."""

from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field

from ....core.records import Assessment, ModelProgress, Result, Skipped
from ..alerts.registry import AlertRegistry
from .jobs import CellJob, CountPart, Job, ParameterJob, TakeJoined, Tracker, decode_job, encode_job
from .limits import LIMIT_ALERT, LimitCheck
from .runs import RunState
from .tracker import Watch

JOBS_AT_ONCE = 32
"""The daemon's allowance for each commit of inputs. So many forecasts take about 0.1 s, and 0.3 s on a small PC."""

_MOST_UNCHECKED_JOBS = 300
_LONGEST_UNCHECKED_NS = 400_000_000
"""Past either, the limit check runs ahead of the models. Until then a bad part's alert waits for its forecast, so
that it has a probability and comes after the warnings that led up to it. It is still out within a second."""

MOST_JOBS = 200_000
"""Some ten minutes of work, and 15 MB in each checkpoint. Past this, the oldest are learnt without a forecast."""


@dataclass
class BacklogState:
    jobs: deque[str] = field(default_factory=deque)
    """The jobs that wait, encoded, the oldest first."""
    done: int = 0
    """How many jobs have ever left the backlog."""
    allowance: int | None = None
    """How many more jobs may be done at once. None is all of them, as in a table's replay, where nothing else waits."""
    runs_ahead: dict[str, RunState] = field(default_factory=dict)
    """For each parameter with jobs that wait, its run and usage after the last of them."""
    checks_ahead: bool = False
    """Whether the jobs that wait have had their limits checked."""
    is_overloaded: bool = False
    """Whether the backlog has been full since it was last empty."""
    discarded: int = 0
    """How many jobs a change of the config has made void, until that is reported."""

    def discard_all_but(self, parameters: Collection[str]) -> None:
        """Drops the jobs of the parameters that have left the config, or now measure something else."""
        if not (gone := self.runs_ahead.keys() - parameters):
            return
        kept = deque(text for text in self.jobs if getattr(decode_job(text), "parameter", None) not in gone)
        self.discarded += len(self.jobs) - len(kept)
        self.jobs = kept
        for name in gone:
            del self.runs_ahead[name]
        if not kept:
            self.note_empty()

    def note_empty(self) -> None:
        self.runs_ahead.clear()
        self.checks_ahead = False
        self.is_overloaded = False

    def is_left_to_models(self, kind: str) -> bool:
        """Whether the watches see to this kind of alert. Those of the limits may have been seen to ahead of them."""
        return not self.is_checked_ahead(kind)

    def is_checked_ahead(self, kind: str) -> bool:
        return self.checks_ahead and kind == LIMIT_ALERT


class Backlog:
    """The models take their jobs in order, so that their results do not depend on when they get to them."""

    def __init__(
        self,
        state: BacklogState,
        watches: Mapping[str, Watch],
        alerts: AlertRegistry,
        run_cell_job: Callable[[CellJob], Iterator[Result]] = lambda job: iter(()),
        note_assessment: Callable[[Assessment], None] = lambda assessment: None,
        forecasts: bool = True,
    ) -> None:
        self._state = state
        self._watches = watches
        self._limit_alerts = alerts.restricted_to(state.is_checked_ahead)
        self._run_cell_job = run_cell_job
        self._note_assessment = note_assessment
        self._limit_checks: dict[str, LimitCheck] = {}
        self._forecasts = forecasts
        self.measurements = 0
        """How many of the jobs that this object has been given had a value."""

    def __len__(self) -> int:
        return len(self._state.jobs)

    def foremost(self, parameter: str) -> Tracker:
        """Whichever of a parameter's trackers has seen its latest part."""
        return self._limit_check(parameter) if parameter in self._state.runs_ahead else self._watches[parameter]

    def submit(self, job: Job, cost: int = 1) -> Iterator[Result]:
        """Gives the job's results if it is done at once, and otherwise any of its limit check.

        `cost` is how many forecasts would take about as long as this job.
        """
        state = self._state
        if isinstance(job, TakeJoined) or (isinstance(job, CountPart) and job.value is not None):
            self.measurements += 1
        if not state.jobs and (state.allowance is None or state.allowance >= cost):
            if state.allowance is not None:
                state.allowance -= cost
            yield from self._run(job)
            return
        state.jobs.append(encode_job(job))
        if isinstance(job, ParameterJob):
            yield from job.run(self._limit_check(job.parameter))
        if len(state.jobs) > _MOST_UNCHECKED_JOBS:
            yield from self._check_ahead()
        if len(state.jobs) > MOST_JOBS:
            yield from self._make_room(job.time_ns)

    def step(self, forecast: bool = True) -> list[Result]:
        """Does the oldest job."""
        state = self._state
        results = list(self._run(decode_job(state.jobs[0]), forecast))
        state.jobs.popleft()
        state.done += 1
        if not state.jobs:
            state.note_empty()
            self._limit_checks.clear()
        return results

    def progress(self, time_ns: int, allowance: int | None) -> ModelProgress:
        state = self._state
        oldest_ns = decode_job(state.jobs[0]).time_ns if state.jobs else None
        return ModelProgress(time_ns, state.done, allowance, len(state.jobs), oldest_ns)

    def is_short_of(self, progress: ModelProgress) -> bool:
        """Whether a replay has another step to take. The counts differ only if a damaged session has lost records."""
        return bool(self._state.jobs) and (self._state.done < progress.done or not progress.waiting)

    def take(self, progress: ModelProgress) -> Iterator[Result]:
        """Ends a turn of the models. It gives the limit checks of jobs that have waited too long."""
        self._state.done = progress.done
        self._state.allowance = progress.allowance
        if progress.oldest_ns is not None and not 0 <= progress.time_ns - progress.oldest_ns < _LONGEST_UNCHECKED_NS:
            yield from self._check_ahead()

    def report_discarded(self, time_ns: int) -> Iterator[Skipped]:
        if count := self._state.discarded:
            self._state.discarded = 0
            yield Skipped(
                time_ns,
                f"{count} readings still waited for the models when their parameters were changed in the config; "
                "their parts are recorded and were checked against the limits, but they get no assessment",
            )

    def _run(self, job: Job, forecast: bool = True) -> Iterator[Result]:
        """A job that fails is reported and dropped, or it would hold up the others for ever."""
        try:
            if isinstance(job, ParameterJob):
                watch = self._watches[job.parameter]
                watch.forecasts = forecast and self._forecasts
                results = job.run(watch)
            else:
                results = self._run_cell_job(job)
            for result in results:
                if isinstance(result, Assessment):
                    self._note_assessment(result)
                yield result
        except Exception as error:
            about = job.parameter if isinstance(job, ParameterJob) else "the cell"
            yield Skipped(job.time_ns, f"the monitor failed on the model of {about}: {error!r}")

    def _check_ahead(self) -> Iterator[Result]:
        """Checks the limits of all the jobs that wait, and from now on of each as it comes, until none is left."""
        state = self._state
        if state.checks_ahead or not state.jobs:
            return
        state.checks_ahead = True
        state.runs_ahead.clear()
        self._limit_checks.clear()
        for job in map(decode_job, state.jobs):
            if isinstance(job, ParameterJob):
                yield from job.run(self._limit_check(job.parameter))

    def _make_room(self, time_ns: int) -> Iterator[Result]:
        if not self._state.is_overloaded:
            self._state.is_overloaded = True
            yield Skipped(
                time_ns,
                f"the models are {MOST_JOBS} jobs behind; until they catch up, the oldest measurements are learnt "
                "without an assessment",
            )
        yield from self.step(forecast=False)

    def _limit_check(self, parameter: str) -> LimitCheck:
        if parameter not in self._limit_checks:
            watch = self._watches[parameter]
            runs = self._state.runs_ahead.setdefault(parameter, watch.state.counts_alone())
            self._limit_checks[parameter] = LimitCheck(parameter, watch.settings, runs, self._limit_alerts)
        return self._limit_checks[parameter]
