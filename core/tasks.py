"""Jobs that run in the background for as long as a block lasts."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Coroutine, Iterable

Job = Coroutine[None, None, object]


@contextlib.asynccontextmanager
async def running(jobs: Iterable[Job]) -> AsyncIterator[list[asyncio.Task]]:
    """Leaving the block cancels the jobs and waits for them. A job's failure ends the block, and is raised as it is."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in jobs]
            yield tasks
            for task in tasks:
                task.cancel()
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
