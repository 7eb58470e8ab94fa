"""Waiting until a record is in the journal."""

import asyncio
from collections.abc import Callable, Sequence

from ...core.errors import OperationError
from ...core.records import Input, Record
from ..status.cell import Status

_COMMIT_TIMEOUT_S = 5
"""How long a sender waits for the commit. It is under a client's timeout, so that the client hears the reason."""


class CommitAcknowledgements:
    """Records inputs for a sender that may be answered only once they are on the disk."""

    def __init__(self, status: Status, put: Callable[[Input], None]) -> None:
        self._status = status
        self._put = put

    async def record(self, *records: Input, patient: bool = False) -> None:
        """Queues the records, and returns when the last is committed.

        Unless it is `patient`, it raises `OperationError` if that takes long. The records then stay in the queue.
        """
        last = records[-1]
        is_committed = asyncio.Event()

        def listen(committed: Sequence[Record]) -> None:
            if any(record is last for record in committed):
                is_committed.set()

        with self._status.listening(listen):
            for record in records:
                self._put(record)
            try:
                async with asyncio.timeout(None if patient else _COMMIT_TIMEOUT_S):
                    await is_committed.wait()
            except TimeoutError:
                raise OperationError("the journal is failing; this is recorded once it is mended") from None
