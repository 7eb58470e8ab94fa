"""What the session and history files share: SQLite's settings, and a version of the format."""

import sqlite3
from pathlib import Path
from typing import NamedTuple

from ...core.errors import InputError

StorageError = (sqlite3.Error, OSError)
"""What writing to the data folder may raise."""

READ_ERRORS = (sqlite3.Error, UnicodeError, MemoryError)
"""What reading a damaged file may raise. SQLite may quote a damaged name, or believe a damaged length."""

_PASSING_FAULTS = "BUSY", "LOCKED", "CANTOPEN", "READONLY", "FULL", "IOERR", "PERM", "PROTOCOL"
"""The beginnings of SQLite's names for errors that are no fault of a file's content."""


class Place(NamedTuple):
    """A point in the journal: just after record `seq` of a session."""

    session: int
    seq: int


class Format(NamedTuple):
    """A kind of database file, in the version that this release writes."""

    name: str
    application_id: int
    """The mark in SQLite's header by which a file is known to be of this kind."""
    version: int
    schema: str

    def check(self, db: sqlite3.Connection, path: Path) -> None:
        """Refuses a file of another kind, or one that a later release has written."""
        if db.execute("PRAGMA application_id").fetchone()[0] != self.application_id:
            raise sqlite3.DatabaseError(f"it is not a dopusk {self.name}")
        version = version_of(db)
        if version > self.version:
            raise InputError(f"{path}: this {self.name} is of format {version}; it needs a newer dopusk")

    def open_for_writing(self, path: Path) -> sqlite3.Connection:
        """Opens a file, or makes it. A commit to it is on the disk when it returns."""
        db = sqlite3.connect(path, check_same_thread=False)
        try:
            is_new = not db.execute("SELECT 1 FROM sqlite_master").fetchone()
            if not is_new:
                self.check(db, path)
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = FULL")
            if is_new:
                marks = f"PRAGMA application_id = {self.application_id}; PRAGMA user_version = {self.version}"
                db.executescript(f"BEGIN; {marks}; {self.schema}; COMMIT")
        except BaseException:
            db.close()
            raise
        return db


def version_of(db: sqlite3.Connection) -> int:
    return db.execute("PRAGMA user_version").fetchone()[0]


def open_read_only(path: Path) -> sqlite3.Connection:
    """Opens a file without changing it, even while a daemon writes to it."""
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)


def files_of(path: Path) -> list[Path]:
    """A database with the log and the index that lie beside it while it is open, or after a crash."""
    return [path.with_name(path.name + suffix) for suffix in ("", "-wal", "-shm")]


def is_damage(error: Exception) -> bool:
    """Whether the file's content is at fault, and not a lock, a permission or the disk, which may come right."""
    return not getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_").startswith(_PASSING_FAULTS)
