"""The stand as the command line sees it: through the daemon that owns its port, be it a running one or our own."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Mapping
from typing import Any

from ..core.errors import OperationError
from ..daemon.config.model import Config
from ..daemon.control.socket import NoDaemonError, ask_daemon
from ..daemon.stand.programs import Program

OnProgress = Callable[[Mapping[str, Any]], None]

_LOOK_S = 0.05
_READY_S = 4
_LINGER_S = 0.3


class StandClient:
    def __init__(self, config: Config) -> None:
        self.config = config

    async def ask(self, command: str, **keys: object) -> dict[str, Any]:
        request = {"action": "stand", "command": command, **keys}
        reply = await asyncio.to_thread(ask_daemon, self.config.cell.data_dir, request)
        return {key: value for key, value in reply.items() if key != "ok"}

    async def run(
        self,
        program: Program,
        trial: Mapping[str, Any] | None = None,
        on_progress: OnProgress | None = None,
        stops: int | None = None,
    ) -> dict[str, Any]:
        steps = program.model_dump(mode="json", exclude_none=True)
        return await self.move("run", on_progress, program=steps, trial=trial, stops=stops)

    async def move(self, command: str, on_progress: OnProgress | None = None, **keys: object) -> dict[str, Any]:
        """Gives the status once the stand is at rest. Cancelling it stops the stand."""
        asking = asyncio.ensure_future(self.ask(command, **keys))
        try:
            status = await self.follow(await asyncio.shield(asking), on_progress)
        except asyncio.CancelledError:
            with contextlib.suppress(OperationError, ValueError):
                await asking  # or the stop might overtake the start
                await self.follow(await self.ask("stop"))
            raise
        if status["motion"]["outcome"] != "done":
            raise OperationError(status["fault"] or "the stand was stopped")
        return status

    async def follow(self, status: dict[str, Any], on_progress: OnProgress | None = None) -> dict[str, Any]:
        number = status["motion"] and status["motion"]["number"]
        while number and not status["motion"]["outcome"]:
            await asyncio.sleep(_LOOK_S)
            status = await self.ask("status")
            if not status["motion"] or status["motion"]["number"] != number:
                raise OperationError(
                    status["fault"] or "the stand was given another task before this one's end was seen"
                )
            if on_progress:
                on_progress(status)
        return status

    async def load_warning(self) -> str | None:
        """What the alert `stand_loaded` says, once the daemon has found what load there is."""
        status = await self.ask("status")
        while _is_weighing(status):
            await asyncio.sleep(_LOOK_S)
            status = await self.ask("status")
        messages = (status.get("load") or {}).get("messages")
        return messages and messages["en"]


def _is_weighing(status: Mapping[str, Any]) -> bool:
    """Whether the stand is at rest, with its load not found yet. A daemon that outlived an upgrade reports none."""
    load = status.get("load")
    return bool(load) and load["state"] == "changing" and status["phase"] == "at_rest"


@contextlib.asynccontextmanager
async def stand_client(config: Config) -> AsyncIterator[StandClient]:
    """Our own daemon records like any other, but leaves the servers and the web address to the next real start."""
    config.controller()
    client = StandClient(config)
    async with contextlib.AsyncExitStack() as stack:
        try:
            await client.ask("status")
        except NoDaemonError:
            from ..daemon.service import service

            await stack.enter_async_context(service(config, with_outlets=False))
            stack.push_async_callback(_linger, client)
            deadline_s = time.monotonic() + _READY_S
            while time.monotonic() < deadline_s:
                await asyncio.sleep(_LOOK_S)
                with contextlib.suppress(NoDaemonError):
                    status = await client.ask("status")
                    if not status["problem"] and not _is_weighing(status):
                        break
        yield client


async def _linger(client: StandClient) -> None:
    """Whoever has stopped the stand through our daemon is waiting to see it at rest."""
    with contextlib.suppress(OperationError):
        if (await client.ask("status"))["stops"]:
            await asyncio.sleep(_LINGER_S)
