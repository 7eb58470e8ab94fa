"""A folder into which a gauge or a measuring machine writes its results."""

import asyncio
import codecs
import copy
import logging
import re
import threading
import time
from collections.abc import Callable, Mapping, Sequence, Set
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Annotated, Literal, NoReturn, TypeVar

from pydantic import AfterValidator, Field

from ...core.errors import InputError
from ...core.records import Condition, Part, Record, Taken
from ...core.settings import Positive, Whole
from ...core.translation import Rendered, Text, _, joined, text_of
from ...protocols.gauges.deduplication import DeduplicationIndex, Recollection, age_of
from ...protocols.gauges.files import MAX_GAUGE_FILE_BYTES, GaugeFile, read_gauge_file
from ...protocols.tables.dates import DateOrder
from ...protocols.tables.options import TableOptions
from ..base import Context, Driver
from ..settings import PartSettings, beside_config
from ..transport.link import LinkError
from .listing import Listing, shown
from .scanner import Batch, Scanner
from .survey import first_index, index_in_place_of_floor

_LONGEST_POLL_S = 0.5
_ANSWER_S = 120
_MOST_ALERTS = _MOST_NOTES = 20
_MORE_BAD_FILES = _("Further bad files are reported as these are mended.")
_WHOLE_FOLDER = "."
"""Stands for a file's name in the alert about files in doubt. No file can have it."""
_NAMED_DOUBTS = 5
_NO_DOUBTS = _("No file is in doubt any longer.")
_MORE_DOUBTS = _("More files are in doubt: see the new alert.")
_MARKS = {"comma": ",", "point": ".", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}

_T = TypeVar("_T")

log = logging.getLogger(__name__)


def _check_encoding(name: str) -> str:
    try:
        codecs.lookup(name)
    except LookupError:
        raise ValueError("should be the name of an encoding, such as cp1251 or cp1252") from None
    return name


def _check_pattern(pattern: str) -> str:
    if not pattern or "/" in pattern:
        raise ValueError('should match names within the folder, as "*.csv"; a subfolder needs a device of its own')
    return pattern


class FolderSettings(PartSettings):
    path: Annotated[Path, AfterValidator(beside_config)]
    pattern: Annotated[str, AfterValidator(_check_pattern)] | None = None
    encoding: Annotated[str, AfterValidator(_check_encoding)] | None = None
    time_columns: Annotated[list[str], Field(max_length=2)] | None = None
    separator: Literal["comma", "semicolon", "tab", "space", "bar"] | None = None
    decimal: Literal["comma", "point"] | None = None
    header: Annotated[Whole, Field(ge=0)] | None = None
    sheet: str | None = None
    dates: DateOrder | None = None
    settle_s: Positive = 2
    earlier_files: Annotated[Whole, Field(ge=0)] = 100

    @property
    def options(self) -> TableOptions:
        separator, decimal = _MARKS.get(self.separator or ""), _MARKS.get(self.decimal or "")
        return TableOptions(self.encoding, separator, decimal, self.header, self.sheet, self.dates)

    def takes(self, file: Path) -> bool:
        return file.resolve().parent == self.path.resolve() and Listing(self.path, self.pattern).is_wanted(file.name)


def _in_keys(message: str) -> str:
    """The table reader's advice names the options of a command."""
    message = re.sub(r"--(encoding|separator|decimal|dates) ([\w-]+)", r'\1 = "\2"', message)
    return re.sub(r"--(header|sheet)\b", r"the key \1", message.replace("--header LINE", "--header"))


def _edited(text: Text, edit: Callable[[str], str]) -> Text:
    """The text with the same edit made in every language."""
    return Rendered({language: edit(message) for language, message in text.in_every_language().items()})


def _words_of_doubt(folder: Path, names: Sequence[str]) -> Text:
    examples = ", ".join(names[:_NAMED_DOUBTS]) + (", …" if len(names) > _NAMED_DOUBTS else "")
    return _(
        "Files in {folder} are not taken, as they may have been taken before: {examples} ({count} in all, "
        "listed in the log). Touch those that are new, and move the others out of the folder.",
        folder=folder,
        examples=examples,
        count=len(names),
    )


