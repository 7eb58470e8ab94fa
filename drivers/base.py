"""What a driver is, and the loop that keeps one connected."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Generic, NoReturn, TypeVar

from ..core.errors import OperationError
from ..core.records import Condition, DeviceStatus, Input, Position, Record
from ..core.translation import _, text_of
from ..protocols.gauges.deduplication import DeduplicationIndex, Recollection
from .clock import HostClock
from .settings import DeviceSettings
from .transport.link import Defer

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 1.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Context:
    """Where a driver's records go, its clock, and how far each channel and source had come when the daemon started.

    `defer` takes work that may wait until the next commit. It is None where samples are wanted at once.
    `recall` reads what the sessions say of a folder's files. It blocks, and each answer is fuller than the last.
    """

    emit: Callable[[Input], None]
    clock: HostClock = field(default_factory=HostClock)
    positions: Mapping[str, Position] = field(default_factory=dict)
    ledgers: Mapping[str, DeduplicationIndex] = field(default_factory=dict)
    defer: Defer | None = None
    recall: Callable[[str], Iterable[Recollection]] = lambda device: ()


_S = TypeVar("_S", bound=DeviceSettings)


class Driver(ABC, Generic[_S]):
    """Each connection is `open`, `start`, `acquire`, `close`. Any of them raises `LinkError` to have it made anew."""

    settings_type: ClassVar[type[DeviceSettings]]

    def __init__(self, name: str, settings: _S, context: Context) -> None:
        self.name, self.settings, self.context = name, settings, context

    @abstractmethod
    async def open(self) -> str:
        """Connects and says what it found. It changes nothing in the device, so `dopusk check` can call it."""

    async def check(self) -> str:
        """What `dopusk check` says. It may also raise for a fault that would not end the connection."""
        return await self.open()

    async def start(self) -> None:
        """Makes the device send."""

    @abstractmethod
    async def acquire(self) -> NoReturn:
        """Emits records for as long as the link lasts."""
        raise NotImplementedError

    def notice(self, records: Sequence[Record]) -> None:
        """Hears of everything that the cell has just recorded."""

    @abstractmethod
    async def close(self) -> None:
        """Emits what has already arrived and releases the port. Also called after a failed `open`."""


async def keep_connected(driver: Driver) -> NoReturn:
    """Records each change of the link, and a `device_lost` fault when it stays down."""
    emit, now_ns, loop = driver.context.emit, driver.context.clock.now_ns, asyncio.get_running_loop()
    down_since, problem, reported_lost, pause_s = loop.time(), None, False, _FIRST_PAUSE_S
    while True:
        online_since = None
        try:
            try:
                found = await driver.open()
                await driver.start()
                online_since, problem, reported_lost = loop.time(), None, False
                emit(DeviceStatus(now_ns(), driver.name, True, found))
                words = _("{device} is connected again.", device=driver.name)
                emit(Condition.saying(now_ns(), "device_lost", driver.name, False, words))
                await driver.acquire()
            finally:
                await driver.close()
        except Exception as error:  # one driver's bug must not stop the other devices
            if online_since is not None:
                down_since = loop.time()
                if down_since - online_since > _LONGEST_PAUSE_S:  # a link that fails at once is not retried faster
                    pause_s = _FIRST_PAUSE_S
            if problem is None or text_of(error).en != problem.en:
                problem = text_of(error)
                emit(DeviceStatus(now_ns(), driver.name, False, problem.en))
                if not isinstance(error, OperationError):
                    log.exception("the driver of %s failed", driver.name)
        if problem and not reported_lost and loop.time() - down_since >= driver.settings.lost_after_s:
            reported_lost = True
            words = _("No data from {device}: {problem}.", device=driver.name, problem=problem)
            emit(Condition.saying(now_ns(), "device_lost", driver.name, True, words))
        await asyncio.sleep(pause_s)
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
