"""Printing from a thread, so that a terminal that is paused or gone cannot stop the recording."""

import contextlib
import logging
import os
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from ..core.records import Record, Samples
from ..daemon.status.cell import Listener

_MOST_WAITING = 10_000
_LAST_WORDS_S = 2


@contextlib.contextmanager
def in_background(listener: Listener) -> Iterator[Listener]:
    """The log goes the same way. What does not fit in the queue is not printed."""
    waiting: queue.Queue[Callable[[], object] | None] = queue.Queue(_MOST_WAITING)

    def submit(work: Callable[[], object] | None) -> None:
        with contextlib.suppress(queue.Full):
            waiting.put_nowait(work)

    def listen(records: Sequence[Record]) -> None:
        if shown := [record for record in records if not isinstance(record, Samples)]:
            submit(partial(listener, shown))

    def serve() -> None:
        while work := waiting.get():
            try:
                work()
            except (OSError, SystemExit):  # rich exits on a broken pipe
                os.dup2(os.open(os.devnull, os.O_WRONLY), 1)

    class Deferred(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            for handler in handlers:
                if threading.current_thread() is thread:
                    handler.handle(record)
                else:
                    submit(partial(handler.handle, record))

    root, thread = logging.getLogger(), threading.Thread(target=serve, name="terminal", daemon=True)
    handlers = list(root.handlers)
    root.handlers[:] = [Deferred()]
    thread.start()
    failed = True
    try:
        yield listen
        failed = False
    finally:
        submit(None)
        thread.join(_LAST_WORDS_S)
        root.handlers = handlers
        if thread.is_alive():  # it holds the stream's lock, on which a normal exit would wait for ever
            os._exit(int(failed))
