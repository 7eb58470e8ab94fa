"""What the session and history files share: SQLite settings and a format version."""

import sqlite3
from pathlib import Path
from typing import NamedTuple

from ...core.errors import InputError

StorageError = (sqlite3.Error, OSError)


class Place(NamedTuple):
    """A point in the journal: just after record `seq` of a session."""

    session: int
    seq: int


class Format(NamedTuple):
    name: str
    application_id: int
    version: int
    schema: str

    def check(self, db: sqlite3.Connection, path: Path) -> None:
        if db.execute("PRAGMA application_id").fetchone()[0] != self.application_id:
            raise sqlite3.DatabaseError(f"it is not a dopusk {self.name}")
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) > self.version:
            raise InputError(f"{path}: this {self.name} is of format {version}; it needs a newer dopusk")

    def open_for_writing(self, path: Path) -> sqlite3.Connection:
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


def files_of(path: Path) -> list[Path]:
    """A database with the log and index that lie beside it while it is open, or after a crash."""
    return [path.with_name(path.name + suffix) for suffix in ("", "-wal", "-shm")]


def is_damage(error: Exception) -> bool:
    """Whether the file's content is at fault, and not a lock, a permission or the disk, which may come right."""
    passing = "BUSY", "LOCKED", "CANTOPEN", "READONLY", "FULL", "IOERR", "PERM", "PROTOCOL"
    return not getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_").startswith(passing)
