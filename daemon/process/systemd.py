"""Telling systemd that the service is ready, alive or stopping."""

import contextlib
import os
import socket
import time

_LONGEST_START_S = 5
"""A usual start is ready sooner, with its ports and its socket open."""


def notify(state: str) -> None:
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.setblocking(False)
        sender.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)


class Supervisor:
    """systemd, as the daemon reports to it. Any thread may call it."""

    def __init__(self) -> None:
        usec = os.environ.get("WATCHDOG_USEC", "")
        self._every_s = int(usec) / 1e6 / 4 if usec.isdecimal() else None
        self._due_s = 0.0
        self._began_s = time.monotonic()
        self._is_ready = False
        self._status = ""

    def say_ready(self) -> None:
        if not self._is_ready:
            self._is_ready = True
            notify("READY=1")

    def show_status(self, status: str) -> None:
        """The line that `systemctl status` shows."""
        if status != self._status:
            self._status = status
            notify(f"STATUS={status}")

    def feed_watchdog(self) -> None:
        """Called as the journal moves, so that a dead server never gets the daemon killed and a hung disk does."""
        if self._every_s and time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + self._every_s
            notify("WATCHDOG=1")

    def note_recovery(self) -> None:
        """Called as a start reads the journal. If that takes long, only the watchdog may judge it, not a timeout."""
        self.feed_watchdog()
        if time.monotonic() - self._began_s > _LONGEST_START_S:
            self.say_ready()
            self.show_status("Reading the last session again; the recording starts after that")
