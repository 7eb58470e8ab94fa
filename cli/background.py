"""Prints from a thread, so that a terminal that is paused or gone cannot stop the recording."""

import contextlib
import logging
import os
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from ..core.records import Record, Samples
from ..daemon.status.cell import Listener

_MAX_WAITING_JOBS = 10_000
"""This bounds the memory that a paused terminal can take up. What does not fit is not printed."""

_FINISH_TIMEOUT_S = 2
"""How long the exit waits for the last lines to be printed. A paused terminal would never take them."""

_STANDARD_OUTPUT_FD = 1

_Job = Callable[[], object]


@contextlib.contextmanager
def in_background(listener: Listener) -> Iterator[Listener]:
    """Gives a listener that passes records on to `listener` in a thread. Meanwhile the log goes the same way."""
    printer = _PrinterThread()

    def listen(records: Sequence[Record]) -> None:
        shown = [record for record in records if not isinstance(record, Samples)]
        if shown:
            printer.submit(partial(listener, shown))

    root_logger = logging.getLogger()
    usual_handlers = list(root_logger.handlers)
    root_logger.handlers[:] = [_DeferringHandler(usual_handlers, printer)]
    printer.start()
    exit_status = 1
    try:
        yield listen
        exit_status = 0
    finally:
        printer.finish()
        root_logger.handlers = usual_handlers
        if printer.is_alive():  # it holds the stream's lock, on which a normal exit would wait for ever
            os._exit(exit_status)


class _PrinterThread(threading.Thread):
    """Runs jobs that print, one after another."""

    def __init__(self) -> None:
        super().__init__(name="terminal", daemon=True)
        self._jobs: queue.Queue[_Job | None] = queue.Queue(_MAX_WAITING_JOBS)

    def submit(self, job: _Job | None) -> None:
        """Queues a job without ever waiting. None ends the thread."""
        with contextlib.suppress(queue.Full):
            self._jobs.put_nowait(job)

    def finish(self) -> None:
        self.submit(None)
        self.join(_FINISH_TIMEOUT_S)

    def run(self) -> None:
        while job := self._jobs.get():
            try:
                job()
            except (OSError, SystemExit):  # rich exits on a broken pipe
                _discard_standard_output()


class _DeferringHandler(logging.Handler):
    """Passes each entry of the log to the usual handlers, but in the printer's thread."""

    def __init__(self, handlers: Sequence[logging.Handler], printer: _PrinterThread) -> None:
        super().__init__()
        self._handlers = handlers
        self._printer = printer

    def emit(self, record: logging.LogRecord) -> None:
        for handler in self._handlers:
            if threading.current_thread() is self._printer:
                handler.handle(record)
            else:
                self._printer.submit(partial(handler.handle, record))


def _discard_standard_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), _STANDARD_OUTPUT_FD)
