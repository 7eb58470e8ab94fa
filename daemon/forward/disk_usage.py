"""How full the disk is and how far the forwarders are behind. Finding out reads files, so it is done now and then."""

import asyncio
import contextlib
import shutil
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NoReturn

from ...core.errors import InputError, OperationError
from ..status.cell import Disk, Status
from ..store.cursor import Cursor
from ..store.database import Place, StorageError
from ..store.journal import MB, Journal
from ..store.reader import SessionReader
from ..store.session import find_sessions, size_of

_EVERY_S = 3


async def measure_disk_usage(journal: Journal, cursors: Mapping[str, Cursor], live: Status) -> NoReturn:
    cap_bytes, lengths = round(MB * live.config.journal.max_disk_mb), dict[int, int]()

    def take() -> None:
        folder = journal.path.parent
        sessions = find_sessions(folder)
        live.disk = Disk(sum(map(size_of, sessions.values())), cap_bytes, shutil.disk_usage(folder).free)
        for number in lengths.keys() - sessions.keys():
            del lengths[number]
        for name, cursor in cursors.items():
            delivery = live.deliveries[name]
            delivery.backlog_records, delivery.backlog_s = _backlog(cursor.delivered, journal.end, sessions, lengths)

    while True:
        with contextlib.suppress(*StorageError):
            await asyncio.to_thread(take)
        await asyncio.sleep(_EVERY_S)


def _backlog(delivered: Place, end: Place, sessions: Mapping[int, Path], lengths: dict[int, int]) -> tuple[int, float]:
    """`lengths` keeps those of the closed sessions, which do not change. A session's first record is its header."""
    records, oldest_ns = 0, None
    for number, path in sessions.items():
        if delivered == end or not delivered.session <= number <= end.session:
            continue
        after = max(delivered.seq if number == delivered.session else 0, 1)
        if oldest_ns is None or (number < end.session and number not in lengths):
            with contextlib.suppress(InputError, OperationError), SessionReader(path) as reader:
                oldest_ns = oldest_ns or next((record.time_ns for _, record in reader.records(after)), None)
                if number < end.session:
                    lengths[number] = reader.last_seq()
        records += max((end.seq if number == end.session else lengths.get(number, 0)) - after, 0)
    return records, max(time.time_ns() - oldest_ns, 0) / 1e9 if records and oldest_ns else 0
