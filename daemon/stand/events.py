"""The stand's own records, some of which carry its memory so that the next start knows how it was left."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from ...core.records import Alert, Condition, StandEvent
from ...core.translation import Text
from ...drivers.tmcl.driver import TmclDriver
from ..monitor.stand.memory import StandMemory


class StandEvents:
    """Makes the stand's events, and keeps track of what they have last said of its memory."""

    def __init__(self, driver: TmclDriver, memory: StandMemory) -> None:
        self._driver = driver
        self._emit = driver.context.emit
        self._now_ns = driver.context.clock.now_ns
        self._memory = memory
        self._recorded_memory = asdict(memory)

    def make(self, event: Any, **detail: object) -> StandEvent:
        """An event of this moment, which the caller has to record."""
        return StandEvent(self._now_ns(), event, detail)

    def make_with_memory(self, event: Any, **detail: object) -> StandEvent:
        """Like `make`, with all that is now known of the stand."""
        self._recorded_memory = self._known()
        return self.make(event, **detail, memory=self._recorded_memory)

    def announce(self, event: Any, **detail: object) -> None:
        """Emits an event, without waiting for the journal."""
        self._emit(self.make(event, **detail))

    def note_memory(self) -> None:
        """Emits what is known of the stand, if that has changed."""
        if self._known() != self._recorded_memory:
            self._emit(self.make_with_memory("noted"))

    def report_fault(self, text: Text, is_active: bool) -> None:
        """Raises or clears the alert `stand_fault`."""
        self._emit(Condition.saying(self._now_ns(), "stand_fault", self._driver.name, is_active, text))

    def take_over(self, alerts: Iterable[Alert]) -> None:
        """Raises again the stand's alerts that are open under a name which its controller no longer has."""
        for alert in alerts:
            if alert.kind in ("stand_fault", "stand_loaded") and alert.subject != self._driver.name:
                self._emit(Condition.saying(self._now_ns(), alert.kind, self._driver.name, True, alert.words))

    def _known(self) -> dict[str, Any]:
        return {**vars(self._memory), "controller_mark": self._driver.mark}
