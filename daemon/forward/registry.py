"""The forwarders of a config, for a live cell and for a published replay alike."""

import asyncio
from collections.abc import Mapping

from ...core.tasks import Job
from ..config.outputs import load_output
from ..control.protocol import Answer
from ..ingest.health import InputHealth
from ..status.cell import Status
from ..store.cursor import Cursor
from ..store.journal import Journal
from .base import Forwarder, OutputContext
from .server_alerts import Report


class Outputs:
    """Makes a forwarder for each section of the config that `OUTPUTS` lists. `OutputContext` explains the arguments."""

    def __init__(
        self,
        journal: Journal,
        cursors: Mapping[str, Cursor],
        status: Status,
        report: Report | None = None,
        answer: Answer | None = None,
        mqtt_parts: InputHealth | None = None,
    ) -> None:
        self.forwarders: list[Forwarder] = []
        for name, settings in status.config.outputs.items():
            context = OutputContext(name, journal, cursors[name], status, report, answer, mqtt_parts)
            forwarder_type = load_output(name)
            self.forwarders.append(forwarder_type(settings, context))

    def jobs(self) -> list[Job]:
        """Makes each forwarder's job, which delivers until it is cancelled."""
        return [forwarder.run() for forwarder in self.forwarders]

    async def drain(self, patience_s: float) -> list[Forwarder]:
        """Waits for the servers to take everything, and gives the forwarders of those that did not."""
        done = await asyncio.gather(*(forwarder.drain(patience_s) for forwarder in self.forwarders))
        return [forwarder for forwarder, is_done in zip(self.forwarders, done, strict=True) if not is_done]
