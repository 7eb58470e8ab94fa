"""Whether an input that connects to a server is taking data."""

import asyncio


class InputHealth:
    """The input keeps this up to date, and an output that announces the daemon as online follows it.

    During the first attempt to connect, it is neither connected nor has it a problem.
    """

    def __init__(self) -> None:
        self.is_connected = False
        self.problem: str | None = None
        self._changed = asyncio.Event()

    def note_connected(self) -> None:
        self.is_connected = True
        self.problem = None
        self._changed.set()

    def note_failure(self, problem: str) -> None:
        self.is_connected = False
        self.problem = problem
        self._changed.set()

    async def wait_for_change(self) -> None:
        """Waits until something has been noted since this last returned. It serves one follower."""
        await self._changed.wait()
        self._changed.clear()
