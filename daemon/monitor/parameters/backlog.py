"""Decides whether the models do a job at once or later, and keeps the jobs that wait (docs/architecture.md)."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from ....core.records import Assessment, Measurement, ModelProgress, Recalled, Result, Skipped
from ..alerts.registry import AlertRegistry
from ..production.runs import RunState
from .jobs import (
    CellJob,
    CountPart,
    EndImport,
    EndRelearning,
    Job,
    ParameterJob,
    Relearn,
    RelearningJob,
    TakeJoined,
    Tracker,
    decode_job,
    encode_job,
)
from .limits import LIMIT_ALERT, CountOnly, LimitCheck
from .series import Series
from .tracker import ParameterTracker

JOBS_AT_ONCE = 32
"""The daemon's allowance for each commit of inputs. So many forecasts take about 0.1 s, and 0.3 s on a small PC."""

_MOST_UNCHECKED_JOBS = 300
_LONGEST_UNCHECKED_NS = 400_000_000
"""Past either, the limit check runs ahead of the models. Until then a bad part's alert waits for its forecast, so
that it has a probability and comes after the warnings that led up to it. It is still out within a second."""

MOST_JOBS = 200_000
"""Some ten minutes of work, and 15 MB in each checkpoint. Past this, the oldest are learnt without a forecast."""

_RELEARNT_IN_A_JOB = 20
"""Learning so many observations takes about as long as two forecasts."""


@dataclass
class BacklogState:
    """The work that waits for the models."""

    jobs: deque[str] = field(default_factory=deque)
    """The jobs that wait, encoded, the oldest first."""
    awaited: list[str] = field(default_factory=list)
    """The parameters whose facts are still to come from the history. No job in `jobs` is done before they have."""
    relearning: deque[str] = field(default_factory=deque)
    """The jobs that learn those facts. They go ahead of all others."""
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
    unlearnt: list[Measurement] = field(default_factory=list)
    """The measurements in jobs that a change of the config has made void, until they are given out."""

    def follow_config(self, former_names: Mapping[str, str], former_series: Mapping[str, Series]) -> None:
        """Renames the jobs of renamed parameters, and takes out those of series that have ended.

        `former_series` are all that there were, by the names that they had.
        """
        names = {former: name for name, former in former_names.items()}
        if all(names.get(name) == name for name in former_series):
            return
        ended = {name: CountOnly(series.runs) for name, series in former_series.items() if name not in names}
        self.awaited = [names[name] for name in self.awaited if name in names]
        self.runs_ahead = {names[name]: runs for name, runs in self.runs_ahead.items() if name in names}
        for queue in (self.relearning, self.jobs):
            jobs = [decode_job(text) for text in queue]
            queue.clear()
            for job in jobs:
                if isinstance(job, EndImport):
                    queue.append(encode_job(job._replace(name=names.get(job.name, job.name))))
                elif isinstance(job, CellJob):
                    queue.append(encode_job(job))
                elif job.parameter in names:
                    queue.append(encode_job(job._replace(parameter=names[job.parameter])))
                elif isinstance(job, ParameterJob):
                    self.unlearnt += (each for each in job.run(ended[job.parameter]) if isinstance(each, Measurement))
        if not self.jobs:
            self.note_empty()

    def note_empty(self) -> None:
        self.runs_ahead.clear()
        self.checks_ahead = False
        self.is_overloaded = False

    def is_left_to_models(self, kind: str) -> bool:
        """Whether the trackers see to this kind of alert. Those of the limits may have been seen to ahead of them."""
        return not self.is_checked_ahead(kind)

    def is_checked_ahead(self, kind: str) -> bool:
        return self.checks_ahead and kind == LIMIT_ALERT


