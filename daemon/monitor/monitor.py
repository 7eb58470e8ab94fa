"""Routes each record to the parts of the monitor that read it, and keeps their state."""

from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from pydantic import TypeAdapter

from ...protocols.ledger import Ledger
from ...protocols.records import (
    Alert,
    Assessment,
    ClockStep,
    Command,
    Condition,
    EarlierParts,
    Gap,
    Input,
    Observed,
    Part,
    Position,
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
from ...protocols.text import quoted
from ..config import Config
from . import messages
from .alerts import AlertBook, OpenAlert
from .cell import CellState, assess_cell
from .earlier import learn_earlier
from .failures import Failures, FailureState
from .parameters import Parameters, ParameterState
from .readings import Reading
from .signals import Due, Signals, SignalState
from .stand import StandMemory
from .traces import read_trace
from .trials import Trials, TrialState
from .watch import WatchState


@dataclass
class State:
    """Everything that the monitor remembers."""

    positions: dict[str, Position] = field(default_factory=dict)
    signals: SignalState = field(default_factory=SignalState)
    parameters: ParameterState = field(default_factory=ParameterState)
    cell: CellState = field(default_factory=CellState)
    trials: TrialState = field(default_factory=TrialState)
    failures: FailureState = field(default_factory=FailureState)
    ledgers: dict[str, Ledger] = field(default_factory=dict)
    stand_is_moving: bool = False
    stand: StandMemory = field(default_factory=StandMemory)
    alerts: dict[str, OpenAlert] = field(default_factory=dict)


_STATE = TypeAdapter(State)


class Monitor:
    """`saved` is what `save` gave, under this config or another. A table is not `timed`: its times are made up."""

    def __init__(self, config: Config, saved: Mapping[str, Any] | None = None, timed: bool = True) -> None:
        self._config, sources = config, config.sources()
        self._state = state = _STATE.validate_python(saved or {})
        self.alerts = AlertBook(config.cell.name, state.alerts)
        self._signals = Signals(config, sources, state.signals)
        self._parameters = Parameters(config, sources, state.parameters, self.alerts, timed)
        self._trials = Trials(config, state.trials)
        self._failures = Failures(config.failures, state.failures) if timed else None
        self._is_joint = sum(each.is_judged for each in config.parameters.values()) > 1

    @property
    def positions(self) -> dict[str, Position]:
        return dict(self._state.positions)

    @property
    def ledgers(self) -> Mapping[str, Ledger]:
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

    def feed(self, record: Input) -> list[Result]:
        results: list[Result] = []
        try:
            work = self._parameters.joins.work(record)
            results.extend(self._results(record))
            results.extend(self._parameters.joins.feed(record))
            results.extend(self._trials.feed(record))
            if self._is_joint and (fresh := [each for each in results if isinstance(each, Assessment)]):
                results += filter(None, [assess_cell(self._state.cell, fresh, self._state.parameters.watches)])
            results += list(self._failures.feed(record, results, work)) if self._failures else []
        except Exception as error:  # the record would be met again at every start, and nothing more be recorded
            results.append(Skipped(record.time_ns, f"the monitor failed on a {type(record).__name__}: {error!r}"))
        return results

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
                yield from learn_earlier(record, config, self._parameters)
            case Unreadable(time_ns, device, line, text, reason):
                yield Skipped(time_ns, f"{device} line {line}: {quoted(text)} {reason}")
            case Taken():
                self._state.ledgers.setdefault(record.device, Ledger()).take(record)
            case Condition():
                if record.kind == "bad_file":
                    device, _, name = record.subject.partition("/")
                    self._state.ledgers.setdefault(device, Ledger()).note_bad_file(name, record.active)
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
            case ClockStep():
                for watch in self.watches.values():
                    watch.pace.last = None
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
