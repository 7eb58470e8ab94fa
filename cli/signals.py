"""The signals that stop a command which runs until it is told to."""

import asyncio
import signal


def _stop_signals() -> list[signal.Signals]:
    """Ctrl-C, SIGTERM, and the loss of the terminal unless `nohup` has set that to be ignored."""
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        return [signal.SIGINT, signal.SIGTERM]
    return [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]


STOP_SIGNALS = _stop_signals()


def stop_on_signals(stop: asyncio.Event) -> asyncio.Event:
    """Has each of the stop signals set this event, and returns the event."""
    loop = asyncio.get_running_loop()
    for number in STOP_SIGNALS:
        loop.add_signal_handler(number, stop.set)
    return stop
