"""Showing a replay on the cell's page and sending it to the cell's servers, marked as one."""

import asyncio
import contextlib
import logging
import tempfile
import time
from collections.abc import AsyncIterator, Sequence
from pathlib import Path

from ...core.errors import OperationError
from ...core.records import Record
from ...core.tasks import running
from ..config.model import Config
from ..forward.registry import Outputs
from ..status.cell import Listener, Status
from ..store.cursor import Cursor
from ..store.journal import Journal
from .player import Replay, play

_DRAIN_PATIENCE_S = 8
"""How long a server may make no progress at the end. It is longer than the daemon's, since nothing is sent later."""

_SESSION = 1
"""The number of the temporary journal's one session."""

log = logging.getLogger(__name__)


async def publish(
    config: Config, replay: Replay, speed: float | None, listener: Listener, stop: asyncio.Event | None = None
) -> None:
    """Plays a replay to the listener, the page and the servers. With `stop`, the page stays until that is set.

    The servers are fed from a temporary journal, so that their forwarders work as they do for a live cell.
    """
    with tempfile.TemporaryDirectory(prefix="dopusk-replay-") as folder:
        config = _with_data_dir(config, Path(folder))
        status = Status(config, replay.standing(), replay=True)
        with contextlib.closing(Journal(config, _SESSION, time.time_ns(), {})) as journal, status.listening(listener):
            cursors = {name: Cursor(config.cell.data_dir, name, _SESSION) for name in config.servers}
            outputs = Outputs(journal, cursors, status)
            async with _serving_page(status, replay), running(outputs.jobs()):
                async for batch in _played(replay, speed):
                    if stop and stop.is_set():
                        return
                    if config.servers:
                        await asyncio.to_thread(journal.commit, batch)
                    status.take(batch)
                await _drain(outputs)
                if stop:
                    log.info("The replay has ended. Its page stays until Ctrl-C.")
                    await stop.wait()


def _with_data_dir(config: Config, data_dir: Path) -> Config:
    cell = config.cell.model_copy(update={"data_dir": data_dir})
    return config.model_copy(update={"cell": cell})


@contextlib.asynccontextmanager
async def _serving_page(status: Status, replay: Replay) -> AsyncIterator[None]:
    """Serves the cell's page while the block lasts, if the config has `[web]`. The page takes no actions."""
    if not status.config.web:
        yield
        return
    from ..web.cell import CellSite

    site = CellSite(status.config.web, status, trackers=lambda: replay.monitor.trackers if replay.monitor else {})
    with status.listening(site.notice):
        async with running([site.run()]):
            yield


async def _played(replay: Replay, speed: float | None) -> AsyncIterator[Sequence[Record]]:
    """Yields the replay's batches. Each is made in a thread, since the player computes and sleeps."""
    batches = play(replay, speed)
    while True:
        batch = await asyncio.to_thread(next, batches, None)
        if batch is None:
            return
        yield batch


async def _drain(outputs: Outputs) -> None:
    """Waits until the servers have everything, and raises `OperationError` for one that does not take it."""
    unfinished = await outputs.drain(_DRAIN_PATIENCE_S)
    if unfinished:
        forwarder = unfinished[0]
        problem = forwarder.delivery.problem or "it does not answer"
        raise OperationError(f"[{forwarder.name}] did not take the whole replay: {problem}")
