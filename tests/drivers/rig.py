"""A driver at work, with its records kept in a list."""

import asyncio
import contextlib

import numpy as np

from dopusk.core.records import DeviceStatus, Gap, Samples
from dopusk.drivers.base import Context, keep_connected
from dopusk.drivers.clock import HostClock
from dopusk.drivers.registry import DRIVERS
from tests.support.waiting import eventually


class FakeTime:
    """A host clock that moves only when a test changes `monotonic_ns`, and steps when it changes `offset_ns`."""

    def __init__(self):
        self.monotonic_ns = 0
        self.offset_ns = 1_700_000_000 * 10**9
        self.steps = []
        self.clock = HostClock(self.steps.append, self.wall_ns, lambda: self.monotonic_ns)

    def wall_ns(self):
        return self.monotonic_ns + self.offset_ns


class Records(list):
    """What a driver has emitted, with the questions that tests ask of it."""

    def of(self, kind, channel=None):
        return [each for each in self if isinstance(each, kind) and (not channel or each.channel == channel)]

    def count_of(self, channel):
        return sum(len(block.codes) for block in self.of(Samples, channel))

    def times_ns(self, channel):
        return np.concatenate([block.times_ns() for block in self.of(Samples, channel)])

    def unplaced(self, channel):
        """The blocks and gaps that do not begin where the one before them in their stream ended."""
        ends = {}
        found = []
        for each in self.of(Samples | Gap, channel):
            if each.first != ends.get(each.stream, 0):
                found.append(each)
            ends[each.stream] = each.end if isinstance(each, Samples) else each.first + (each.count or 0)
        return found

    async def grown(self, channel, by=100):
        """Waits until the channel has this many more samples."""
        wanted = self.count_of(channel) + by
        await eventually(lambda: self.count_of(channel) >= wanted)

    async def status(self, online, saying=""):
        """Waits until the device's latest status is so, and returns its detail."""

        def latest():
            return [each for each in self.of(DeviceStatus)[-1:] if each.online == online and saying in each.detail]

        return (await eventually(latest))[0].detail


def driver_for(table, records, **context):
    """Makes the driver of a config's table, which emits into `records`."""
    driver = DRIVERS[table["driver"]]
    return driver("device", driver.settings_type.model_validate(table), Context(records.append, **context))


@contextlib.asynccontextmanager
async def driving(table, **context):
    """Keeps the driver of a config's table connected, and gives its records."""
    records = Records()
    task = asyncio.create_task(keep_connected(driver_for(table, records, **context)))
    try:
        yield records
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
