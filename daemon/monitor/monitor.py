"""Routes each record to the parts of the monitor that read it, and keeps their state."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from pydantic import ConfigDict, TypeAdapter, with_config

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
from .alerts.registry import AlertRegistry, OpenAlert
from .parameters.backlog import Backlog, BacklogState
from .parameters.cell import CellState, assess_cell, learn_correlations
from .parameters.importing import Importer, ImportState, import_jobs
from .parameters.jobs import AssessCell, BeginImport, CellJob, Correlate, EndImport, ForgetPace, ImportRow
from .parameters.router import Parameters, ParameterState, make_watches
from .parameters.traces import read_trace
from .parameters.tracker import WatchState
from .production.failures import Failures, FailureState
from .production.readings import Reading
from .signals.router import Due, Signals, SignalState
from .stand.memory import StandMemory
from .stand.trials import Trials, TrialState


@with_config(ConfigDict(ser_json_inf_nan="constants"))
@dataclass
class State:
    """Everything that the monitor remembers."""

    positions: dict[str, Position] = field(default_factory=dict)
    signals: SignalState = field(default_factory=SignalState)
    parameters: ParameterState = field(default_factory=ParameterState)
    cell: CellState = field(default_factory=CellState)
    trials: TrialState = field(default_factory=TrialState)
    failures: FailureState = field(default_factory=FailureState)
    ledgers: dict[str, DeduplicationIndex] = field(default_factory=dict)
    stand_is_moving: bool = False
    stand: StandMemory = field(default_factory=StandMemory)
    alerts: dict[str, OpenAlert] = field(default_factory=dict)
    backlog: BacklogState = field(default_factory=BacklogState)
    imported: ImportState = field(default_factory=ImportState)


_STATE = TypeAdapter(State)

_PARAMETERS_FOR_A_FORECAST = 10
"""A job that looks at every parameter takes about as long as one forecast for each so many of them."""


class Monitor:
    """`saved` is what `save` gave, under this config or another. A table is not `timed`: its times are made up."""

    def __init__(self, config: Config, saved: Mapping[str, Any] | None = None, timed: bool = True) -> None:
        self._config, sources = config, config.sources()
        self._state = state = _STATE.validate_python(saved or {})
        self.alerts = AlertRegistry(config.cell.name, state.alerts)
        self._signals = Signals(config, sources, state.signals)
        models_alerts = self.alerts.restricted_to(state.backlog.is_left_to_models)
        watches, kept = make_watches(config, sources, state.parameters, models_alerts, timed)
        state.backlog.discard_all_but(kept)
        self._backlog = Backlog(state.backlog, watches, self.alerts, self._run_cell_job, state.cell.note)
        self._parameters = Parameters(config, sources, state.parameters, self._backlog)
        self._importer = Importer(config, state.imported, watches)
        self._trials = Trials(config, state.trials)
        self._failures = Failures(config.failures, state.failures) if timed else None
        self._is_joint = sum(each.is_judged for each in config.parameters.values()) > 1

    @property
    def positions(self) -> dict[str, Position]:
        return dict(self._state.positions)

    @property
    def ledgers(self) -> Mapping[str, DeduplicationIndex]:
        return deepcopy(self._state.ledgers)

    @property
    def latest_codes(self) -> dict[str, float]:
        return {name: each.code for name, each in self._state.signals.health.items() if each.code is not None}

    @property
    def failures(self) -> FailureState:
        return self._state.failures

    @property
    def watches(self) -> Mapping[str, WatchState]:
        return self._state.parameters.watches

    @property
    def stand_is_moving(self) -> bool:
        return self._state.stand_is_moving

    @property
    def stand(self) -> StandMemory:
        return deepcopy(self._state.stand)

    @property
    def standing(self) -> list[Result]:
        """The latest assessments, models and trials, and the open alerts."""
        state, watches = self._state, self._state.parameters.watches.values()
        latest = [*(watch.latest for watch in watches), *(watch.factors.latest for watch in watches)]
        return [
            *filter(None, [*latest, state.failures.latest, state.cell.latest if self._is_joint else None]),
            *state.trials.latest,
            *(entry.alert for entry in state.alerts.values()),
        ]

    def save(self) -> dict[str, Any]:
        return _STATE.dump_python(self._state, mode="json")

    def save_as_json(self) -> bytes:
        """The same as `save`, ten times as quickly."""
        return _STATE.dump_json(self._state)

    @property
    def jobs_waiting(self) -> int:
        return len(self._backlog)

    @property
    def allowance(self) -> int | None:
        """How many more jobs the models may do at once, or None if they do all of them so."""
        return self._state.backlog.allowance

    @allowance.setter
    def allowance(self, jobs: int | None) -> None:
        self._state.backlog.allowance = jobs

    def progress(self, time_ns: int) -> ModelProgress:
        return self._backlog.progress(time_ns, self.allowance)

    def feed(self, record: Input) -> list[Result]:
        results: list[Result] = []
        try:
            if isinstance(record, ModelProgress):
                self._follow(record, results)
            else:
                self._take(record, results)
        except Exception as error:  # the record would be met again at every start, and nothing more be recorded
            results.append(Skipped(record.time_ns, f"the monitor failed on a {type(record).__name__}: {error!r}"))
        return results

    def work(self, time_ns: int, allowance: int, is_time_up: Callable[[], bool]) -> list[ModelProgress | Result]:
        """Works on the backlog until the time is up.

        It gives a `ModelProgress` and the results. Feeding that record to a monitor in the same state gives them too.
        """
        results: list[Result] = []
        while self._backlog and not is_time_up():
            results += self._backlog.step()
        progress = self._backlog.progress(time_ns, allowance)
        self._end_steps(progress, results)
        return [progress, *results]

    def _follow(self, progress: ModelProgress, results: list[Result]) -> None:
        while self._backlog.is_short_of(progress):
            results += self._backlog.step()
        self._end_steps(progress, results)

    def _end_steps(self, progress: ModelProgress, results: list[Result]) -> None:
        results += self._backlog.take(progress)
        if self._failures:
            work = self._parameters.joins.work(progress)
            results += list(self._failures.feed(progress, results, work, has_measured=False))
            results += self._failures.figures(progress.time_ns)

    def _take(self, record: Input, results: list[Result]) -> None:
        """Adds to `results`, so that a failure keeps those that came before it."""
        work = self._parameters.joins.work(record)
        measurements_before = self._backlog.measurements
        results.extend(self._results(record))
        results.extend(self._parameters.joins.feed(record))
        results.extend(self._trials.feed(record))
        has_measured = self._backlog.measurements > measurements_before
        if self._is_joint and (has_measured or isinstance(record, EarlierParts)):
            cost = 1 + len(self._config.parameters) // _PARAMETERS_FOR_A_FORECAST
            results.extend(self._backlog.submit(Correlate(record.time_ns), cost))
            results.extend(self._backlog.submit(AssessCell(record.time_ns), cost))
        if self._failures:
            results += list(self._failures.feed(record, results, work, has_measured))
            if not self._backlog or isinstance(record, Report):  # otherwise they wait for the models' next turn
                results += self._failures.figures(record.time_ns)

    def _run_cell_job(self, job: CellJob) -> Iterator[Result]:
        match job:
            case Correlate():
                learn_correlations(self._state.cell, self.watches)
            case AssessCell():
                yield from filter(None, [assess_cell(self._state.cell, self.watches)])
            case ForgetPace():
                for watch in self.watches.values():
                    watch.pace.last = None
            case BeginImport():
                self._importer.begin(job)
            case ImportRow():
                self._importer.take_row(job)
            case EndImport():
                yield from self._importer.end(job)

    def _results(self, record: Input) -> Iterator[Result]:
        config, positions = self._config, self._state.positions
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
                if stylus := config.styluses.get(record.device):
                    yield from self._follow_up(read_trace(record, stylus, config.parameters))
            case Observed():
                positions[agent_of(record.device)] = record.position
            case Part():
                yield from self._parameters.take_part(record)
            case EarlierParts():
                for job, cost in import_jobs(record, config):
                    yield from self._backlog.submit(job, cost)
            case Unreadable(time_ns, device, line, text, reason):
                yield Skipped(time_ns, f"{device} line {line}: {quoted(text)} {reason}")
            case Taken():
                self._state.ledgers.setdefault(record.device, DeduplicationIndex()).take(record)
            case Condition():
                if record.kind == "bad_file":
                    device, _, name = record.subject.partition("/")
                    self._state.ledgers.setdefault(device, DeduplicationIndex()).note_bad_file(name, record.active)
                yield from self.alerts.take(record)
            case Command(action="acknowledge"):
                yield from self.alerts.acknowledge(record)
            case Command():
                yield from self._parameters.obey(record)
            case StandEvent(event=event):
                self._state.stand.take(record)
                if event in ("jog", "home", "run", "unload", "rest", "reset"):
                    self._state.stand_is_moving = event not in ("rest", "reset")
            case Started(time_ns):
                for device in self._state.ledgers.keys() - config.devices.keys():
                    self._state.ledgers[device].bad_files.clear()
                yield from self.alerts.clear(self._is_orphan, time_ns, messages.NOT_IN_CONFIG)
                yield from self._backlog.report_discarded(time_ns)
            case ClockStep(time_ns):
                yield from self._backlog.submit(ForgetPace(time_ns))
            case Stopped():
                yield from self._signals.flush_summaries()

    def _follow_up(self, findings: Iterable[Result | Condition | Due | Reading]) -> Iterator[Result]:
        for finding in findings:
            match finding:
                case Condition():
                    yield from self.alerts.take(finding)
                case Due():
                    yield from self._parameters.take_stretch(finding)
                case Reading():
                    yield from self._parameters.take(finding)
                case _:
                    yield finding

    def _is_orphan(self, alert: Alert) -> bool:
        config = self._config
        if alert.parameter:
            return alert.parameter not in config.parameters or not config.parameters[alert.parameter].is_judged
        if alert.kind == "bad_file":
            return (alert.subject or "").partition("/")[0] not in config.devices
        equipment = *config.devices, *config.channels, *map(stylus_of, config.styluses), *config.servers, "journal"
        return alert.subject not in equipment