class FolderDriver(Driver[FolderSettings]):
    settings_type = FolderSettings

    def __init__(self, name: str, settings: FolderSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self._ledger = copy.deepcopy(context.ledgers.get(name, DeduplicationIndex()))
        self._listing = Listing(settings.path, settings.pattern)
        self._job: Future | None = None
        self._notes: set[str] = set()
        self._logged: set[str] = set()
        self._reported_doubts: set[str] = set()
        self._unrecorded: Taken | None = None
        self._recorded = asyncio.Event()

    async def open(self) -> str:
        await self._in_thread(self._listing.probe)
        return f"files in {self.settings.path}"

    async def check(self) -> str:
        return await self._in_thread(self._describe)

    async def acquire(self) -> NoReturn:
        settings = self.settings
        while True:
            self._listing.forget()
            if self._ledger.index is None:
                await self._survey()
                continue
            scanner = await self._in_thread(
                partial(Scanner, self._listing, self._read, self._ledger, settings.settle_s)
            )
            while not scanner.is_full:
                batches = scanner.poll()
                while batch := await self._in_thread(partial(next, batches, None)):
                    await self._record(batch)
                self._report(scanner.problems)
                self._report_doubts(scanner.doubts)
                await asyncio.sleep(min(settings.settle_s / 2, _LONGEST_POLL_S))

    def notice(self, records: Sequence[Record]) -> None:
        if self._unrecorded and any(record is self._unrecorded for record in records):
            self._unrecorded = None
            self._recorded.set()

    async def close(self) -> None:
        """Nothing is held open."""

    async def _survey(self) -> None:
        """Records the folder's first index, which says once and for all which of its files are not to be taken."""
        if self._ledger.floor is None:
            survey = partial(first_index, self._listing, self._read, self.settings.earlier_files)
        else:
            recollection = Recollection(time.time_ns(), self._ledger.floor)
            recollections = iter(self.context.recall(self.name))
            while fuller := await self._in_thread(partial(next, recollections, None)):
                recollection = fuller
            survey = partial(index_in_place_of_floor, self._listing, self._read, self._ledger, recollection)
        await self._record(Batch(index=await self._in_thread(survey)))

    async def _record(self, batch: Batch) -> None:
        """What is emitted without a pause shares a commit. While the journal is behind, the files are the queue."""
        emit, now_ns = self.context.emit, self.context.clock.now_ns
        for line, fields, moment in batch.rows:  # a moment with no zone is in this computer's
            measured_ns = (
                round(moment.timestamp() * 1e6) * 1000 if moment else min(batch.marks[0].modified_ns, now_ns())
            )
            emit(Part(now_ns(), self.name, line, fields, measured_ns))
        self._recorded.clear()
        taken = Taken(now_ns(), self.name, batch.marks, index=batch.index, unfinished_date_ns=batch.unfinished_date_ns)
        self._unrecorded = taken
        self._ledger.take(taken)
        emit(taken)
        await self._recorded.wait()

    def _report(self, problems: Mapping[str, Text | None]) -> None:
        """Keeps an alert open for each bad file. Those for which there is no room are logged."""
        alerted = set(self._ledger.bad_files) - {_WHOLE_FOLDER}
        for name in sorted(alerted - problems.keys()):
            self._tell(name, False, _("{name} has been mended or removed.", name=name))
        alerted &= problems.keys()
        self._logged &= problems.keys()
        for name, problem in problems.items():
            if problem is None or name in alerted:
                continue
            if len(alerted) < _MOST_ALERTS:
                alerted.add(name)
                why = _edited(problem, lambda message: message.rstrip("."))
                words = _("A file in {folder} is not taken: {reason}.", folder=self.settings.path, reason=why)
                if len(alerted) == _MOST_ALERTS:
                    words = joined(" ", [words, _MORE_BAD_FILES])
                self._tell(name, True, words)
            elif name not in self._logged:
                self._logged.add(name)
                log.warning("%s: a file is not taken: %s", self.name, problem)

    def _report_doubts(self, doubts: Set[str]) -> None:
        """Keeps one alert open for all the files that may have been taken before. It is raised anew if more appear."""
        has_grown = not doubts <= self._reported_doubts
        is_open = _WHOLE_FOLDER in self._ledger.bad_files
        if is_open and not doubts:
            self._tell(_WHOLE_FOLDER, False, _NO_DOUBTS)
        elif has_grown:
            for name in sorted(doubts - self._reported_doubts):
                log.warning("%s: %s may have been taken before; touch it if it is new", self.name, name)
            if is_open and self._reported_doubts:
                self._tell(_WHOLE_FOLDER, False, _MORE_DOUBTS)
            self._tell(_WHOLE_FOLDER, True, _words_of_doubt(self.settings.path, sorted(doubts)))
        self._reported_doubts = set(doubts)

    def _tell(self, name: str, is_bad: bool, words: Text) -> None:
        self._ledger.note_bad_file(name, is_bad)
        self.context.emit(
            Condition.saying(self.context.clock.now_ns(), "bad_file", f"{self.name}/{name}", is_bad, words)
        )

    def _read(self, name: str) -> GaugeFile:
        settings = self.settings
        with (settings.path / name).open("rb") as file:
            data = file.read(MAX_GAUGE_FILE_BYTES + 1)
        if len(data) > MAX_GAUGE_FILE_BYTES:
            raise InputError(
                _(
                    "{name} is over {limit} MiB; have the gauge begin a new file",
                    name=shown(name),
                    limit=MAX_GAUGE_FILE_BYTES >> 20,
                )
            )
        try:
            found = read_gauge_file(data, shown(name), settings.columns, settings.options, settings.time_columns)
        except InputError as error:
            raise InputError(_edited(text_of(error), _in_keys)) from None
        except Exception as error:  # one strange file must not hold up all that follow it
            raise InputError(
                _("{name} cannot be read as a table: {error}", name=shown(name), error=repr(error))
            ) from None
        for note in set(found.notes) - self._notes if len(self._notes) < _MOST_NOTES else ():
            self._notes.add(note)
            log.warning("%s: %s: %s", self.name, shown(name), _in_keys(note))
        return found

    def _describe(self) -> str:
        self._listing.refresh()
        path, stamps = self.settings.path, self._listing.stamps
        names = [name for name, stamp in stamps.items() if stamp.size]
        if not names:
            return f"{path} has no files {f'that match {self.settings.pattern} ' if self.settings.pattern else ''}yet"
        newest = max(names, key=lambda name: age_of(name, stamps[name].modified_ns))
        found = f"{path} has {len(names)} file{'s' * (len(names) > 1)}"
        try:
            count = len(self._read(newest).rows)
        except OSError as error:
            raise LinkError(f"{found}, but {shown(newest)}: {error.strerror}; let this user read it") from None
        except InputError as error:
            raise LinkError(f"{found}, but the newest would not be taken: {error}") from None
        return f"{found}; the newest, {shown(newest)}, has every column and {count} part{'s' * (count != 1)}"

    async def _in_thread(self, work: Callable[[], _T]) -> _T:
        """A dead share can block a call for ever. In asyncio's own threads, that would keep the daemon from ending."""
        silence = LinkError(
            _("the folder {folder} does not answer; check its server and the network", folder=self.settings.path)
        )
        if self._job and not self._job.done():
            raise silence
        job = self._job = Future[_T]()
        job.set_running_or_notify_cancel()

        def run() -> None:
            try:
                job.set_result(work())
            except Exception as error:
                job.set_exception(error)

        threading.Thread(target=run, name="folder", daemon=True).start()
        try:
            async with asyncio.timeout(_ANSWER_S):
                return await asyncio.wrap_future(job)
        except TimeoutError:
            raise silence from None
