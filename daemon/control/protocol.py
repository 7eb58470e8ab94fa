"""What the control socket's server and its clients agree on. A connection carries one line of JSON each way."""

import contextlib
import os
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from typing import Any

Answer = Callable[[bytes, bool], Awaitable[dict[str, Any]]]
"""Takes a request, and whether it came over the network, and gives the reply."""

SOCKET_NAME = "control.sock"
"""The socket's file in the data folder."""

TIMEOUT_S = 10
"""How long either side waits for the other's line."""


@contextlib.contextmanager
def socket_address(data_dir: Path) -> Iterator[str]:
    """Gives a short path to the socket, through the open folder, since an address has room for only 107 bytes."""
    folder = os.open(data_dir, os.O_PATH)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET_NAME}"
    finally:
        os.close(folder)
