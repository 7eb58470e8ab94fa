"""Deciding which rows of a folder's files are new (docs/sources.md). All of it blocks."""

import contextlib
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from ..protocols.errors import InputError
from ..protocols.gauge_files import GaugeFile, GaugeRow
from ..protocols.languages import Words, words_of
from ..protocols.ledger import Age, Ledger, age_of
from ..protocols.records import FileMark
from .folder_listing import Listing, Stamp, shown

PATIENCE = 5
"""A file that may be unfinished gets this many settling times."""

# A batch is one commit, which other devices' records wait for. Its cost grows with its rows and with its cells.
_ROWS_PER_BATCH = 200
_CELLS_PER_BATCH = 3000
_MARKED_AT_FIRST = 50
_BUSY_FILES = 20
_RETRY_S = _LONGEST_HOLD_S = 30
_MOST_LEARNT, _LEARNING_S = 100_000, 0.03
_MOST_KNOWN = 200_000

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Batch:
    """What goes into one commit."""

    rows: list[GaugeRow] = field(default_factory=list)
    marks: tuple[FileMark, ...] = ()
    floor: Age | None = None


@dataclass
class _Waiting:
    since_s: float
    changed_s: float


class Scanner:
    """`problems` has a message for each bad file, or None for one that was bad before and has not been read again.

    The ledger holds only the latest files. Those under its floor are read in spare moments, to be known if touched.
    """

    def __init__(
        self, listing: Listing, read: Callable[[str], GaugeFile], ledger: Ledger, settle_s: float, earlier_files: int
    ) -> None:
        self._listing, self._read, self._settle_s, self._earlier_files = listing, read, settle_s, earlier_files
        self._floor, self._marks, self._is_new = ledger.floor, list(ledger.files), True
        self.problems: dict[str, Words | None] = dict.fromkeys(ledger.bad_files)
        self._known: set[str] = set()
        self._dated: set[tuple[str, int]] = set()
        self._latest: dict[str, tuple[FileMark, ...]] = {}
        self._old_stamps: set[Stamp] = set()
        self._unlearnt: list[str] = []
        self._waiting: dict[str, _Waiting] = {}
        self._retry_at_s: dict[str, float] = {}
        self._busy = deque((mark.name for mark in ledger.files), _BUSY_FILES)

    @property
    def is_full(self) -> bool:
        return max(len(self._known), len(self._dated)) > _MOST_KNOWN

    def poll(self) -> Iterator[Batch]:
        changed, stamps = self._listing.refresh([*self._busy, *self._waiting]), self._listing.stamps
        if self._is_new:
            self._is_new = False
            yield from self._begin(changed)
        now_s = time.monotonic()
        for name in changed:
            if name in stamps:
                self._waiting.setdefault(name, _Waiting(now_s, now_s)).changed_s = now_s
            else:
                self._waiting.pop(name, None)
                self.problems.pop(shown(name), None)
        for name in [name for name, at_s in self._retry_at_s.items() if at_s <= now_s]:
            del self._retry_at_s[name]
            if name in stamps:
                self._waiting.setdefault(name, _Waiting(0, 0))
        marks: list[FileMark] = []
        is_held = False
        for name in sorted(self._waiting, key=self._age):
            if is_held and now_s - self._waiting[name].since_s < _LONGEST_HOLD_S + PATIENCE * self._settle_s:
                continue  # behind an older file, so that parts keep their order
            batches = self._try(name, now_s)
            is_held = is_held or name in self._waiting
            marks += (mark for batch in batches for mark in batch.marks)
            yield from batches
        deadline_s = time.monotonic() + _LEARNING_S
        while self._unlearnt and time.monotonic() < deadline_s:
            if stamps.get(name := self._unlearnt.pop()) in self._old_stamps:
                marks += filter(None, [self._learn(name)])
        # Only now, since twins that come together were written within one tick of the clock, and not renamed.
        self._dated.update((mark.digest, mark.modified_ns) for mark in marks)

    def _age(self, name: str) -> Age:
        return age_of(shown(name), self._listing.stamps[name].modified_ns)

    def _begin(self, to_read: set[str]) -> Iterator[Batch]:
        """Takes the files that were dealt with out of `to_read`."""
        stamps, ages = self._listing.stamps, {name: self._age(name) for name in to_read}
        names = sorted(ages, key=ages.__getitem__)
        if self._floor is None:
            passed = names[: max(0, len(names) - self._earlier_files)]
            self._floor = min(ages[passed[-1]], age_of("", time.time_ns())) if passed else age_of("", -(1 << 62))
            ahead = [name for name in passed[:-_MARKED_AT_FIRST] if ages[name] > self._floor]
            self._marks = [mark for name in (*ahead, *passed[-_MARKED_AT_FIRST:]) if (mark := self._learn(name))]
            if passed:
                log.info("%s: passing over %d files from before the first start", self._listing.folder, len(passed))
            yield Batch(marks=tuple(self._marks), floor=self._floor)
        for mark in self._marks:
            self._remember(mark)
            self._dated.add((mark.digest, mark.modified_ns))
        marked = {(mark.name, mark.modified_ns, mark.size) for mark in self._marks}
        self.problems = dict.fromkeys(self.problems.keys() & {age[-1] for age in ages.values()})
        for name in names:
            if (ages[name][-1], *stamps[name]) in marked:
                to_read.remove(name)
            elif ages[name] <= self._floor and ages[name][-1] not in self.problems:
                to_read.remove(name)
                self._old_stamps.add(stamps[name])
                self._unlearnt.append(name)
        del self._unlearnt[:-_MOST_LEARNT]

    def _learn(self, name: str) -> FileMark | None:
        stamp = self._listing.stamps[name]
        with contextlib.suppress(InputError, OSError):
            digest = self._read(name).digests[-1]
            if self._listing.stamp(name) == stamp:
                return self._remember(FileMark(shown(name), *stamp, digest))
        return None

    def _remember(self, mark: FileMark) -> FileMark:
        self._known.add(mark.digest)
        beginning = [each for each in self._latest.get(mark.name, ())[-1:] if each.size < 0]
        self._latest[mark.name] = *beginning, mark
        return mark

    def _try(self, name: str, now_s: float) -> list[Batch]:
        """A file that is not yet finished with stays among the waiting."""
        waiting, stamp, patience_s = self._waiting[name], self._listing.stamps[name], PATIENCE * self._settle_s
        is_quiet, is_left = now_s - waiting.changed_s >= self._settle_s, now_s - waiting.changed_s >= patience_s
        if not is_quiet and now_s - waiting.since_s < patience_s:
            return []
        batches: list[Batch] = []
        try:
            if stamp in self._old_stamps:
                self._unlearnt.append(name)
            elif stamp.size:
                file = self._read(name)
                if not is_quiet or self._listing.stamp(name) != stamp or (file.ends_in_a_line and not is_left):
                    if now_s - waiting.since_s < patience_s:
                        return []
                    return self._new_rows(name, Stamp(stamp.modified_ns, -1), file, len(file.rows) - 1)
                batches = self._new_rows(name, stamp, file, len(file.rows))
            self.problems.pop(shown(name), None)
        except (InputError, OSError) as error:
            if not is_left:
                return []
            problem = words_of(error)
            if isinstance(error, OSError):
                self._listing.probe()
                self._retry_at_s[name] = now_s + _RETRY_S
                problem = Words(*(f"{shown(name)}: {why}" for why in words_of(error.strerror)))
            self.problems[shown(name)] = problem
        del self._waiting[name]
        if name not in self._busy:
            self._busy.append(name)
        return batches

    def _new_rows(self, name: str, stamp: Stamp, file: GaugeFile, end: int) -> list[Batch]:
        """The rows before `end`. A mark with the size -1 stands for the beginning of its file."""
        label, start = shown(name), self._known_rows(shown(name), stamp, file)
        if end < max(start, 1):
            return []
        if not start and self._floor and self._age(name) <= self._floor:
            raise InputError(
                Words(
                    f"{label} is older than the files that are remembered, and may have been taken before; "
                    "touch it if it is new, and check the gauge's clock",
                    f"{label} старше всех учтённых файлов и, возможно, уже был принят; "
                    "если он новый, обновите его дату и проверьте часы прибора",
                )
            )
        if start == end and stamp.size < 0:
            return []
        cuts = {*range(start, end, _rows_per_batch(file)), end}
        if file.ends_in_a_line and start < end:  # should that line grow after all, the rows before it are still known
            cuts.add(end - 1)
        batches = []
        for first, last in list(pairwise(sorted(cuts))) or [(end, end)]:
            mark = FileMark(label, stamp.modified_ns, stamp.size if last == end else -1, file.digests[last])
            batches.append(Batch(file.rows[first:last], (self._remember(mark),)))
        return batches

    def _known_rows(self, name: str, stamp: Stamp, file: GaugeFile) -> int:
        """Two parts can measure the same. So a lone, bare row is known only by its file's name or date."""
        for count in range(len(file.rows), 0 if file.distinct else 1, -1):
            if file.digests[count] in self._known:
                return count
        first = file.digests[:2][-1]
        is_touched = any(mark.digest == first for mark in self._latest.get(name, ()))
        return int(is_touched or (first, stamp.modified_ns) in self._dated)


def _rows_per_batch(file: GaugeFile) -> int:
    """How many of the file's rows go into one commit: at least one, however wide it is."""
    cells_per_row = max(1, len(file.rows[0].fields))
    return max(1, min(_ROWS_PER_BATCH, _CELLS_PER_BATCH // cells_per_row))
