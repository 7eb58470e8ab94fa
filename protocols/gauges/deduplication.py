"""The de-duplication index: which files of a folder, or which parts of a sender, have already been taken.

It is stored at the head of every session, so it has to stay small.
"""

import base64
import hashlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from ...core.records import FileIndex, FileMark, Taken

REMEMBERED_FILES = 256
"""The latest files are kept with their names. Older ones go into the index, at 24 characters each."""
REMEMBERED_IDS = 2000
"""How many of a sender's latest ids are kept. More would catch a later repeat, and make each session's head larger."""

# A character of a key holds 6 bits. Among 100,000 files, a new file of 100 rows is mistaken for a known one with a
# probability of 4e-8. A size is only ever compared within one name and date, so its key can be short.
_NAME_CHARS = 7
_DATE_CHARS = 7
_SIZE_CHARS = 2
_ROWS_CHARS = 8

# Where each key begins in a packed entry.
_DATE_AT = _NAME_CHARS
_SIZE_AT = _DATE_AT + _DATE_CHARS
_ROWS_AT = _SIZE_AT + _SIZE_CHARS
_ENTRY_CHARS = _ROWS_AT + _ROWS_CHARS

_VERSIONS_KEPT = 2
"""How many marks of one file are kept: its last, and the one before, which may stand for all but an unfinished line."""

UNREAD = "unread"
"""In place of a digest: the file is passed over, and what it holds is not known yet."""
IN_DOUBT = "in doubt"
"""In place of a digest: nobody can know whether the file has been taken."""
BEGINNING = -1
"""In place of a size: the mark stands for the beginning of its file."""

Age = tuple[int, int, str]
"""A key that sorts files from the oldest: the time of modification, the length of the name, and the name."""


def age_of(name: str, modified_ns: int) -> Age:
    """The `Age` of a file. Within one tick of a coarse clock, 9.csv comes before 10.csv."""
    return modified_ns, len(name), name


def digest_of(text: str) -> str:
    """A hash of 16 hexadecimal digits, which stands for a file's rows or a part's id."""
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()


def _key(value: object, chars: int) -> str:
    """A short hash of a value, in Base64."""
    digest = hashlib.blake2b(str(value).encode(), digest_size=6).digest()  # six bytes make the longest key
    return base64.b64encode(digest).decode()[:chars]


def name_key(name: str) -> str:
    return _key(name, _NAME_CHARS)


def date_key(modified_ns: int) -> str:
    return _key(modified_ns, _DATE_CHARS)


def size_key(size: int) -> str:
    return _key(size, _SIZE_CHARS)


def rows_key(digest: str) -> str:
    return _key(digest, _ROWS_CHARS)


class Entry(NamedTuple):
    """A file's mark with each field cut down to a short hash, which is enough to recognise the file."""

    name: str
    date: str
    size: str
    rows: str

    @classmethod
    def of(cls, mark: FileMark) -> Self:
        return cls(name_key(mark.name), date_key(mark.modified_ns), size_key(mark.size), rows_key(mark.digest))


def pack(entries: Iterable[Entry]) -> str:
    """Joins entries into one string, which is far cheaper to copy and to save than a list of many."""
    return "".join("".join(entry) for entry in entries)


def unpack(packed: str) -> list[Entry]:
    """Splits a string that `pack` has made into its entries."""
    entries = []
    for start in range(0, len(packed), _ENTRY_CHARS):
        text = packed[start : start + _ENTRY_CHARS]
        entries.append(Entry(text[:_DATE_AT], text[_DATE_AT:_SIZE_AT], text[_SIZE_AT:_ROWS_AT], text[_ROWS_AT:]))
    return entries


@dataclass
class DeduplicationIndex:
    """The files that a folder has given, or the ids of a sender's parts. A file that is not in it is new."""

    files: list[FileMark] = field(default_factory=list)
    """The marks of the latest files, in the order in which they were taken."""
    floor: Age | None = None
    """The first release had no index, and counted all files up to this age as dealt with. An index replaces it."""
    bad_files: list[str] = field(default_factory=list)
    """The names of the files that could not be taken, and have an open alert."""
    ids: list[str] = field(default_factory=list)
    """The digests of the latest ids of a sender's parts."""
    index: FileIndex | None = None
    """The files before `files`. It is None until the folder has been surveyed."""
    unfinished_date_ns: int | None = None
    """A date of which some files have been taken, while others were still waiting."""

    def take(self, taken: Taken) -> None:
        """Adds the files and ids that a record says have been taken."""
        self.ids = [*self.ids, *taken.ids][-REMEMBERED_IDS:]
        self.floor = taken.floor or self.floor
        if taken.index is not None:
            self.index = taken.index
            self.floor = None
        for mark in taken.files:
            self.files.append(mark)
            self.unfinished_date_ns = taken.unfinished_date_ns
            if len(self.files) > REMEMBERED_FILES:
                self._make_room()

    def note_bad_file(self, name: str, is_bad: bool) -> None:
        """Notes that a file cannot be taken, or that this is no longer so."""
        self.bad_files = [each for each in self.bad_files if each != name]
        if is_bad:
            self.bad_files.append(name)

    def _make_room(self) -> None:
        """Removes one mark from `files`. Early versions of a file go first, or one busy log would fill the index."""
        version_counts = Counter(mark.name for mark in self.files)
        early_version = next((mark for mark in self.files if version_counts[mark.name] > _VERSIONS_KEPT), None)
        if early_version:
            self.files.remove(early_version)
        elif self.index is not None:
            first_taken = self.files.pop(0)
            kept = self.index.kept + pack([Entry.of(first_taken)])
            self.index = replace(self.index, kept=kept, unreviewed=self.index.unreviewed + 1)
        else:  # a session of the first release is being read, and must lead to the state that it led to then
            oldest = min(self.files, key=lambda mark: age_of(mark.name, mark.modified_ns))
            age = age_of(oldest.name, oldest.modified_ns)
            self.floor = max(self.floor, age) if self.floor else age
            self.files.remove(oldest)


@dataclass
class TakenFiles:
    """What the stored sessions say about the files that have been taken from a folder."""

    since_ns: int
    """How far back the sessions reach."""
    floor: Age | None
    """The de-duplication index's floor at that time."""
    is_whole: bool = False
    """Whether that time is the folder's first start, so that no file under the floor was ever taken."""
    marks: list[FileMark] = field(default_factory=list)
    """Every file that was taken from that time on."""
