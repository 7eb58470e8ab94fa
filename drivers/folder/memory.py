"""A folder's ledger, unpacked so that a file can be recognised quickly. It does no I/O."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace

from ...core.records import FileIndex, FileMark
from ...protocols.gauges.deduplication import (
    BEGINNING,
    IN_DOUBT,
    UNREAD,
    DeduplicationIndex,
    Entry,
    date_key,
    name_key,
    pack,
    rows_key,
    size_key,
    unpack,
)
from ...protocols.gauges.files import GaugeFile
from .listing import Stamp

_BEGINNING_KEY = size_key(BEGINNING)
_VERDICTS = {rows_key(UNREAD): UNREAD, rows_key(IN_DOUBT): IN_DOUBT}
READ = "read"
"""The verdict on a file whose rows are known, beside the ledger's UNREAD and IN_DOUBT."""


class Memory:
    """Recognises files and rows. `names` are those of the files now in the folder, as they are shown."""

    def __init__(self, ledger: DeduplicationIndex, names: Iterable[str]) -> None:
        self._rows: set[str] = set()
        self._dated_rows: set[tuple[str, str]] = set()
        # Rows of dates of which more files are waiting. Their twins were written in the same tick, and not renamed.
        self._rows_of_open_dates: dict[str, set[str]] = defaultdict(set)
        self._versions: dict[str, tuple[Entry, ...]] = {}
        self._unread_by_stamp: dict[tuple[str, str], set[Entry]] = defaultdict(set)
        self._learnt: dict[Entry, Entry] = {}

        present = set(map(name_key, names))
        index = ledger.index or FileIndex()
        for entry in unpack(index.gone + index.kept):
            self._add(entry, by_name=entry.name in present)
        for mark in ledger.files:
            self.remember(mark)
        self.close_dates(but=[] if ledger.unfinished_date_ns is None else [ledger.unfinished_date_ns])

    @property
    def learnt(self) -> int:
        """How many files have been learnt since the index was last renewed."""
        return len(self._learnt)

    def remember(self, mark: FileMark) -> None:
        self._add(Entry.of(mark), by_name=True)

    def learn(self, mark: FileMark) -> None:
        """Notes the rows of a file that the index has as unread."""
        entry = Entry.of(mark)
        unread = entry._replace(rows=rows_key(UNREAD))
        self._unread_by_stamp[entry.date, entry.size].discard(unread)
        self._learnt[unread] = entry
        self._add(entry, by_name=True)

    def close_dates(self, but: Collection[int]) -> None:
        """From now on, a lone row with the date of its twin is that twin under another name."""
        for date in self._rows_of_open_dates.keys() - set(map(date_key, but)):
            self._dated_rows.update((rows, date) for rows in self._rows_of_open_dates.pop(date))

    def verdict(self, name: str, stamp: Stamp) -> str | None:
        """READ, UNREAD or IN_DOUBT for a file that is as it was remembered, and None for any other."""
        for entry in self._versions.get(name_key(name), ())[-1:]:
            if (entry.date, entry.size) == _keys(stamp):
                return _VERDICTS.get(entry.rows, READ)
        return None

    def was_never_read(self, name: str) -> bool:
        """Whether a file of this name was passed over, and it is not known what it held."""
        return any(_VERDICTS.get(entry.rows) == UNREAD for entry in self._versions.get(name_key(name), ())[-1:])

    def has_unread_with(self, stamp: Stamp) -> bool:
        return bool(self._unread_by_stamp.get(_keys(stamp)))

    def verdict_before_moving(self, name: str, stamp: Stamp, present_keys: Collection[str]) -> str | None:
        """UNREAD or IN_DOUBT if such a file has been renamed to this one, or has come back. Each is claimed once."""
        own_key = name_key(name)
        candidates = self._unread_by_stamp.get(_keys(stamp), set())
        for entry in candidates:
            if entry.name == own_key or entry.name not in present_keys:
                candidates.remove(entry)
                return _VERDICTS[entry.rows]
        return None

    def known_rows(self, name: str, stamp: Stamp, file: GaugeFile) -> int:
        """How many of the file's first rows have been met before.

        Two parts can measure the same. So a lone row with no time and no number is known only by its name or date.
        """
        for count in range(len(file.rows), 0 if file.distinct else 1, -1):
            if rows_key(file.digests[count]) in self._rows:
                return count
        if not file.rows:
            return 0
        first = rows_key(file.digests[1])
        is_touched = any(entry.rows == first for entry in self._versions.get(name_key(name), ()))
        is_renamed = (first, date_key(stamp.modified_ns)) in self._dated_rows
        return int(is_touched or is_renamed)

    def with_learnt(self, index: FileIndex) -> FileIndex:
        """The index with the rows of the files that have been learnt."""
        kept = pack(self._learnt.get(entry, entry) for entry in unpack(index.kept))
        gone = pack(self._learnt.get(entry, entry) for entry in unpack(index.gone))
        self._learnt = {}
        return replace(index, kept=kept, gone=gone)

    def reviewed(self, index: FileIndex, names: Iterable[str]) -> FileIndex:
        """The index without the files that were gone at the last review and still are.

        A review that follows mostly touches and copies forgets nothing, since the folder may be on its way back.
        """
        index = self.with_learnt(index)
        current = {entry for name in names for entry in self._versions.get(name_key(name), ())}
        by_name = {(entry.name, entry.rows) for entry in current}
        by_date = {(entry.date, entry.rows) for entry in current}

        def has_left(entry: Entry) -> bool:
            return (entry.name, entry.rows) not in by_name and (entry.date, entry.rows) not in by_date

        entries = unpack(index.gone + index.kept)
        kept = [entry for entry in entries if entry in current]
        left = [entry for entry in entries if has_left(entry)]
        superseded = len(entries) - len(kept) - len(left)
        if superseded < index.unreviewed / 2:
            left = [entry for entry in unpack(index.kept) if has_left(entry)]
        return FileIndex(pack(kept), pack(left))

    def _add(self, entry: Entry, by_name: bool) -> None:
        if entry.rows in _VERDICTS:
            self._unread_by_stamp[entry.date, entry.size].add(entry)
        else:
            self._rows.add(entry.rows)
            self._rows_of_open_dates[entry.date].add(entry.rows)
        if by_name:
            beginning = [each for each in self._versions.get(entry.name, ())[-1:] if each.size == _BEGINNING_KEY]
            self._versions[entry.name] = *beginning, entry


def _keys(stamp: Stamp) -> tuple[str, str]:
    return date_key(stamp.modified_ns), size_key(stamp.size)
