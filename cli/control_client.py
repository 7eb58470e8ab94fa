"""A request that must be recorded whether or not the daemon is running."""

import asyncio
import contextlib
import time
from typing import Any

from ..core.errors import InputError, OperationError
from ..daemon.config.model import Config
from ..daemon.control.socket import NoDaemonError, ask_daemon, checked, signed

_BACKLOG = {"action": "backlog"}
_LOOK_EVERY_S = 0.1
_SLACK_S = 2
"""The backlog's age is in whole seconds, and was taken a turn ago."""


def tell(config: Config, request: dict[str, Any], until_learnt: bool = False) -> dict[str, Any]:
    """With none running, one is started for the moment. It opens no device and reaches no server.

    `until_learnt` waits until the models have worked through the request, and through all that came before it.
    """
    try:
        reply = ask_daemon(config.cell.data_dir, request)
    except NoDaemonError:
        return asyncio.run(_tell_alone(config, request, until_learnt))
    if until_learnt:
        _wait_for_models(config)
    return reply


def _wait_for_models(config: Config) -> None:
    """The request is recorded, so it will be learnt even if the daemon stops meanwhile or is too old to be asked."""
    began_s = time.monotonic()
    with contextlib.suppress(InputError, OperationError):
        while _is_pending(ask_daemon(config.cell.data_dir, _BACKLOG), time.monotonic() - began_s):
            time.sleep(_LOOK_EVERY_S)


def _is_pending(backlog: dict[str, Any], waited_s: float) -> bool:
    """On a busy cell the backlog may never be empty, but its oldest job is at last younger than the request."""
    return bool(backlog["backlog_jobs"]) and backlog["backlog_s"] + _SLACK_S >= waited_s


async def _tell_alone(config: Config, request: dict[str, Any], until_learnt: bool) -> dict[str, Any]:
    from ..daemon.service import service

    async with service(config, with_outlets=False, with_devices=False) as live:
        assert live.answer
        reply = checked(await live.answer(signed(request), False))
        while until_learnt:
            await live.next_turn()
            if not live.backlog.jobs:
                break
        return reply
