"""The cell as it is now, kept on the event loop for those who show it."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ...core.records import (
    ALARM_KINDS,
    Alert,
    Assessment,
    CellAssessment,
    CellFigures,
    Command,
    Condition,
    DeviceStatus,
    Gap,
    ModelProgress,
    ModelVersion,
    Record,
    Samples,
    Skipped,
    TrialResult,
    iso_time,
)
from ...drivers.channels import values_of
from ..config.model import Config
from ..control.socket import Answer
from ..monitor.alerts.registry import alert_of
from ..monitor.parameters.tracker import WatchState
from ..monitor.stand.trials import with_latest
from .model_lag import ModelLag
from .results import Shown, view

if TYPE_CHECKING:
    from ..ingest.json_source import JsonSource
    from ..stand.stand import Stand

Listener = Callable[[Sequence[Record]], None]

_LEFT = "usage_left", "usage_left_p05", "usage_left_p95", "seconds_left"
_HUNG_AFTER_S = 10


@dataclass
class Delivery:
    """How a forwarder is doing. `rejected` counts the lines that the server would not take.

    The backlog is what it has not had yet: how many records, and how old the first of them is.
    """

    problem: str | None = None
    caught_up: bool = False
    delivered: int = 0
    rejected: int = 0
    backlog_records: int | None = None
    backlog_s: float | None = None


@dataclass
class Disk:
    used_bytes: int | None = None
    cap_bytes: int | None = None
    free_bytes: int | None = None


@dataclass
class _Channel:
    samples: int = 0
    lost_samples: int = 0
    gaps: int = 0
    last: Samples | None = None


class Status:
    """Listeners get records once they are committed, and an empty list when the journal's own health changes."""

    def __init__(self, config: Config, standing: Iterable[Record] = (), replay: bool = False) -> None:
        self.config, self.replay = config, replay
        self.listeners: list[Listener] = []
        self.assessments: dict[str, Assessment] = {}
        self._models: dict[str, ModelVersion] = {}
        self._joint: CellAssessment | None = None
        self.figures: CellFigures | None = None
        self.answer: Answer | None = None
        self.intake: JsonSource | None = None
        self.stand: Stand | None = None
        self.watches: Callable[[], Mapping[str, WatchState]] = dict
        self.trials: list[TrialResult] = []
        self.alerts: dict[str, Alert] = {}
        self.deliveries = {name: Delivery() for name in config.servers}
        self.journal_fault: Alert | None = None
        self.dropped_records = self.skipped = 0
        self.disk, self.turned_s = Disk(), time.monotonic()
        self.backlog = ModelLag()
        self._turned = asyncio.Event()
        self._outdated: dict[str, int] = {}
        self._devices: dict[str, DeviceStatus | None] = dict.fromkeys(config.devices)
        self._channels = {name: _Channel() for name in config.channels}
        self.take(list(standing))

    def take(self, records: Sequence[Record]) -> None:
        was_behind = bool(self.backlog.jobs)
        for record in records:
            match record:
                case Samples() if channel := self._channels.get(record.channel):
                    channel.samples, channel.last = channel.samples + len(record.codes), record
                case Gap() if channel := self._channels.get(record.channel):
                    channel.gaps, channel.lost_samples = channel.gaps + 1, channel.lost_samples + (record.count or 0)
                case Assessment():
                    self.assessments[record.parameter] = record
                    if not (was_behind and record.time_ns < self._outdated.get(record.parameter, 0)):
                        self._outdated.pop(record.parameter, None)
                case Command(action="tool_change" | "adjust"):
                    self._outdated[record.about] = record.time_ns
                case ModelProgress():
                    self._take_progress(record)
                    was_behind = was_behind or bool(record.waiting)
                case ModelVersion():
                    self._models[record.parameter] = record
                case CellAssessment():
                    self._joint = record
                case CellFigures():
                    self.figures = record
                case TrialResult():
                    self.trials = with_latest(self.trials, record)
                case Alert(state="cleared"):
                    self.alerts.pop(record.id, None)
                case Alert():
                    self.alerts[record.id] = record
                case DeviceStatus():
                    self._devices[record.device] = record
                case Skipped():
                    self.skipped += 1
        for listener in self.listeners:
            listener(records)

    def note_turn(self) -> None:
        """The pipeline has committed what had arrived, with its results."""
        self.turned_s = time.monotonic()
        self._turned.set()

    async def next_turn(self) -> None:
        self._turned.clear()
        await self._turned.wait()

    def take_journal_condition(self, condition: Condition) -> None:
        self.journal_fault = alert_of(self.config.cell.name, condition) if condition.active else None
        self.take([])

    @property
    def journal_problem(self) -> str | None:
        if self.journal_fault:
            return self.journal_fault.message
        still_s = 0 if self.replay else time.monotonic() - self.turned_s
        return f"The journal has not moved for {still_s:.0f} s." if still_s > _HUNG_AFTER_S else None

    def view(self, result: Shown) -> dict[str, Any]:
        return view(self.config.cell.name, result, self.replay, self.config.cell.language)

    def parameter(self, name: str) -> dict[str, Any]:
        settings, latest = self.config.parameters[name], self.assessments.get(name)
        state = self.view(latest) if latest else {**self.view(Assessment(0, name, None, 0, 0, 0)), **_NOTHING_YET}
        model = self._models.get(name)
        kinds = [alert.kind for alert in self.alerts.values() if alert.parameter == name]
        return {
            **state,
            **settings.model_dump(include={"lower", "upper", "p_min", "unit"}),
            "usage_unit": settings.usage_unit,
            "outdated": name in self._outdated,
            "alerts": kinds,
            "model": model and self.view(model),
        }

    def reliability(self) -> dict[str, Any] | None:
        """With one parameter, the cell's figures are that one's."""
        joint, (only, *others) = self._joint, [*self.assessments.values()] or [None]
        if not joint and only and only.probability is not None and not others:
            joint = CellAssessment(only.time_ns, only.probability, only.parameter, only.usage_left, only.seconds_left)
        return joint and self.view(joint)

    def failures(self) -> dict[str, Any] | None:
        return self.figures and self.view(self.figures)

    def summary(self) -> dict[str, Any]:
        """The cell from across the aisle. A forecast says nothing once the tool that it was made for has gone."""
        alerts, joint = self._open_alerts(), self.reliability() or {}
        at = self.assessments.get(joint.get("limiting", ""))
        at = at if at and at.probability is not None and at.parameter not in self._outdated else None
        measured_ns = max((each.time_ns for each in self.assessments.values()), default=None)
        is_known = (at and not self.backlog.is_stale) or not self.config.parameters
        is_alarmed = any(alert.kind in ALARM_KINDS for alert in alerts)
        return {
            "cell": self.config.cell.name,
            "condition": "alarm" if is_alarmed else "warning" if alerts else "fine" if is_known else "unknown",
            "limiting": at and at.parameter,
            "probability": at and joint["probability"],
            **{figure: at and getattr(at, figure) for figure in _LEFT},
            "usage_unit": at and self.config.parameters[at.parameter].usage_unit,
            "measured": None if measured_ns is None else iso_time(measured_ns),
            "behind_s": self.backlog.seconds,
            "alerts": [self.view(alert) for alert in alerts],
        }

    def state(self) -> dict[str, Any]:
        summary = self.summary()
        return {
            "cell": self.config.cell.name,
            "replay": self.replay,
            "alerts": summary.pop("alerts"),
            "summary": summary,
            "reliability": self.reliability(),
            "failures": self.failures(),
            "parameters": {name: self.parameter(name) for name in self.config.parameters},
            "devices": {
                name: {"online": bool(status and status.online), "detail": status.detail if status else "connecting"}
                for name, status in self._devices.items()
            },
            "channels": {name: self._channel(name) for name in self._channels},
            "stand": self.stand and self.stand.status(),
            "journal": {
                "problem": self.journal_problem,
                "dropped": self.dropped_records,
                "skipped": self.skipped,
                **vars(self.disk),
            },
            "models": self.models(),
            "forwarders": {name: dict(vars(delivery)) for name, delivery in self.deliveries.items()},
        }

    def models(self) -> dict[str, int]:
        return {"backlog_jobs": self.backlog.jobs, "backlog_s": self.backlog.seconds}

    def _take_progress(self, progress: ModelProgress) -> None:
        earlier = self.backlog
        self.backlog = ModelLag.at(progress)
        if not self.replay:
            self.backlog.log_change_from(earlier)

    def _open_alerts(self) -> list[Alert]:
        """The most urgent first."""
        fault = self.journal_fault
        alerts = {**self.alerts, **({fault.id: fault} if fault else {})}.values()
        return sorted(alerts, key=lambda alert: (*ALARM_KINDS, alert.kind).index(alert.kind))

    def _channel(self, name: str) -> dict[str, Any]:
        channel, channels = self._channels[name], self.config.channels
        last = channel.last and channel.last.between(channel.last.end - 1, channel.last.end)
        value = float(values_of(last, channels)[0]) if last else math.nan
        return {
            "time": last and iso_time(last.time_ns),
            "value": value if math.isfinite(value) else None,
            "code": channel.last and float(channel.last.codes.mean()),
            "unit": channels[name].unit,
            **{count: getattr(channel, count) for count in ("samples", "lost_samples", "gaps")},
        }


_NOTHING_YET = dict.fromkeys(["time", "usage", "value"])
