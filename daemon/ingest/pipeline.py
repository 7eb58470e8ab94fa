"""Inputs to the journal, then to the monitor, its results to the journal, and only then anything to anyone else."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, TypeVarTuple

from ...core.errors import OperationError
from ...core.records import Condition, Input, Record
from ...core.translation import Text, Words, words_of
from ...drivers.clock import HostClock
from ..status.cell import Status
from ..store.database import StorageError
from ..store.losses import DATA_DROPPED, LOSS_ACKNOWLEDGED, find_alert, lasting_loss, overflow_words
from ..store.recorder import Recorder
from .queue import IngestQueue

COMMIT_INTERVAL_S = 0.15
_TIDY_EVERY_S = 0.4
_RETRY_S = 1.0
_MODELLING_S = 0.1
"""The models' time between two commits, while they have a backlog."""
_MODELLING_IN_A_BURST_S = 0.005
"""The same, while more parts wait to be recorded."""
_LAST_MODELLING_S = 3
"""At a stop, so that a short backlog is finished. The rest is saved, and goes on after the next start."""
_FAILED_BEFORE = Words("it failed before a restart", "сбой произошёл до перезапуска")

_T = TypeVar("_T")
_Args = TypeVarTuple("_Args")

log = logging.getLogger(__name__)


class Pipeline:
    """`progress` is called at every turn, also while the disk fails, and not while it hangs."""

    def __init__(
        self, recorder: Recorder, inbox: IngestQueue, clock: HostClock, live: Status, progress: Callable[[], None]
    ) -> None:
        self._recorder, self._inbox, self._clock, self._live, self._progress = recorder, inbox, clock, live, progress
        self._thread = ThreadPoolExecutor(1, "journal")
        self._finishing = False
        self._modelling_ends_s = math.inf
        self._told_dropped = 0

    async def run(self) -> None:
        """Returns once `finish` was called and everything is recorded."""
        in_step = False
        try:
            await self._commit(self._recorder.unrecorded)
            await self._commit(await self._in_thread(self._renew_allowance, self._clock.now_ns()))
            for marker in self._recorder.data_dir.glob("failing-*"):
                if (began_ns := marker.name.removeprefix("failing-")).isdecimal():
                    self._inbox.put(_journal_condition(int(began_ns), _FAILED_BEFORE))
                    self._inbox.put(_journal_condition(self._clock.now_ns(), None))
            now_s = asyncio.get_running_loop().time
            turned_s, tidied_s = now_s(), -math.inf
            while not self._finishing or len(self._inbox) or self._has_modelling():
                if not (self._finishing or self._has_modelling()):
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout_at(turned_s + COMMIT_INTERVAL_S):
                            await self._inbox.urgent.wait()
                turned_s = now_s()
                await self._turn()
                if turned_s - tidied_s >= _TIDY_EVERY_S:
                    tidied_s = turned_s
                    await self._tidy()
            in_step = True
        finally:
            await self._in_thread(self._recorder.close, in_step)
            self._thread.shutdown()

    def finish(self) -> None:
        self._finishing = True
        self._modelling_ends_s = time.monotonic() + _LAST_MODELLING_S
        self._inbox.urgent.set()

    async def _turn(self) -> None:
        """One commit of inputs and one of their results. Then the models get a short time for their backlog."""
        if arrived := self._inbox.take():
            inputs = self._recorder.prepare(arrived)
            await self._commit(inputs)
            await self._commit(await self._in_thread(self._judge, inputs, self._clock.now_ns()))
            for condition in inputs:
                if isinstance(condition, Condition) and condition.kind == "journal_failing" and condition.active:
                    self._mark(condition, present=False)
        if self._recorder.monitor.jobs_waiting:
            await self._commit(await self._in_thread(self._run_models, self._clock.now_ns()))
        self._live.dropped_records = self._inbox.dropped
        self._progress()

    def _has_modelling(self) -> bool:
        return bool(self._recorder.monitor.jobs_waiting) and time.monotonic() < self._modelling_ends_s

    def _judge(self, inputs: Sequence[Input], now_ns: int) -> list[Record]:
        results = self._recorder.judge(inputs)
        if self._recorder.monitor.jobs_waiting:  # their turn comes next
            return [*results]
        return [*results, *self._renew_allowance(now_ns)]

    def _renew_allowance(self, now_ns: int) -> list[Record]:
        return self._recorder.run_models(now_ns, is_time_up=lambda: True)

    def _run_models(self, now_ns: int) -> list[Record]:
        ends_s = time.monotonic() + (_MODELLING_IN_A_BURST_S if self._inbox.holds_burst else _MODELLING_S)
        return self._recorder.run_models(now_ns, is_time_up=lambda: time.monotonic() >= ends_s)

    async def _tidy(self) -> None:
        for condition in await self._in_thread(self._recorder.tidy, self._clock.now_ns()):
            self._inbox.put(condition)
        for condition in self._tell_of_overflow():
            self._inbox.put(condition)

    def _tell_of_overflow(self) -> list[Condition]:
        """Records that found the inbox full are lost for good, so their alert stays until it is acknowledged."""
        now_ns = self._clock.now_ns()
        alert = find_alert(self._live.alerts.values(), DATA_DROPPED, "journal")
        untold = self._inbox.dropped - self._told_dropped
        if untold and not self._inbox.holds_burst:
            self._told_dropped += untold
            return lasting_loss(now_ns, "journal", overflow_words(untold), alert)
        if alert and alert.state == "acknowledged":
            return [Condition(now_ns, DATA_DROPPED, "journal", False, *LOSS_ACKNOWLEDGED)]
        return []

    async def _commit(self, records: Sequence[Record]) -> None:
        while records:
            try:
                await self._in_thread(self._recorder.commit, records, self._clock.now_ns())
            except StorageError as error:
                if self._finishing:
                    lost = len(records) + len(self._inbox)
                    raise OperationError(f"the journal cannot be written ({error}): {lost} records are lost") from None
                self._report(words_of(error))
                self._progress()
                await asyncio.sleep(_RETRY_S)
            else:
                self._report(None)
                self._live.take(records)
                return

    def _report(self, problem: Text | None) -> None:
        """The one alert that goes out before it is recorded."""
        if bool(problem) != bool(self._live.journal_fault):
            condition = _journal_condition(self._clock.now_ns(), problem)
            self._inbox.put(condition)
            self._live.take_journal_condition(condition)
            self._mark(condition, present=condition.active)
            log.log(logging.ERROR if problem else logging.INFO, "%s", condition.message)

    def _mark(self, condition: Condition, present: bool) -> None:
        """An empty file needs no room. If the daemon is stopped meanwhile, the next start can still clear the alert."""
        marker = self._recorder.data_dir / f"failing-{condition.time_ns}"
        self._thread.submit(lambda: marker.touch() if present else marker.unlink())

    async def _in_thread(self, work: Callable[[*_Args], _T], *args: *_Args) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *args)


def _journal_condition(time_ns: int, problem: Text | None) -> Condition:
    if problem:
        words = Words(
            f"The journal cannot be written ({problem}). Free some space or mend the disk.",
            f"Запись в журнал невозможна ({problem.ru}). Освободите место или устраните неисправность диска.",
        )
    else:
        words = Words("The journal is being written again.", "Запись в журнал возобновилась.")
    return Condition(time_ns, "journal_failing", "journal", bool(problem), *words)
