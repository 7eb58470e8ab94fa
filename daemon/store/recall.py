"""Brings facts back from the history for the models that have to be learnt again (docs/formats.md)."""

import logging
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from ...core.records import Observation, Recalled
from ..config.model import Config
from ..monitor import Monitor
from .database import Place
from .history.facts import Wanted, read_observations

_OBSERVATIONS_AT_ONCE = 5000
"""One reading takes further parameters until it has so many. That keeps a commit, and the backlog, small."""

log = logging.getLogger(__name__)


class Recall:
    """Reads the facts that the monitor awaits, a few parameters at a time, as fast as the models learn them.

    The methods are for the journal's thread. Unless `in_background`, they do the reading themselves.
    """

    def __init__(self, config: Config, monitor: Monitor, in_background: bool) -> None:
        self._data_dir = config.cell.data_dir
        self._monitor = monitor
        self._unread = {name: _wanted(name, monitor) for name in monitor.awaited}
        self._executor = ThreadPoolExecutor(1, "recall") if in_background and self._unread else None
        self._reading: Future[dict[str, list[Observation]]] | None = None
        self._facts_end: Place | None = None
        self._is_history_ready = False
        if self._unread:
            log.info("models that are learnt again from the history: %d", len(self._unread))

    def needs_checkpoint(self, end: Place) -> bool:
        """Whether the history should be saved now, since the journal up to `end` has the last fact that is awaited."""
        if not self._unread or self._facts_end or self._monitor.has_unfiled_facts:
            return False
        self._facts_end = end
        return True

    def note_history_saved(self, place: Place) -> None:
        """The history is whole up to there."""
        if self._facts_end and place >= self._facts_end:
            self._is_history_ready = True

    def stop_waiting_for_history(self) -> None:
        """The history cannot be saved, so what it has must do."""
        self._is_history_ready = True

    def advance(self, now_ns: int) -> list[Recalled]:
        """Gives what has been read, and begins the next reading when the models are ready for it."""
        found: dict[str, list[Observation]] = {}
        if self._reading:
            if self._reading.done():
                found = self._reading.result()
                self._reading = None
        elif self._unread and self._is_history_ready and not self._monitor.jobs_waiting:
            if self._executor:
                self._reading = self._executor.submit(_read_some, self._data_dir, dict(self._unread))
            else:
                found = _read_some(self._data_dir, self._unread)
        for name in found:
            del self._unread[name]
        return [Recalled(now_ns, name, tuple(observations)) for name, observations in found.items()]

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown()


def _wanted(name: str, monitor: Monitor) -> Wanted:
    tracker = monitor.trackers[name]
    return Wanted(tracker.series.id, tuple(tracker.series.names), tracker.settings)


def _read_some(data_dir: Path, unread: Mapping[str, Wanted]) -> dict[str, list[Observation]]:
    found: dict[str, list[Observation]] = {}
    count = 0
    for name, wanted in unread.items():
        try:
            found[name] = read_observations(data_dir, wanted)
        except Exception as error:  # whatever it is, the backlog must not be held for ever
            log.error("the history cannot be read, so the model of %s goes on without it: %s", name, error)
            found[name] = []
        count += len(found[name])
        if count >= _OBSERVATIONS_AT_ONCE:
            break
    return found
