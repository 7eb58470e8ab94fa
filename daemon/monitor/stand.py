"""What the monitor remembers of the test stand, so that the next start knows how it was left."""

from dataclasses import dataclass

from ...protocols.records import StandEvent


@dataclass
class StandMemory:
    """The stand as its recorded events describe it."""

    latest_event: str | None = None

    def take(self, event: StandEvent) -> None:
        self.latest_event = event.event
