"""Records on their way from the drivers to the journal."""

import asyncio
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import replace

from ...core.records import (
    ClockStep,
    Command,
    Condition,
    DeviceStatus,
    Gap,
    Input,
    Part,
    Report,
    Samples,
    StandEvent,
    Taken,
    Trace,
)

_SAMPLE_BYTES = 64 << 20
_MOST_RECORDS = 1_000_000
_BYTES_PER_RECORD = 400
_SHED = "the journal could not take them"

CELLS_A_COMMIT = 3000
"""How many cells of parts go into one commit. Their limits are checked in about 0.1 s."""

_CELLS_A_RECORD = 5
"""What a record costs whatever it holds, counted in cells."""

_OVERTAKING = Samples | Trace | Gap | ClockStep | DeviceStatus | Condition | StandEvent
"""What never waits behind a burst of parts. Everything else keeps its order with them."""


class IngestQueue:
    """When it is full, samples turn into gaps. Parts and the like have far more room, and past it are counted.

    A burst of parts is given out a commit's worth at a time.
    """

    def __init__(self, sample_bytes: int = _SAMPLE_BYTES) -> None:
        self.urgent = asyncio.Event()
        self.dropped = 0
        self._room = sample_bytes
        self._records: list[Input] = []
        self._bytes = 0
        self._shed_at: dict[str, tuple[int, Gap]] = {}
        self._deferred: list[Callable[[], None]] = []
        self._held: deque[Input] = deque()
        self._devices_with_batches: set[str] = set()

    def __len__(self) -> int:
        return len(self._records) + len(self._held)

    @property
    def holds_burst(self) -> bool:
        """Whether the last commit had no room for all the parts."""
        return bool(self._held)

    def defer(self, work: Callable[[], None]) -> None:
        """A lot of frames is far cheaper to decode than each alone. It is done before a part can overtake them."""
        self._deferred.append(work)

    def put(self, record: Input) -> None:
        if isinstance(record, Samples):
            self._bytes += record.codes.nbytes + _BYTES_PER_RECORD
            if self._bytes > self._room:
                self._shed(record)
                return
        else:
            self._catch_up()
        self._append(record)
        if isinstance(record, Taken):
            self._devices_with_batches.add(record.device)
        if isinstance(record, Part | Command | Report | StandEvent | Taken):
            self.urgent.set()

    def take(self) -> list[Input]:
        """The records for one commit. If some are left, `urgent` stays set."""
        self._catch_up()
        arrived, self._records, self._bytes, self._shed_at = self._records, [], 0, {}
        commit = _Commit(self._devices_with_batches)
        while self._held and commit.has_room:
            commit.add(self._held.popleft())
        for record in arrived:
            if isinstance(record, _OVERTAKING):
                commit.records.append(record)
            elif commit.has_room:
                commit.add(record)
            else:
                self._held.append(record)
        if self._held:
            self.urgent.set()
        else:
            self.urgent.clear()
        return commit.records

    def _catch_up(self) -> None:
        deferred, self._deferred = self._deferred, []
        for work in deferred:
            work()

    def _append(self, record: Input) -> None:
        if len(self) < _MOST_RECORDS:
            self._records.append(record)
        else:
            self.dropped += 1

    def _shed(self, block: Samples) -> None:
        """While the inbox stays full, a channel's gap grows in place."""
        at, gap = self._shed_at.get(block.channel, (0, None))
        if gap and (gap.stream, gap.first + (gap.count or 0)) == (block.stream, block.first):
            self._records[at] = gap = replace(gap, end_ns=block.end_ns, count=block.end - gap.first)
        else:
            at = len(self._records)
            gap = Gap(block.time_ns, block.end_ns, block.channel, block.stream, block.first, len(block.codes), _SHED)
            self._append(gap)
        if at < len(self._records):
            self._shed_at[block.channel] = at, gap


class _Commit:
    """Records that are gathered for one commit. A batch of parts is never split from the `Taken` that ends it."""

    def __init__(self, devices_with_batches: Collection[str]) -> None:
        self.records: list[Input] = []
        self._devices_with_batches = devices_with_batches
        self._cells = 0
        self._is_within_batch = False

    @property
    def has_room(self) -> bool:
        return self._cells < CELLS_A_COMMIT or self._is_within_batch

    def add(self, record: Input) -> None:
        self.records.append(record)
        self._cells += _CELLS_A_RECORD + (len(record.fields) if isinstance(record, Part) else 0)
        self._is_within_batch = isinstance(record, Part) and record.device in self._devices_with_batches
