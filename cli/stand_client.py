"""Drives the stand from the command line, through the daemon that owns its port: a running one, or else our own."""

import asyncio
import contextlib
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from ..core.errors import OperationError
from ..core.translation import ENGLISH
from ..daemon.config.model import Config, load_config
from ..daemon.control.client import NoDaemonError, ask_daemon
from ..daemon.stand.programs import Program
from .signals import STOP_SIGNALS

OnProgress = Callable[[Mapping[str, Any]], None]
"""A callback that is given the stand's status again and again while it moves."""

_POLL_EVERY_S = 0.05
"""The pause between two requests for the status. A shorter one sees a motion's end sooner, and loads the daemon."""

_READY_TIMEOUT_S = 4
"""How long our own daemon is given to connect to the stand. Then the command goes ahead, and meets the problem."""

_LINGER_S = 0.3
"""How long our own daemon stays after a stop: several polls of another client."""

_ResultT = TypeVar("_ResultT")


class StandClient:
    """Sends commands to the stand over the daemon's socket. Every dict that it returns is the stand's status."""

    def __init__(self, config: Config) -> None:
        self.config = config

    async def ask(self, command: str, **keys: object) -> dict[str, Any]:
        """Sends one command, and returns at once, even if it has set the stand moving."""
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
        """Runs a program to its end. `trial` is recorded with its result.

        With `stops`, which comes from an earlier status, it is refused if the stand has been stopped since then.
        """
        steps = program.model_dump(mode="json", exclude_none=True)
        return await self.move("run", on_progress, program=steps, trial=trial, stops=stops)

    async def move(self, command: str, on_progress: OnProgress | None = None, **keys: object) -> dict[str, Any]:
        """Sends a command that moves the stand, and returns once it is at rest. Cancelling this stops the stand."""
        starting = asyncio.ensure_future(self.ask(command, **keys))
        try:
            status = await asyncio.shield(starting)
            status = await self.follow(status, on_progress)
        except asyncio.CancelledError:
            with contextlib.suppress(OperationError, ValueError):
                await starting  # or the stop might overtake the start
                await self.stop()
            raise
        if status["motion"]["outcome"] != "done":
            raise OperationError(status["fault"] or "the stand was stopped")
        return status

    async def stop(self) -> dict[str, Any]:
        """Stops the stand, and returns once it is at rest."""
        return await self.follow(await self.ask("stop"))

    async def follow(self, status: dict[str, Any], on_progress: OnProgress | None = None) -> dict[str, Any]:
        """Waits for the end of the motion that this status tells of, if there is one."""
        number = _motion_number(status)
        while number and not status["motion"]["outcome"]:
            await asyncio.sleep(_POLL_EVERY_S)
            status = await self.ask("status")
            if _motion_number(status) != number:
                overtaken = "the stand was given another task before this one's end was seen"
                raise OperationError(status["fault"] or overtaken)
            if on_progress:
                on_progress(status)
        return status

    async def load_warning(self) -> str | None:
        """What the alert `stand_loaded` says, once the daemon has found what load there is."""
        status = await self.ask("status")
        while _is_load_unsettled(status):
            await asyncio.sleep(_POLL_EVERY_S)
            status = await self.ask("status")
        load = status.get("load") or {}
        messages = load.get("messages")
        return messages[ENGLISH] if messages else None


def drive(config_path: Path, work: Callable[[StandClient], Awaitable[_ResultT]]) -> _ResultT:
    """Does some work with the stand of a config, and returns its result.

    Ctrl-C and SIGTERM stop the stand. However the work ends, a load that is left on is told on standard error.
    """

    async def session() -> _ResultT:
        async with stand_client(load_config(config_path, live=True)) as client:
            task = asyncio.ensure_future(work(client))
            for number in STOP_SIGNALS:
                asyncio.get_running_loop().add_signal_handler(number, task.cancel)
            await asyncio.wait([task])
            await _warn_of_load(client)
        if task.cancelled():
            raise OperationError("interrupted; the stand was told to stop")
        return task.result()

    return asyncio.run(session())


@contextlib.asynccontextmanager
async def stand_client(config: Config) -> AsyncIterator[StandClient]:
    """Gives a client of the running daemon, or starts a daemon of our own for as long as the block lasts.

    Our own records like any other, but leaves the servers and the web address to the next real start.
    """
    config.controller()  # this refuses a config that has no stand
    client = StandClient(config)
    async with contextlib.AsyncExitStack() as stack:
        try:
            await client.ask("status")
        except NoDaemonError:
            from ..daemon.service import service

            await stack.enter_async_context(service(config, with_outputs=False))
            stack.push_async_callback(_linger, client)
            await _wait_until_ready(client)
        yield client


def _motion_number(status: Mapping[str, Any]) -> int | None:
    return status["motion"]["number"] if status["motion"] else None


def _is_load_unsettled(status: Mapping[str, Any]) -> bool:
    """Whether the stand is at rest, with its load not found yet. A daemon that outlived an upgrade reports none."""
    load = status.get("load")
    return bool(load) and load["state"] == "changing" and status["phase"] == "at_rest"


async def _wait_until_ready(client: StandClient) -> None:
    deadline_s = time.monotonic() + _READY_TIMEOUT_S
    while time.monotonic() < deadline_s:
        await asyncio.sleep(_POLL_EVERY_S)
        with contextlib.suppress(NoDaemonError):
            status = await client.ask("status")
            if not status["problem"] and not _is_load_unsettled(status):
                return


async def _linger(client: StandClient) -> None:
    """Keeps our daemon a moment longer if anyone has stopped the stand through it: they wait to see it at rest."""
    with contextlib.suppress(OperationError):
        status = await client.ask("status")
        if status["stops"]:
            await asyncio.sleep(_LINGER_S)


async def _warn_of_load(client: StandClient) -> None:
    try:
        warning = await client.load_warning()
    except OperationError:
        warning = "The daemon has gone, so the stand may still be loaded. See `dopusk stand status`."
    if warning:
        print(warning, file=sys.stderr)
