"""Running coroutines in the background for as long as a `with` block lasts."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Coroutine, Iterable

Job = Coroutine[None, None, object]


@contextlib.asynccontextmanager
async def running(jobs: Iterable[Job]) -> AsyncIterator[list[asyncio.Task]]:
    """Runs the jobs as tasks during the block. Leaving it cancels them, and waits until they have ended.

    If a job fails, that ends the block too. Its exception is raised as it is, and not inside an `ExceptionGroup`.
    """
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in jobs]
            yield tasks
            for task in tasks:
                task.cancel()
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