class Backlog:
    """The models take their jobs in order, so that their results do not depend on when they get to them."""

    def __init__(
        self,
        state: BacklogState,
        trackers: Mapping[str, ParameterTracker],
        alerts: AlertRegistry,
        run_cell_job: Callable[[CellJob], Iterator[Result]] = lambda job: iter(()),
        note_assessment: Callable[[Assessment], None] = lambda assessment: None,
        forecasts: bool = True,
    ) -> None:
        self._state = state
        self._trackers = trackers
        self._limit_alerts = alerts.restricted_to(state.is_checked_ahead)
        self._run_cell_job = run_cell_job
        self._note_assessment = note_assessment
        self._limit_checks: dict[str, LimitCheck] = {}
        self._forecasts = forecasts
        self.measurements = 0
        """How many of the jobs that this object has been given had a value."""

    def __len__(self) -> int:
        """All the work that waits. A parameter whose facts are awaited counts as one job."""
        state = self._state
        return len(state.awaited) + len(state.relearning) + len(state.jobs)

    @property
    def jobs_ready(self) -> int:
        """How many jobs could be done now."""
        state = self._state
        return len(state.relearning) + (0 if state.awaited else len(state.jobs))

    def foremost(self, parameter: str) -> Tracker:
        """A parameter's tracker or its limit check, whichever has seen its latest part."""
        return self._limit_check(parameter) if parameter in self._state.runs_ahead else self._trackers[parameter]

    def submit(self, job: Job, cost: int = 1) -> Iterator[Result]:
        """Gives the job's results if it is done at once, and otherwise any of its limit check.

        `cost` is how many forecasts would take about as long as this job.
        """
        state = self._state
        if isinstance(job, TakeJoined) or (isinstance(job, CountPart) and job.value is not None):
            self.measurements += 1
        if not self and (state.allowance is None or state.allowance >= cost):
            if state.allowance is not None:
                state.allowance -= cost
            yield from self._run(job)
            return
        state.jobs.append(encode_job(job))
        if isinstance(job, ParameterJob):
            yield from job.run(self._limit_check(job.parameter))
        if state.awaited or len(state.jobs) > _MOST_UNCHECKED_JOBS:
            yield from self._check_ahead()
        if len(state.jobs) > MOST_JOBS:
            yield from self._make_room(job.time_ns)

    def await_facts(self) -> None:
        """Holds all jobs back until each model that has to be learnt again has been. Earlier attempts are dropped."""
        self._state.relearning.clear()
        self._state.awaited = [name for name, tracker in self._trackers.items() if tracker.series.needs_relearning]

    def take_recalled(self, recalled: Recalled) -> Iterator[Result]:
        """Cuts the learning of a parameter's facts into jobs. With no facts at all, its model stays as it is."""
        state = self._state
        name = recalled.parameter
        if name not in state.awaited:
            return
        state.awaited.remove(name)
        series = self._trackers[name].series
        observations = (*recalled.observations, *series.kept)
        if not observations:
            series.needs_relearning = False
        else:
            for start in range(0, len(observations), _RELEARNT_IN_A_JOB):
                number_before = observations[start - 1].run_number if start else None
                some = observations[start : start + _RELEARNT_IN_A_JOB]
                state.relearning.append(encode_job(Relearn(recalled.time_ns, name, some, number_before)))
            last = next((each for each in reversed(observations) if each.value is not None), None)
            state.relearning.append(encode_job(EndRelearning(recalled.time_ns, name, last)))
        while state.allowance is None and self.jobs_ready:
            yield from self.step()

    def step(self, forecast: bool = True) -> list[Result]:
        """Does the next job."""
        state = self._state
        queue = state.relearning or state.jobs
        results = list(self._run(decode_job(queue[0]), forecast))
        queue.popleft()
        state.done += 1
        if not state.jobs:
            state.note_empty()
            self._limit_checks.clear()
        return results

    def progress(self, time_ns: int, allowance: int | None) -> ModelProgress:
        state = self._state
        queue = state.jobs or state.relearning
        oldest_ns = decode_job(queue[0]).time_ns if queue else None
        return ModelProgress(time_ns, state.done, allowance, len(self), oldest_ns)

    def is_short_of(self, progress: ModelProgress) -> bool:
        """Whether a replay has another step to take. The counts differ only if a damaged session has lost records."""
        if not progress.waiting:
            self._state.awaited.clear()
        return bool(self.jobs_ready) and (self._state.done < progress.done or not progress.waiting)

    def take(self, progress: ModelProgress) -> Iterator[Result]:
        """Ends a turn of the models. It gives the limit checks of jobs that have waited too long."""
        self._state.done = progress.done
        self._state.allowance = progress.allowance
        if progress.oldest_ns is not None and not 0 <= progress.time_ns - progress.oldest_ns < _LONGEST_UNCHECKED_NS:
            yield from self._check_ahead()

    def give_out_unlearnt(self, time_ns: int) -> Iterator[Result]:
        """The measurements of series that have ended, which InfluxDB and the reports must still get."""
        unlearnt = self._state.unlearnt
        self._state.unlearnt = []
        yield from unlearnt
        if unlearnt:
            yield Skipped(
                time_ns,
                f"{len(unlearnt)} readings still waited for the models when their parameters were changed in the "
                "config; they are recorded as measurements, but they get no assessment",
            )

    def _run(self, job: Job, forecast: bool = True) -> Iterator[Result]:
        """A job that fails is reported and dropped, or it would hold up the others for ever."""
        try:
            if isinstance(job, ParameterJob | RelearningJob):
                tracker = self._trackers[job.parameter]
                tracker.is_forecasting = forecast and self._forecasts
                results = job.run(tracker)
            else:
                results = self._run_cell_job(job)
            for result in results:
                if isinstance(result, Assessment):
                    self._note_assessment(result)
                yield result
        except Exception as error:
            about = getattr(job, "parameter", "the cell")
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
        self._state.awaited.clear()  # those models are learnt again after the next start
        yield from self.step(forecast=False)

    def _limit_check(self, parameter: str) -> LimitCheck:
        if parameter not in self._limit_checks:
            tracker = self._trackers[parameter]
            runs = self._state.runs_ahead.setdefault(parameter, tracker.series.runs.copy())
            self._limit_checks[parameter] = LimitCheck(parameter, tracker.settings, runs, self._limit_alerts)
        return self._limit_checks[parameter]
