"""Deciding when a folder's files are read, and which of their rows are new (docs/sources.md). All of it blocks."""

import time
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

from ...core.errors import InputError
from ...core.records import FileIndex, FileMark
from ...core.translation import Text, joined, text_of
from ...protocols.gauges.deduplication import BEGINNING, IN_DOUBT, UNREAD, Age, DeduplicationIndex, age_of, name_key
from ...protocols.gauges.files import GaugeFile, GaugeRow
from .listing import Listing, Stamp, shown
from .memory import READ, Memory
from .survey import Read, read_digest

PATIENCE = 5
"""A file that may be unfinished gets this many settling times."""

FILES_BETWEEN_REVIEWS = 5000
"""A file that has left the folder is forgotten at the second review, so after at least this many further files."""

# A batch is one commit, which other devices' records wait for. Its cost grows with its rows and with its cells.
_ROWS_PER_BATCH = 200
_CELLS_PER_BATCH = 3000

_BUSY_FILES = 20
"""The latest files are looked at in every poll, since they are the ones that grow."""
_RETRY_S = 30
_LONGEST_HOLD_S = 30
_LEARNING_S = 0.03
"""The time in each poll for reading files that were passed over."""
_SAVES_WHILE_LEARNING = 10
"""Each save records the whole index, so there are few of them however many files there are."""
_MOST_MARKS = 200_000
"""The memory also holds early versions of files, which the ledger drops. After this many it is made anew."""


@dataclass(frozen=True)
class Batch:
    """What goes into one commit: rows as parts, and the rest as the fields of a `Taken`."""

    rows: list[GaugeRow] = field(default_factory=list)
    marks: tuple[FileMark, ...] = ()
    index: FileIndex | None = None
    unfinished_date_ns: int | None = None


@dataclass
class _Waiting:
    since_s: float
    changed_s: float


