"""Alerts about a server. A forwarder reports conditions, and the monitor turns them into alerts."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...core.records import Alert, Condition, Record
from ...core.translation import Text, _
from ..status.cell import Status
from ..store.losses import DATA_DROPPED, LOSS_ACKNOWLEDGED, find_alert, is_only_about_pruning, lasting_loss

Report = Callable[[Condition], None]
"""Queues a condition for the journal."""

_REPEAT_AFTER_S = 30
"""A report that has had no effect is usually waiting for a disk that fails, so it is not repeated sooner."""

log = logging.getLogger(__name__)


class _LastReport(NamedTuple):
    """The latest report about one kind of alert."""

    message: str | None
    """The English with which it raised the alert, or None if it cleared it."""
    sent_s: float


class ServerAlerts:
    """Raises and clears the alerts about one server.

    It goes by the alerts that are open, so one from before a restart is cleared like any other.
    Without `report`, as in a replay, there are only log lines.
    """

    def __init__(self, server: str, status: Status, report: Report | None) -> None:
        self._server = server
        self._status = status
        self._report = report
        self._last_reports: dict[str, _LastReport] = {}
        self._reporting_loss = asyncio.Lock()

    def find(self, kind: str) -> Alert | None:
        """Gives the open alert of this kind, if there is one."""
        return find_alert(self._status.alerts.values(), kind, self._server)

    def keep_open(self, kind: str, text: Text) -> None:
        """Raises the alert, in place of an open one that says something else."""
        alert = self.find(kind)
        if alert and alert.message == text.en:
            return
        if self._claim_report(kind, text.en):
            if alert:
                self._record(kind, False, _("This has changed, and a new alert says how."))
            self._record(kind, True, text)

    def clear(self, kind: str, text: Text) -> None:
        """Clears the alert, if it is open."""
        if self.find(kind) and self._claim_report(kind, None):
            self._record(kind, False, text)

    async def report_loss(self, text: Text) -> None:
        """Raises `data_dropped`.

        It returns once the alert is in the journal, so that no cursor passes a loss that a crash could hush up.
        """
        message = text.en
        is_recorded = asyncio.Event()

        def listen(records: Sequence[Record]) -> None:
            if any(isinstance(record, Alert) and record.message.startswith(message) for record in records):
                is_recorded.set()

        async with self._reporting_loss:
            alert = self.find(DATA_DROPPED)
            if alert and message in alert.message:
                return
            log.error("[%s] %s", self._server, message)
            if not self._report:
                return
            self._last_reports.pop(DATA_DROPPED, None)
            with self._status.listening(listen):
                for condition in lasting_loss(time.time_ns(), self._server, text, alert):
                    self._report(condition)
                await is_recorded.wait()

    def clear_acknowledged_loss(self) -> None:
        """Clears `data_dropped` once it is acknowledged. One that is only about pruning is left to retention."""
        alert = self.find(DATA_DROPPED)
        if not alert or is_only_about_pruning(alert) or self._reporting_loss.locked():
            return
        if alert.state == "acknowledged":
            self.clear(DATA_DROPPED, LOSS_ACKNOWLEDGED)
        else:
            self._last_reports.pop(DATA_DROPPED, None)

    def _claim_report(self, kind: str, message: str | None) -> bool:
        """Says whether a report may be made, which it may unless the same has just been. It then counts as made."""
        now_s = time.monotonic()
        last = self._last_reports.get(kind)
        if last and last.message == message and now_s - last.sent_s < _REPEAT_AFTER_S:
            return False
        self._last_reports[kind] = _LastReport(message, now_s)
        return True

    def _record(self, kind: str, active: bool, text: Text) -> None:
        if self._report:
            self._report(Condition.saying(time.time_ns(), kind, self._server, active, text))
