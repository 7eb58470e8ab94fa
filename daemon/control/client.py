"""The command line's side of the control socket."""

import getpass
import json
import socket
from pathlib import Path
from typing import Any

from ...core.errors import OperationError
from ..status.replies import checked
from .protocol import TIMEOUT_S, socket_address


class NoDaemonError(OperationError):
    """No daemon is running in the data folder."""


def ask_daemon(data_dir: Path, request: dict[str, Any]) -> dict[str, Any]:
    """Sends a request to the daemon that records in a folder, and gives its reply. A refusal is raised."""
    try:
        with socket_address(data_dir) as address, socket.socket(socket.AF_UNIX) as link:
            link.settimeout(TIMEOUT_S)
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
    """Encodes a request. Unless it says whom it is `by`, it is by the user of this process."""
    return json.dumps({"by": getpass.getuser(), **request}).encode()
