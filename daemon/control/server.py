"""The daemon's side of the control socket, on which the command line reaches it."""

import asyncio
import contextlib
import json
import logging
from functools import partial
from pathlib import Path

from .protocol import SOCKET_NAME, TIMEOUT_S, Answer, socket_address

_LOOK_EVERY_S = 1
"""How often the daemon looks whether the socket's file is still there."""

_MAX_REQUEST_BYTES = 32 << 20
"""A request on the socket may be large, since an import carries a whole table."""

_USER_AND_GROUP = 0o660

log = logging.getLogger(__name__)


async def serve_control(data_dir: Path, answer: Answer) -> None:
    """Answers the daemon's user and group on the socket, until it is cancelled.

    A socket that is deleted is made again. One that cannot be made is no reason to stop recording.
    """
    try:
        while True:
            await _serve_until_deleted(data_dir, answer)
            log.warning("%s has been deleted, and is made again", data_dir / SOCKET_NAME)
    except OSError as error:
        log.error("%s cannot be made, so commands will not arrive: %s", data_dir / SOCKET_NAME, error.strerror)
    finally:
        with contextlib.suppress(OSError):
            (data_dir / SOCKET_NAME).unlink()


async def _serve_until_deleted(data_dir: Path, answer: Answer) -> None:
    path = data_dir / SOCKET_NAME
    path.unlink(missing_ok=True)
    with socket_address(data_dir) as address:
        server = await asyncio.start_unix_server(partial(_answer_client, answer), address, limit=_MAX_REQUEST_BYTES)
        async with server:
            path.chmod(_USER_AND_GROUP)
            while path.is_socket():  # noqa: ASYNC110 - nothing tells of a deletion
                await asyncio.sleep(_LOOK_EVERY_S)


async def _answer_client(answer: Answer, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Answers one request. A client that goes away, stays silent or sends too long a line is dropped."""
    with contextlib.closing(writer), contextlib.suppress(OSError, ValueError):
        async with asyncio.timeout(TIMEOUT_S):
            request = await reader.readline()
        reply = await answer(request, False)
        writer.write(json.dumps(reply).encode() + b"\n")
