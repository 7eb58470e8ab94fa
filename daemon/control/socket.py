"""The socket in the data folder on which the command line reaches a running daemon: a line of JSON each way."""

import asyncio
import contextlib
import getpass
import json
import logging
import os
import socket
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from typing import Any

from ...core.errors import InputError, OperationError

Answer = Callable[[bytes, bool], Awaitable[dict[str, Any]]]
"""Takes a request, and whether it came over the network."""

_NAME = "control.sock"
_TIMEOUT_S = 10
_LOOK_EVERY_S = 1
_MAX_REQUEST_BYTES = 32 << 20

log = logging.getLogger(__name__)


class NoDaemonError(OperationError):
    pass


@contextlib.contextmanager
def _address(data_dir: Path) -> Iterator[str]:
    """A socket's path has room for only 107 bytes, so it is reached through the open folder."""
    folder = os.open(data_dir, os.O_PATH)
    try:
        yield f"/proc/self/fd/{folder}/{_NAME}"
    finally:
        os.close(folder)


async def serve_control(data_dir: Path, answer: Answer) -> None:
    """Open to the daemon's user and group."""

    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError, ValueError):
            async with asyncio.timeout(_TIMEOUT_S):
                request = await reader.readline()
            writer.write(json.dumps(await answer(request, False)).encode() + b"\n")

    try:
        while True:
            (data_dir / _NAME).unlink(missing_ok=True)
            with _address(data_dir) as address:
                async with await asyncio.start_unix_server(converse, address, limit=_MAX_REQUEST_BYTES):
                    os.chmod(address, 0o660)  # noqa: PTH101
                    while (data_dir / _NAME).is_socket():  # noqa: ASYNC110 - nothing tells of a deletion
                        await asyncio.sleep(_LOOK_EVERY_S)
            log.warning("%s has been deleted, and is made again", data_dir / _NAME)
    except OSError as error:
        log.error("%s cannot be made, so commands will not arrive: %s", data_dir / _NAME, error.strerror)
    finally:
        with contextlib.suppress(OSError):
            (data_dir / _NAME).unlink()


def ask_daemon(data_dir: Path, request: dict[str, Any]) -> dict[str, Any]:
    try:
        with _address(data_dir) as address, socket.socket(socket.AF_UNIX) as link:
            link.settimeout(_TIMEOUT_S)
            link.connect(address)
            link.sendall(signed(request) + b"\n")
            with link.makefile("rb") as replies:
                reply = json.loads(replies.readline())
    except (FileNotFoundError, ConnectionRefusedError):
        raise NoDaemonError(f"no daemon is running in {data_dir}") from None
    except (OSError, ValueError) as error:
        raise OperationError(f"the daemon in {data_dir} cannot be reached: {error}") from None
    return checked(reply)


def signed(request: dict[str, Any]) -> bytes:
    return json.dumps({"by": getpass.getuser(), **request}).encode()


def checked(reply: dict[str, Any]) -> dict[str, Any]:
    if not reply["ok"]:
        raise (InputError if reply["status"] == 2 else OperationError)(reply["problem"])
    return reply
