"""One cell, as far as its topics tell. Seconds are those of the monotonic clock."""

import math
import time
from datetime import UTC, datetime
from typing import Any, TypeVar

from ..core.records import ALARM_KINDS
from .payloads import MOST_ALERTS, CellAlert, CellSummary, ParameterState, Payload, Reliability

IDLE_AFTER_S = 1800

_P = TypeVar("_P", bound=Payload)
_MOST_PARAMETERS = 100


def time_left(figures: Reliability) -> tuple[float, ...]:
    """Cells count usage in different units, so time comes first where it is known."""
    keys = figures.seconds_left, figures.usage_left, figures.probability
    return tuple(math.inf if each is None else each for each in keys)


class Cell:
    """A summary says everything. For a daemon that sends none, one is put together from its other topics."""

    def __init__(self) -> None:
        self.status: str | None = None
        self._summary: CellSummary | None = None
        self._reliability: Reliability | None = None
        self._parameters: dict[str, ParameterState] = {}
        self._alerts: dict[tuple[str | None, str | None, str], CellAlert] = {}
        self._found_s = time.monotonic()
        self._heard_s: float | None = None
        self._latest: datetime | None = None

    @property
    def has_heartbeat(self) -> bool:
        return self._summary is not None

    def take(self, topic: str, payload: bytes, retained: bool) -> None:
        """Raises ValueError at junk, and then nothing has changed. An empty payload clears its topic."""
        if topic == "status":
            if payload not in (b"online", b"offline"):
                raise ValueError(topic)
            self.status = payload.decode()
            if payload == b"online" and not retained:
                self._heard_s = time.monotonic()
        elif topic == "summary":
            self._summary = self._read(CellSummary, payload, retained)
        elif topic == "reliability":
            self._reliability = self._read(Reliability, payload, retained) if payload else None
        elif topic == "alerts":
            self._take_alert(self._read(CellAlert, payload, retained))
        else:
            self._take_state(topic.removeprefix("state/"), payload, retained)

    def summary(self) -> CellSummary:
        if self._summary:
            return self._summary
        states = self._parameters.values()
        figures = self._reliability or min(states, key=time_left, default=Reliability())
        alerts = sorted(self._alerts.values(), key=lambda alert: alert.kind not in ALARM_KINDS)
        calm = "unknown" if figures.probability is None else "fine"
        return CellSummary(
            **figures.model_dump(exclude={"alerts"}),
            condition=("alarm" if alerts[0].kind in ALARM_KINDS else "warning") if alerts else calm,
            measured=max((state.time for state in states if state.time), default=None),
            alerts=alerts,
        )

    def presence(self, summary: CellSummary, now_s: float, silent_after_s: float) -> dict[str, Any]:
        """With no heartbeat, an idle cell cannot be told from a silent one, and is taken for the worse."""
        quiet_s = max(now_s - (self._found_s if self._heard_s is None else self._heard_s), 0)
        # Both times are from the cell's clock, so it does not matter if that is wrong.
        unmeasured_s = summary.time and summary.measured and (summary.time - summary.measured).total_seconds()
        measured_ago_s = None if unmeasured_s is None else max(unmeasured_s, 0) + quiet_s
        if self.status == "offline":
            presence = "offline"
        elif quiet_s > (silent_after_s if self.has_heartbeat else max(silent_after_s, IDLE_AFTER_S)):
            presence = "silent"
        else:
            presence = "idle" if (measured_ago_s or 0) > IDLE_AFTER_S else "online"
        return {
            "presence": presence,
            "heard_ago_s": None if self._heard_s is None else round(quiet_s, 1),
            "measured_ago_s": measured_ago_s and round(measured_ago_s, 1),
        }

    def _read(self, model: type[_P], payload: bytes, retained: bool) -> _P:
        """A retained message is as old as it says. It comes again at each connection, and is then no sign of life."""
        message = model.model_validate_json(payload)
        if message.replay:
            raise ValueError("a replay")
        if not retained:
            self._heard_s, self._latest = time.monotonic(), message.time
        elif message.time and not (self._latest and message.time <= self._latest):
            age_s = max((datetime.now(UTC) - message.time).total_seconds(), 0)
            self._heard_s, self._latest = time.monotonic() - age_s, message.time
        return message

    def _take_alert(self, alert: CellAlert) -> None:
        if alert.state == "cleared":
            self._alerts.pop(alert.key, None)
        elif alert.key in self._alerts or len(self._alerts) < MOST_ALERTS:
            self._alerts[alert.key] = alert

    def _take_state(self, name: str, payload: bytes, retained: bool) -> None:
        """A state names the kinds of its open alerts, which makes up for messages that came before we listened."""
        state = self._read(ParameterState, payload, retained) if payload else ParameterState()
        self._parameters.pop(name, None)
        if payload and len(self._parameters) < _MOST_PARAMETERS:
            self._parameters[name] = state.model_copy(update={"limiting": name, "alerts": []})
        self._alerts = {
            key: alert for key, alert in self._alerts.items() if alert.parameter != name or alert.kind in state.alerts
        }
        for alert in (CellAlert(kind=kind, parameter=name) for kind in state.alerts):
            self._take_alert(self._alerts.get(alert.key, alert))
