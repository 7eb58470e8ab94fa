"""Running requests side by side, and limiting how many are in flight."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Coroutine, Iterable
from typing import TypeVar

MOST_REQUESTS = 16
"""At a megabyte each and one answer a second, this is four times what 64 channels at 1 kHz need."""

_FIRST_REQUESTS = 4
"""The window's width until the server has shown how fast it answers."""

_SLOW_ANSWER_S = 5
"""This is a quarter of the timeout. Beyond it, more requests would only share a link that is full."""

_T = TypeVar("_T")


async def all_of(jobs: Iterable[Coroutine[None, None, _T]]) -> list[_T]:
    """Runs the jobs side by side, started in their order. A failure cancels the others, and is raised as it is."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in jobs]
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
    return [task.result() for task in tasks]


class RequestWindow:
    """Limits the requests in flight to what the server and the link can take.

    It widens with each prompt answer, narrows with each slow one, and is one request wide after a failure.
    """

    def __init__(self) -> None:
        self._width = _FIRST_REQUESTS
        self._in_flight = 0
        self._queue = asyncio.Lock()  # it is fair, so requests leave in the order in which they came
        self._changed = asyncio.Event()

    @contextlib.asynccontextmanager
    async def slot(self) -> AsyncIterator[None]:
        """Waits for room, and holds it while the block lasts."""
        async with self._queue:
            while self._in_flight >= self._width:
                self._changed.clear()
                await self._changed.wait()
            self._in_flight += 1
        try:
            yield
        finally:
            self._in_flight -= 1
            self._changed.set()

    def answered(self, after_s: float) -> None:
        """Notes an answer that took this long."""
        step = 1 if after_s < _SLOW_ANSWER_S else -1
        self._width = min(max(self._width + step, 1), MOST_REQUESTS)

    def failed(self) -> None:
        """Notes a request that got no verdict."""
        self._width = 1
