"""Keeping the journal under its disk cap."""

import logging
from collections.abc import Iterable, Mapping

from ...core.records import Alert, Condition, Result
from ...core.translation import Text, _
from .cursor import Cursor
from .journal import Journal
from .losses import DATA_DROPPED, find_alert, is_only_about_pruning, lasting_loss, pruning_words

_CAUGHT_UP = _("InfluxDB has caught up.")

log = logging.getLogger(__name__)


class Retention:
    """Deletes the oldest sessions. One that InfluxDB has not had goes only once an alert says so on the disk.

    MQTT needs no such care, since it gets its alerts from the history.
    """

    def __init__(self, journal: Journal, cursors: Mapping[str, Cursor]) -> None:
        self._journal = journal
        self._cursor = cursors.get("influx")
        self._checked_at = journal.end
        self._announced: Text | None = None

    def keep_under_cap(self, now_ns: int, standing: Iterable[Result], first_unsaved: int) -> list[Condition]:
        """Gives the conditions to record. `standing` includes the open alerts.

        The history does not yet have all of the session `first_unsaved`, so that one and all later ones stay.
        If a condition is active, a session is being held back: call again as soon as that is recorded.
        """
        cursor = self._cursor
        alert = find_alert(standing, DATA_DROPPED, "influx")
        has_caught_up = cursor is not None and cursor.delivered >= self._checked_at
        self._checked_at = self._journal.end
        for number, path in self._journal.delete_over_cap():
            if number >= first_unsaved:
                break
            if cursor and cursor.delivered.session <= number:
                has_caught_up = False
                if not self._tells_of_pruning(alert):
                    return self._announce(now_ns, number, alert)
            log.info("deleting %s, to stay under max_disk_mb", path.name)
        if has_caught_up:
            self._announced = None
            if alert and is_only_about_pruning(alert):
                return [Condition.saying(now_ns, DATA_DROPPED, "influx", False, _CAUGHT_UP)]
        return []

    def _tells_of_pruning(self, alert: Alert | None) -> bool:
        if alert is None:
            return False
        return is_only_about_pruning(alert) or (self._announced is not None and self._announced.en in alert.message)

    def _announce(self, now_ns: int, session: int, alert: Alert | None) -> list[Condition]:
        self._announced = pruning_words(session)
        if alert:
            return lasting_loss(now_ns, "influx", self._announced, alert)
        return [Condition.saying(now_ns, DATA_DROPPED, "influx", True, self._announced)]