class Scanner:
    """Follows a folder that has been surveyed. Each batch must be entered in `ledger` before the next is asked for.

    A file is new unless the ledger knows it or its rows. Its date only sets the order in which it is taken.
    """

    def __init__(self, listing: Listing, read: Read, ledger: DeduplicationIndex, settle_s: float) -> None:
        self._listing = listing
        self._read = read
        self._ledger = ledger
        self._settle_s = settle_s
        self._patience_s = PATIENCE * settle_s
        self._waiting: dict[str, _Waiting] = {}
        self._retry_at_s: dict[str, float] = {}
        self._busy = deque((mark.name for mark in ledger.files), _BUSY_FILES)
        self._unread: list[str] = []
        self._present_keys: set[str] | None = None
        self._marks_made = 0

        listing.refresh()
        labels = {name: shown(name) for name in listing.stamps}
        self._memory = Memory(ledger, labels.values())
        self.problems: dict[str, Text | None] = dict.fromkeys(set(ledger.bad_files) & set(labels.values()))
        """A message for each bad file, or None for one that was bad before and has not been read again."""
        self.doubts: set[str] = set()
        """The files that are not taken, because they may have been before."""

        now_s = time.monotonic()
        for name in sorted(labels, key=self._age):
            if verdict := self._memory.verdict(labels[name], listing.stamps[name]):
                self._note(name, verdict)
            else:
                self._waiting[name] = _Waiting(now_s, now_s)
        self._learnt_per_save = 1 + len(self._unread) // _SAVES_WHILE_LEARNING

    @property
    def is_full(self) -> bool:
        return self._marks_made > _MOST_MARKS

    def poll(self) -> Iterator[Batch]:
        """Looks at the folder once, and gives all that is ready."""
        now_s = self._notice_changes()
        yield from self._take_waiting(now_s)
        self._learn_some()
        self._memory.close_dates(but={self._listing.stamps[name].modified_ns for name in self._waiting})

        index = self._ledger.index or FileIndex()
        learnt = self._memory.learnt
        if index.unreviewed >= FILES_BETWEEN_REVIEWS:
            yield Batch(index=self._memory.reviewed(index, map(shown, self._listing.stamps)))
        elif learnt >= self._learnt_per_save or (learnt and not self._unread):
            yield Batch(index=self._memory.with_learnt(index))

    def _age(self, name: str) -> Age:
        return age_of(shown(name), self._listing.stamps[name].modified_ns)

    def _note(self, name: str, verdict: str) -> None:
        """Deals with a file that is as the ledger has it."""
        self.problems.pop(shown(name), None)
        if verdict == UNREAD:
            self._unread.append(name)
        elif verdict == IN_DOUBT:
            self.doubts.add(shown(name))

    def _notice_changes(self) -> float:
        """Brings the waiting files up to date, and returns the time at which it did."""
        changed = self._listing.refresh([*self._busy, *self._waiting])
        stamps = self._listing.stamps
        now_s = time.monotonic()
        for name in changed:
            self._present_keys = None
            self.doubts.discard(shown(name))
            if name in stamps:
                self._waiting.setdefault(name, _Waiting(now_s, now_s)).changed_s = now_s
            else:
                self._waiting.pop(name, None)
                self.problems.pop(shown(name), None)
        for name in [name for name, at_s in self._retry_at_s.items() if at_s <= now_s]:
            del self._retry_at_s[name]
            if name in stamps:
                self._waiting.setdefault(name, _Waiting(0, 0))
        return now_s

    def _take_waiting(self, now_s: float) -> Iterator[Batch]:
        stamps = self._listing.stamps
        waiting_by_date = Counter(stamps[name].modified_ns for name in self._waiting)
        is_held = False
        for name in sorted(self._waiting, key=self._age):
            if is_held and now_s - self._waiting[name].since_s < _LONGEST_HOLD_S + self._patience_s:
                continue  # behind an older file, so that parts keep their order
            batches = self._try(name, now_s)
            date_ns = stamps[name].modified_ns
            if name in self._waiting:
                is_held = True
            else:
                waiting_by_date[date_ns] -= 1
            for batch in batches:
                # After a stop between two twins, the second must not be mistaken for the first under a new name.
                is_begun = bool(batch.rows) or self._ledger.unfinished_date_ns == date_ns
                yield replace(batch, unfinished_date_ns=date_ns) if is_begun and waiting_by_date[date_ns] else batch

    def _learn_some(self) -> None:
        """Reads files that were passed over, newest first, so that they are known if they are touched or copied."""
        deadline_s = time.monotonic() + _LEARNING_S
        while self._unread and time.monotonic() < deadline_s:
            name = self._unread.pop()
            stamp = self._listing.stamps.get(name)
            if stamp and self._memory.verdict(shown(name), stamp) == UNREAD:
                digest = read_digest(self._listing, self._read, name)
                if digest != UNREAD:
                    self._memory.learn(FileMark(shown(name), *stamp, digest))

    def _try(self, name: str, now_s: float) -> list[Batch]:
        """What a waiting file gives now. One that is not yet finished with stays among the waiting."""
        waiting = self._waiting[name]
        stamp = self._listing.stamps[name]
        is_quiet = now_s - waiting.changed_s >= self._settle_s
        is_left = now_s - waiting.changed_s >= self._patience_s
        is_overdue = now_s - waiting.since_s >= self._patience_s
        if not is_quiet and not is_overdue:
            return []
        batches: list[Batch] = []
        try:
            verdict = self._memory.verdict(shown(name), stamp)
            if verdict and verdict != READ:
                self._note(name, verdict)
            elif stamp.size:
                file = self._read(name)
                if not is_quiet or self._listing.stamp(name) != stamp or (file.ends_in_a_line and not is_left):
                    beginning = Stamp(stamp.modified_ns, BEGINNING)
                    return self._new_rows(name, beginning, file, len(file.rows) - 1) if is_overdue else []
                batches = self._new_rows(name, stamp, file, len(file.rows))
            self.problems.pop(shown(name), None)
        except (InputError, OSError) as error:
            if not is_left:
                return []
            problem = text_of(error)
            if isinstance(error, OSError):
                self._listing.probe()
                self._retry_at_s[name] = now_s + _RETRY_S
                problem = joined(": ", [shown(name), text_of(error.strerror)])
            self.problems[shown(name)] = problem
        del self._waiting[name]
        if name not in self._busy:
            self._busy.append(name)
        return batches

    def _moved(self, name: str, stamp: Stamp, file: GaugeFile) -> list[Batch]:
        """The mark of a file whose rows are not known, but which has the date and size of one that has left."""
        if not self._memory.has_unread_with(stamp):
            return []
        if self._present_keys is None:
            self._present_keys = {name_key(shown(each)) for each in self._listing.stamps}
        verdict = self._memory.verdict_before_moving(shown(name), stamp, self._present_keys)
        if verdict == IN_DOUBT:
            return [self._doubt(name)]
        return [self._batch([], FileMark(shown(name), *stamp, file.digests[-1]))] if verdict else []

    def _new_rows(self, name: str, stamp: Stamp, file: GaugeFile, end: int) -> list[Batch]:
        """The unknown rows before `end`. Each batch marks how far it goes, so a stop between two loses nothing."""
        label = shown(name)
        start = self._memory.known_rows(label, stamp, file)
        if end < max(start, 1) or (start == end and stamp.size == BEGINNING):
            return []
        if not start and (moved := self._moved(name, stamp, file)):
            return moved
        if not start and self._memory.was_never_read(label):
            return [self._doubt(name)]
        cuts = {*range(start, end, _rows_per_batch(file)), end}
        if file.ends_in_a_line and start < end:  # should that line grow after all, the rows before it are still known
            cuts.add(end - 1)
        batches = []
        for first, last in list(pairwise(sorted(cuts))) or [(end, end)]:
            size = stamp.size if last == end else BEGINNING
            mark = FileMark(label, stamp.modified_ns, size, file.digests[last])
            batches.append(self._batch(file.rows[first:last], mark))
        return batches

    def _doubt(self, name: str) -> Batch:
        """Marks a file as in doubt. When it next changes, as by a touch, it is taken."""
        self.doubts.add(shown(name))
        return self._batch([], FileMark(shown(name), *self._listing.stamps[name], IN_DOUBT))

    def _batch(self, rows: list[GaugeRow], mark: FileMark) -> Batch:
        self._memory.remember(mark)
        self._marks_made += 1
        return Batch(rows, (mark,))


def _rows_per_batch(file: GaugeFile) -> int:
    """How many of the file's rows go into one commit: at least one, however wide it is."""
    cells_per_row = max(1, len(file.rows[0].fields))
    return max(1, min(_ROWS_PER_BATCH, _CELLS_PER_BATCH // cells_per_row))
