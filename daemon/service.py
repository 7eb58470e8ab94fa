"""The daemon: how its parts are started, joined and stopped."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Sequence
from functools import partial

from ..core.records import DeviceStatus, Input, Record, Started, Stopped
from ..core.tasks import running
from ..core.translation import load_catalogues
from ..drivers.base import Context, keep_connected
from ..drivers.clock import HostClock
from ..drivers.registry import DRIVERS
from ..drivers.tmcl.driver import TmclDriver
from .config.model import Config
from .control.handlers import Commands
from .control.socket import serve_control
from .forward.registry import Outputs
from .ingest.acknowledgements import CommitAcknowledgements
from .ingest.json_source import JsonSource
from .ingest.pipeline import Pipeline
from .ingest.queue import IngestQueue
from .process.systemd import Supervisor, notify
from .process.tuning import avoid_pauses, share_one_heap
from .stand.stand import Stand
from .status.cell import Listener, Status
from .store.recorder import Recorder
from .store.taken_files import recall_files

_HEAD_START_S = 0.5
_PATIENCE_S, _LONGEST_DRAIN_S = 1.5, 10

log = logging.getLogger(__name__)


@contextlib.asynccontextmanager
async def service(
    config: Config, listeners: Sequence[Listener] = (), with_outlets: bool = True, with_devices: bool = True
) -> AsyncIterator[Status]:
    """Runs the cell while the block lasts. Leaving it records all that has arrived, and delivers what it can."""
    share_one_heap()
    load_catalogues()
    inbox, stand, devices = IngestQueue(), None, config.devices if with_devices else {}

    def emit(record: Input) -> None:
        inbox.put(record)
        if stand:
            stand.take(record)

    clock = HostClock(inbox.put)
    supervisor = Supervisor()
    recorder = await asyncio.to_thread(Recorder, config, clock.now_ns(), supervisor.note_recovery, in_background=True)
    live = Status(config, [*recorder.monitor.standing, recorder.monitor.progress(clock.now_ns())])
    live.watches = lambda: recorder.monitor.watches
    receipts = CommitAcknowledgements(live, inbox.put)
    defer = None if config.controllers else inbox.defer  # the stand's interlocks need each sample at once
    recall = partial(recall_files, config.cell.data_dir)
    context = Context(emit, clock, recorder.monitor.positions, recorder.monitor.ledgers, defer, recall)
    live.intake = JsonSource(live, clock, receipts, context.ledgers)
    inbox.put(Started(clock.now_ns()))
    try:
        drivers = [DRIVERS[settings.driver](name, settings, context) for name, settings in devices.items()]
        if controller := next((driver for driver in drivers if isinstance(driver, TmclDriver)), None):
            was_moving, memory = recorder.monitor.stand_is_moving, recorder.monitor.stand
            stand = live.stand = Stand(controller, live, receipts.record, was_moving, memory)
        answer = live.answer = Commands(live, clock, receipts, stand).answer
        outlets = Outputs(recorder.journal, recorder.cursors, live, with_outlets, report=inbox.put)
    except BaseException:
        recorder.close()
        raise
    log.log(
        logging.INFO if with_outlets else logging.DEBUG, "%s: recording in %s", config.cell.name, recorder.journal.path
    )
    live.listeners += [*listeners, *(driver.notice for driver in drivers)]

    def note_progress() -> None:
        live.note_turn()
        supervisor.feed_watchdog()
        supervisor.show_status(live.backlog.describe())

    avoid_pauses()
    pipeline = Pipeline(recorder, inbox, clock, live, note_progress)
    async with running([pipeline.run()]) as (recording,), running(map(keep_connected, drivers)) as acquiring:
        await _first_word_of_devices(live, set(devices))
        async with running([*outlets.jobs(), serve_control(config.cell.data_dir, answer)]):
            supervisor.say_ready()
            try:
                yield live
            finally:
                notify("STOPPING=1")
                if stand:
                    await stand.close()
                for task in acquiring:
                    task.cancel()
                await asyncio.gather(*acquiring, return_exceptions=True)
                inbox.put(Stopped(clock.now_ns()))
                pipeline.finish()
                await asyncio.wait([recording])
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LONGEST_DRAIN_S):
                    for forwarder in await outlets.drain(_PATIENCE_S):
                        log.warning("[%s] has not had everything; the rest goes after the next start", forwarder.name)


async def _first_word_of_devices(live: Status, unheard: set[str]) -> None:
    """So that "ready" and "online" usually mean that the ports are open. A missing device delays them only briefly."""
    heard = asyncio.Event()

    def listen(records: Sequence[Record]) -> None:
        unheard.difference_update(record.device for record in records if isinstance(record, DeviceStatus))
        if not unheard:
            heard.set()

    live.listeners.append(listen)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_HEAD_START_S):
            await heard.wait()
    live.listeners.remove(listen)
