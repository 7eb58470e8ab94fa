"""The forwarders and the web server of a config, for a live cell and for a published replay alike."""

import asyncio
from collections.abc import Callable, Mapping
from functools import partial

from ...core.records import Condition
from ...core.tasks import Job
from ..config.model import SERVERS, read_secret
from ..status.cell import Status
from ..store.cursor import Cursor
from ..store.journal import Journal
from .base import Forwarder
from .disk_usage import measure_disk_usage


class Outputs:
    """A library is imported only if its section is in the config: each takes a noticeable time on a small PC."""

    def __init__(
        self,
        journal: Journal,
        cursors: Mapping[str, Cursor],
        live: Status,
        wanted: bool = True,
        report: Callable[[Condition], None] | None = None,
    ) -> None:
        config = live.config if wanted else live.config.model_copy(update=dict.fromkeys([*SERVERS, "web"]))
        self.forwarders: list[Forwarder] = []
        if config.mqtt:
            from .mqtt import MqttForwarder

            self.forwarders.append(MqttForwarder(config.mqtt, journal, cursors["mqtt"], live, report))
        if config.influx:
            from .influx.forwarder import InfluxForwarder

            self.forwarders.append(InfluxForwarder(config.influx, journal, cursors["influx"], live, report))
        self._jobs: list[Callable[[], Job]] = [forwarder.run for forwarder in self.forwarders]
        if config.web:
            from ..web.cell import CellSite

            token = None if live.replay else read_secret(config.web.token_file)
            self._jobs.append(CellSite(config.web, live, token).run)
            self._jobs += [] if live.replay else [partial(measure_disk_usage, journal, cursors, live)]

    def jobs(self) -> list[Job]:
        return [job() for job in self._jobs]

    async def drain(self, patience_s: float) -> list[Forwarder]:
        """Gives the forwarders that could not deliver everything."""
        done = await asyncio.gather(*(forwarder.drain(patience_s) for forwarder in self.forwarders))
        return [forwarder for forwarder, is_done in zip(self.forwarders, done, strict=True) if not is_done]
