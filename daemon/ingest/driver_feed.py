"""Where the drivers put their records."""

import contextlib
from collections.abc import Callable, Iterator

from ...core.records import Input
from .queue import IngestQueue

Tap = Callable[[Input], None]
"""Is given each record as a driver makes it, before it is committed."""


class DriverFeed:
    """Passes each record of a driver to the ingest queue, and to those who cannot wait for its commit.

    The stand's interlocks are such: they must see an overload at once, also while the disk hangs.
    """

    def __init__(self, queue: IngestQueue) -> None:
        self._queue = queue
        self._taps: tuple[Tap, ...] = ()

    def emit(self, record: Input) -> None:
        self._queue.put(record)
        for tap in self._taps:
            tap(record)

    @contextlib.contextmanager
    def tapped_by(self, *taps: Tap) -> Iterator[None]:
        """Has the taps given each record while the block lasts."""
        earlier = self._taps
        self._taps = (*earlier, *taps)
        try:
            yield
        finally:
            self._taps = earlier
