"""Telling systemd that the service is ready, alive or stopping."""

import contextlib
import os
import socket
import time

_LONGEST_START_S = 5
"""A longer start says early that it is ready. A usual one is ready sooner, with its ports and its socket open."""

_FEEDS_PER_WATCHDOG_PERIOD = 4
"""The watchdog is fed several times within its period, so that one late turn does not get the daemon killed."""


def notify(state: str) -> None:
    """Sends systemd a line of the sd_notify protocol. It does nothing outside systemd, and never blocks or fails."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):  # a socket in the abstract namespace
        address = "\0" + address[1:]
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.setblocking(False)
        sender.sendto(state.encode(), address)


class Supervisor:
    """The daemon's reports to systemd. Any thread may make them."""

    def __init__(self) -> None:
        self._feed_every_s = _feeding_interval_s()
        self._feed_due_s = 0.0
        self._began_s = time.monotonic()
        self._is_ready = False
        self._status = ""

    def say_ready(self) -> None:
        if not self._is_ready:
            self._is_ready = True
            notify("READY=1")

    def say_stopping(self) -> None:
        notify("STOPPING=1")

    def show_status(self, status: str) -> None:
        """Sets the line that `systemctl status` shows."""
        if status != self._status:
            self._status = status
            notify(f"STATUS={status}")

    def feed_watchdog(self) -> None:
        """Says that the daemon is alive.

        It is called as the journal moves, so that a dead server never gets the daemon killed and a hung disk does.
        """
        if self._feed_every_s and time.monotonic() >= self._feed_due_s:
            self._feed_due_s = time.monotonic() + self._feed_every_s
            notify("WATCHDOG=1")

    def note_recovery(self) -> None:
        """Says that a start is still reading the journal.

        If that takes long, only the watchdog may judge it, and not the timeout of a start.
        """
        self.feed_watchdog()
        if time.monotonic() - self._began_s > _LONGEST_START_S:
            self.say_ready()
            self.show_status("Reading the last session again; the recording starts after that")


def _feeding_interval_s() -> float | None:
    """Says how often the watchdog is to be fed. It gives None if the unit has no watchdog."""
    period_us = os.environ.get("WATCHDOG_USEC", "")
    if not period_us.isdecimal():
        return None
    return int(period_us) / 1e6 / _FEEDS_PER_WATCHDOG_PERIOD
