"""Routes each record to the parts of the monitor that read it."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import deepcopy
from typing import Any

from ...core.records import (
    Alert,
    ClockStep,
    Command,
    Condition,
    EarlierParts,
    Gap,
    Input,
    ModelProgress,
    Observed,
    Part,
    Position,
    Recalled,
    Report,
    Result,
    Samples,
    Skipped,
    StandEvent,
    Started,
    Stopped,
    Taken,
    Trace,
    Unreadable,
    agent_of,
    stylus_of,
)
from ...core.text import quoted
from ...protocols.gauges.deduplication import DeduplicationIndex
from ..config.model import Config
from .alerts import messages
from .alerts.registry import AlertRegistry
from .parameters.backlog import Backlog
from .parameters.cell import assess_cell, learn_correlations
from .parameters.importing import Importer, import_jobs
from .parameters.jobs import AssessCell, BeginImport, CellJob, Correlate, EndImport, ImportRow, NoteClockStep
from .parameters.joins import Joins
from .parameters.router import ParameterRouter
from .parameters.traces import read_trace
from .parameters.tracker import ParameterTracker
from .parameters.trackers import caches_of, make_trackers
from .production.failures import FailureLogger, FailureState
from .production.readings import Reading
from .signals.router import FinishedSegment, SignalRouter
from .stand.memory import StandMemory
from .stand.trials import Trials
from .stored.codec import encode_state, load_state
from .stored.state import Caches

_PARAMETERS_FOR_A_FORECAST = 10
"""A job that looks at every parameter takes about as long as one forecast for each so many of them."""


class Monitor:
    """Takes inputs and gives results.

    `saved` is what `save` gave, under this config or another, in this release or an earlier one. A table is not
    `timed`: the times of its rows are made up.
    """

    def __init__(self, config: Config, saved: Mapping[str, Any] | None = None, timed: bool = True) -> None:
        facts, caches = load_state(saved or {})
        sources = config.sources()
        self._config = config
        self._facts = facts
        self._cell = caches.cell
        self.alerts = AlertRegistry(config.cell.name, facts.alerts)

        former_series = dict(facts.series.by_name)
        trackers_alerts = self.alerts.restricted_to(facts.backlog.is_left_to_models)
        trackers, former_names = make_trackers(config, sources, facts.series, caches.models, trackers_alerts, timed)
        self.trackers: Mapping[str, ParameterTracker] = trackers
        facts.readings.keep_only(list(sources), former_names)
        facts.joins.rename(former_names)
        facts.backlog.follow_config(former_names, former_series)

        self._backlog = Backlog(facts.backlog, trackers, self.alerts, self._run_cell_job, self._cell.note)
        self._joins = Joins(config, sources, facts.joins, self._backlog)
        self._parameters = ParameterRouter(config, sources, facts.readings, self._joins, self._backlog)
        self._importer = Importer(config, facts.imported, caches.imported, trackers)
        self._signals = SignalRouter(config, sources, facts.signals)
        self._trials = Trials(config, facts.trials)
        self._failures = FailureLogger(config.failures, facts.failures) if timed else None
        self._is_joint = sum(each.is_judged for each in config.parameters.values()) > 1

    # What it knows

    @property
    def positions(self) -> dict[str, Position]:
        """How far each channel and agent has been read."""
        return dict(self._facts.positions)

    @property
    def deduplication(self) -> Mapping[str, DeduplicationIndex]:
        """A copy of what each folder and sender has given."""
        return deepcopy(self._facts.deduplication)

    @property
    def latest_codes(self) -> dict[str, float]:
        """The last code of each channel."""
        return {name: each.code for name, each in self._facts.signals.health.items() if each.code is not None}

    @property
    def failures(self) -> FailureState:
        return self._facts.failures

    @property
    def stand_is_moving(self) -> bool:
        return self._facts.stand.is_moving

    @property
    def stand(self) -> StandMemory:
        return deepcopy(self._facts.stand.memory)

    @property
    def standing(self) -> list[Result]:
        """The results that still hold: the latest assessments, models and trials, and the open alerts."""
        caches = [tracker.cache for tracker in self.trackers.values()]
        latest = [
            *(cache.assessment for cache in caches),
            *(cache.model_version for cache in caches),
            self._facts.failures.latest,
            self._cell.latest if self._is_joint else None,
            *self._facts.trials.latest,
            *(entry.alert for entry in self._facts.alerts.values()),
        ]
        return [result for result in latest if result]

    def save_as_json(self) -> bytes:
        """The whole state."""
        return encode_state(self._facts, Caches(caches_of(self.trackers), self._importer.caches, self._cell))

    def save(self) -> dict[str, Any]:
        """The same, parsed."""
        return json.loads(self.save_as_json())

    # The models' backlog

    @property
    def jobs_waiting(self) -> int:
        """How many jobs the models could do now."""
        return self._backlog.jobs_ready

    @property
    def allowance(self) -> int | None:
        """How many more jobs the models may do at once, or None if they do all of them so."""
        return self._facts.backlog.allowance

    @allowance.setter
    def allowance(self, jobs: int | None) -> None:
        self._facts.backlog.allowance = jobs

    def progress(self, time_ns: int) -> ModelProgress:
        return self._backlog.progress(time_ns, self.allowance)

    def await_facts(self) -> None:
        """Promises a `Recalled` for each model that has to be learnt again, and holds the backlog until they come.

        Only a daemon can promise that, since the facts are in its history. Without it, a model goes on as it is.
        """
        self._backlog.await_facts()

    @property
    def awaited(self) -> list[str]:
        """The parameters whose `Recalled` has not come yet."""
        return list(self._facts.backlog.awaited)

    @property
    def has_unfiled_facts(self) -> bool:
        """Whether a migration has found facts that the next `work` will give out for the history."""
        return any(tracker.series.unfiled is not None for tracker in self.trackers.values())

    def work(self, time_ns: int, allowance: int, is_time_up: Callable[[], bool]) -> list[ModelProgress | Result]:
        """Works on the backlog until the time is up.

        It gives a `ModelProgress` and the results. Feeding that record to a monitor in the same state gives them too.
        """
        results: list[Result] = []
        while self._backlog.jobs_ready and not is_time_up():
            results += self._backlog.step()
        progress = self._backlog.progress(time_ns, allowance)
        self._end_turn(progress, results)
        return [progress, *results]

    # Inputs

    def feed(self, record: Input) -> list[Result]:
        """The results of one input."""
        results: list[Result] = []
        try:
            if isinstance(record, ModelProgress):
                self._follow_progress(record, results)
            else:
                self._take(record, results)
        except Exception as error:  # the record would be met again at every start, and nothing more be recorded
            results.append(Skipped(record.time_ns, f"the monitor failed on a {type(record).__name__}: {error!r}"))
        return results

    def _follow_progress(self, progress: ModelProgress, results: list[Result]) -> None:
        while self._backlog.is_short_of(progress):
            results += self._backlog.step()
        self._end_turn(progress, results)

    def _end_turn(self, progress: ModelProgress, results: list[Result]) -> None:
        results += self._backlog.take(progress)
        if self._failures:
            working_spans = self._joins.working_spans(progress)
            results += list(self._failures.feed(progress, results, working_spans, has_measured=False))
            results += self._failures.figures(progress.time_ns)
        for tracker in self.trackers.values():  # here, since a session of format 1 has no such turn to record them in
            results += tracker.file_migrated_facts(progress.time_ns)

    def _take(self, record: Input, results: list[Result]) -> None:
        """Adds to `results`, so that a failure keeps those that came before it."""
        working_spans = self._joins.working_spans(record)
        measurements_before = self._backlog.measurements
        results.extend(self._route(record))
        results.extend(self._joins.feed(record))
        results.extend(self._trials.feed(record))
        has_measured = self._backlog.measurements > measurements_before
        if self._is_joint and (has_measured or isinstance(record, EarlierParts | Recalled)):
            cost = 1 + len(self._config.parameters) // _PARAMETERS_FOR_A_FORECAST
            if not isinstance(record, Recalled):
                results.extend(self._backlog.submit(Correlate(record.time_ns), cost))
            results.extend(self._backlog.submit(AssessCell(record.time_ns), cost))
        if self._failures:
            results += list(self._failures.feed(record, results, working_spans, has_measured))
            if not self._backlog or isinstance(record, Report):  # otherwise they wait for the models' next turn
                results += self._failures.figures(record.time_ns)

    def _route(self, record: Input) -> Iterator[Result]:
        positions = self._facts.positions
        match record:
            case Samples():
                positions[record.channel] = Position(record.stream, record.end, record.end_ns)
                yield from self._follow_up(self._signals.feed(record))
            case Gap():
                if record.count is not None:
                    positions[record.channel] = Position(record.stream, record.first + record.count, record.end_ns)
                yield from self._follow_up(self._signals.feed(record))
            case Trace():
                positions[stylus_of(record.device)] = Position(record.memory, record.number + 1, record.time_ns)
                stylus = self._config.styluses.get(record.device)
                if stylus:
                    yield from self._follow_up(read_trace(record, stylus, self._config.parameters))
            case Observed():
                positions[agent_of(record.device)] = record.position
            case Part():
                yield from self._parameters.take_part(record)
            case EarlierParts():
                for job, cost in import_jobs(record, self._config):
                    yield from self._backlog.submit(job, cost)
            case Recalled():
                yield from self._backlog.take_recalled(record)
            case Unreadable():
                yield Skipped(
                    record.time_ns, f"{record.device} line {record.line}: {quoted(record.text)} {record.reason}"
                )
            case Taken():
                self._index_of(record.device).take(record)
            case Condition():
                if record.kind == "bad_file":
                    device, _, name = record.subject.partition("/")
                    self._index_of(device).note_bad_file(name, record.active)
                yield from self.alerts.take(record)
            case Command(action="acknowledge"):
                yield from self.alerts.acknowledge(record)
            case Command():
                yield from self._parameters.obey(record)
            case StandEvent():
                self._facts.stand.take(record)
            case Started():
                yield from self._drop_what_has_left_the_config(record.time_ns)
            case ClockStep():
                yield from self._backlog.submit(NoteClockStep(record.time_ns))
            case Stopped():
                yield from self._signals.flush_summaries()

    def _follow_up(self, findings: Iterable[Result | Condition | FinishedSegment | Reading]) -> Iterator[Result]:
        """Hands what was found in samples or a trace to whoever makes results of it."""
        for finding in findings:
            match finding:
                case Condition():
                    yield from self.alerts.take(finding)
                case FinishedSegment():
                    yield from self._parameters.take_segment(finding)
                case Reading():
                    yield from self._parameters.take_reading(finding)
                case _:
                    yield finding

    def _run_cell_job(self, job: CellJob) -> Iterator[Result]:
        match job:
            case Correlate():
                learn_correlations(self._cell, self.trackers)
            case AssessCell():
                assessment = assess_cell(self._cell, self.trackers)
                if assessment:
                    yield assessment
            case NoteClockStep():
                for tracker in self.trackers.values():
                    tracker.note_clock_step()
            case BeginImport():
                self._importer.begin(job)
            case ImportRow():
                self._importer.take_row(job)
            case EndImport():
                yield from self._importer.end(job)

    def _index_of(self, device: str) -> DeduplicationIndex:
        return self._facts.deduplication.setdefault(device, DeduplicationIndex())

    def _drop_what_has_left_the_config(self, time_ns: int) -> Iterator[Result]:
        for device, index in self._facts.deduplication.items():
            if device not in self._config.devices:
                index.bad_files.clear()
        yield from self.alerts.clear(self._is_orphan, time_ns, messages.NOT_IN_CONFIG)
        yield from self._backlog.give_out_unlearnt(time_ns)

    def _is_orphan(self, alert: Alert) -> bool:
        """Whether what the alert is about is no longer in the config."""
        config = self._config
        if alert.parameter:
            return alert.parameter not in config.parameters or not config.parameters[alert.parameter].is_judged
        if alert.kind == "bad_file":
            return (alert.subject or "").partition("/")[0] not in config.devices
        equipment = *config.devices, *config.channels, *map(stylus_of, config.styluses), *config.servers, "journal"
        return alert.subject not in equipment
