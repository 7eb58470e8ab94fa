"""Everything that the daemon does on the disk, from recovery to retention. It blocks, so it has its own thread."""

import contextlib
import fcntl
import logging
import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from ..protocols.errors import OperationError
from ..protocols.records import CellFigures, Condition, Input, Record, Result
from .config import Config
from .inbox import ColdJunctions, merge_blocks
from .interpreter import give_back_memory
from .monitor import Monitor
from .recovery import recover
from .store.cursor import open_cursors
from .store.database import StorageError
from .store.history import Checkpoint, History
from .store.journal import Journal
from .store.retention import Retention

_CHECKPOINT_S = 10
_MOST_CHECKPOINT_SHARE = 0.02

log = logging.getLogger(__name__)


class Recorder:
    """Owns the data folder. `cursors` has one for each server in the config."""

    def __init__(self, config: Config, now_ns: int) -> None:
        self.data_dir = data_dir = config.cell.data_dir
        try:
            with contextlib.ExitStack() as stack:
                stack.enter_context(_lock(data_dir))
                self._history = stack.enter_context(contextlib.closing(History(data_dir)))
                found = recover(config, self._history)
                self.monitor, self.unrecorded = Monitor(config, found.monitor), found.unrecorded
                self.cursors, number = open_cursors(config, found.place)
                self.journal = stack.enter_context(
                    contextlib.closing(Journal(config, number, now_ns, self.monitor.save()))
                )
                self._retention = Retention(self.journal, self.cursors)
                self._stack = stack.pop_all()
        except StorageError as error:
            raise OperationError(f"cannot record in {data_dir}: {getattr(error, 'strerror', None) or error}") from None
        self._junctions = ColdJunctions(config.channels, self.monitor.latest_codes)
        self._due_s = self._earliest_s = time.monotonic()
        self._untidy = False

    def prepare(self, arrived: list[Input]) -> list[Input]:
        return self._junctions.stamp(merge_blocks(arrived))

    def commit(self, records: Sequence[Record], now_ns: int) -> None:
        """A failure is tried once more in a new file, in case the old one is to blame, and then raised."""
        try:
            self.journal.commit(records)
        except StorageError:
            if self.journal.is_empty:
                raise
            self.journal.rotate(now_ns, self.monitor.save())
            self.journal.commit(records)
        self._history.note(self.journal.end.session, records)
        if any(isinstance(record, CellFigures) for record in records):  # `cell log` reads the checkpoint
            self._due_s = self._earliest_s

    def judge(self, inputs: Sequence[Input]) -> list[Result]:
        return [result for record in inputs for result in self.monitor.feed(record)]

    def tidy(self, now_ns: int) -> list[Condition]:
        """Rotation, the checkpoint and retention, each when due. None of them is worth stopping the recording for."""
        conditions: list[Condition] = []
        try:
            if rotated := not self._untidy and self.journal.rotation_is_due():
                self.journal.rotate(now_ns, self.monitor.save())
                give_back_memory()
            if rotated or time.monotonic() >= self._due_s:
                self._due_s, self._untidy = time.monotonic() + _CHECKPOINT_S, False
                self._save_history()
                self._keep_under_cap(now_ns, conditions)
        except StorageError as error:
            self._due_s, self._untidy = time.monotonic() + _CHECKPOINT_S, True
            log.warning("the data folder cannot be kept in order: %s", error)
        return conditions

    def close(self, in_step: bool = True) -> None:
        """`in_step` is False if the monitor has seen records whose results did not reach the journal."""
        with self._stack, contextlib.suppress(*StorageError):
            if in_step:
                self._save_history()

    def _save_history(self) -> None:
        """With many fast channels this is slow, and a run of bad parts must not have it done at every turn."""
        saved, began_s = self._history.checkpoint, time.thread_time()
        if not saved or saved.place != self.journal.end:
            self._history.save(Checkpoint(self.journal.end, self.monitor.save()))
        rest_s = (time.thread_time() - began_s) / _MOST_CHECKPOINT_SHARE
        self._earliest_s = time.monotonic() + min(rest_s, _CHECKPOINT_S)

    def _keep_under_cap(self, now_ns: int, conditions: list[Condition]) -> None:
        conditions += self._retention.keep_under_cap(now_ns, self.monitor.standing)
        if any(condition.active for condition in conditions):  # a session is held back until the alert is recorded
            self._due_s = -math.inf


def _lock(data_dir: Path) -> IO[str]:
    data_dir.mkdir(parents=True, exist_ok=True)
    file = (data_dir / "lock").open("a")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise OperationError(f"another dopusk is recording in {data_dir}; stop it, or give this one its own") from None
    return file
