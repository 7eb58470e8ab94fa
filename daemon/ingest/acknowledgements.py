"""Waiting until a record is in the journal."""

import asyncio
from collections.abc import Callable, Sequence

from ...core.errors import OperationError
from ...core.records import Input, Record
from ..status.cell import Status

_RECORDING_S = 5


class CommitAcknowledgements:
    def __init__(self, live: Status, put: Callable[[Input], None]) -> None:
        self._put = put
        self._waiting: dict[int, asyncio.Event] = {}
        live.listeners.append(self._notice)

    async def record(self, *records: Input, patient: bool = False) -> None:
        recorded = self._waiting[id(records[-1])] = asyncio.Event()
        for record in records:
            self._put(record)
        try:
            async with asyncio.timeout(None if patient else _RECORDING_S):
                await recorded.wait()
        except TimeoutError:
            raise OperationError("the journal is failing; this is recorded once it is mended") from None
        finally:
            del self._waiting[id(records[-1])]

    def _notice(self, records: Sequence[Record]) -> None:
        for record in records if self._waiting else ():
            if recorded := self._waiting.get(id(record)):
                recorded.set()
