"""Showing a replay on the cell's page and sending it to the cell's servers, marked as one."""

import asyncio
import contextlib
import logging
import tempfile
import time
from pathlib import Path

from ...core.errors import OperationError
from ...core.tasks import running
from ..config.model import Config
from ..forward.registry import Outputs
from ..status.cell import Listener, Status
from ..store.cursor import Cursor
from ..store.journal import Journal
from .player import Replay, play

_PATIENCE_S = 8

log = logging.getLogger(__name__)


async def publish(
    config: Config, replay: Replay, speed: float | None, listener: Listener, stop: asyncio.Event | None = None
) -> None:
    """The servers are fed from a journal that is then thrown away. With `stop`, the page stays until it is set."""
    with tempfile.TemporaryDirectory(prefix="dopusk-replay-") as folder:
        cell = config.cell.model_copy(update={"data_dir": Path(folder)})
        config = config.model_copy(update={"cell": cell})
        live = Status(config, replay.standing(), replay=True)
        live.listeners.append(listener)
        live.watches = lambda: replay.monitor.watches if replay.monitor else {}
        with contextlib.closing(Journal(config, 1, time.time_ns(), {})) as journal:
            outlets = Outputs(journal, {name: Cursor(cell.data_dir, name, 1) for name in config.servers}, live)
            async with running(outlets.jobs()):
                batches = play(replay, speed)
                while (batch := await asyncio.to_thread(next, batches, None)) is not None:
                    if stop and stop.is_set():
                        return
                    if config.servers:
                        await asyncio.to_thread(journal.commit, batch)
                    live.take(batch)
                for forwarder in await outlets.drain(_PATIENCE_S):
                    problem = forwarder.delivery.problem or "it does not answer"
                    raise OperationError(f"[{forwarder.name}] did not take the whole replay: {problem}")
                if stop:
                    log.info("The replay has ended. Its page stays until Ctrl-C.")
                    await stop.wait()
