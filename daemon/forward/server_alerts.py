"""Alerts about a server. A forwarder reports conditions, and the monitor turns them into alerts."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence

from ...core.records import Alert, Condition, Record
from ...core.translation import Text, Words
from ..status.cell import Status
from ..store.losses import DATA_DROPPED, LOSS_ACKNOWLEDGED, find_alert, is_only_about_pruning, lasting_loss

Report = Callable[[Condition], None]

_CHANGED = Words("This has changed, and a new alert says how.", "Положение изменилось; см. новое оповещение.")
_REPEAT_AFTER_S = 30  # a report that has had no effect is usually waiting for a disk that fails

log = logging.getLogger(__name__)


class ServerAlerts:
    """It goes by the alerts that are open, so one from before a restart is cleared like any other.

    Without `report`, as in a replay, there are only log lines.
    """

    def __init__(self, server: str, live: Status, report: Report | None) -> None:
        self._server = server
        self._live = live
        self._report = report
        self._asked: dict[str, tuple[Text | None, float]] = {}
        self._telling_of_loss = asyncio.Lock()

    def open(self, kind: str) -> Alert | None:
        return find_alert(self._live.alerts.values(), kind, self._server)

    def keep_open(self, kind: str, words: Text) -> None:
        """Raises the alert, in place of an open one that says something else."""
        alert = self.open(kind)
        if alert and alert.message == words.en:
            return
        if self._is_time_to_ask(kind, words):
            if alert:
                self._record(kind, False, _CHANGED)
            self._record(kind, True, words)

    def clear(self, kind: str, words: Text) -> None:
        if self.open(kind) and self._is_time_to_ask(kind, None):
            self._record(kind, False, words)

    async def tell_of_loss(self, words: Text) -> None:
        """Returns once the alert is in the journal, so that no cursor passes a loss that a crash could hush up."""
        recorded = asyncio.Event()

        def listen(records: Sequence[Record]) -> None:
            if any(isinstance(record, Alert) and record.message.startswith(words.en) for record in records):
                recorded.set()

        async with self._telling_of_loss:
            alert = self.open(DATA_DROPPED)
            if alert and words.en in alert.message:
                return
            log.error("[%s] %s", self._server, words)
            if not self._report:
                return
            self._asked.pop(DATA_DROPPED, None)
            self._live.listeners.append(listen)
            try:
                for condition in lasting_loss(time.time_ns(), self._server, words, alert):
                    self._report(condition)
                await recorded.wait()
            finally:
                self._live.listeners.remove(listen)

    def clear_acknowledged_loss(self) -> None:
        alert = self.open(DATA_DROPPED)
        if not alert or is_only_about_pruning(alert) or self._telling_of_loss.locked():
            return
        if alert.state == "acknowledged":
            self.clear(DATA_DROPPED, LOSS_ACKNOWLEDGED)
        else:
            self._asked.pop(DATA_DROPPED, None)

    def _is_time_to_ask(self, kind: str, wanted: Text | None) -> bool:
        now_s = time.monotonic()
        if kind in self._asked:
            asked, asked_s = self._asked[kind]
            if asked == wanted and now_s - asked_s < _REPEAT_AFTER_S:
                return False
        self._asked[kind] = wanted, now_s
        return True

    def _record(self, kind: str, active: bool, words: Text) -> None:
        if self._report:
            self._report(Condition(time.time_ns(), kind, self._server, active, *words))
