"""Finding and listing recorded sessions."""

import logging
from pathlib import Path
from typing import Any

from ...core.errors import InputError, OperationError
from ...core.records import iso_time
from .journal import sessions_folder
from .reader import SessionReader, UnreadableSessionError
from .session import find_sessions, size_of

_SQLITE = b"SQLite format 3\0"

log = logging.getLogger(__name__)


def sessions_in(folder: Path) -> dict[int, Path]:
    """`folder` is a cell's data_dir, or holds session files itself."""
    return find_sessions(sessions_folder(folder)) or find_sessions(folder)


def is_table(path: Path) -> bool:
    if not path.exists() or path.is_dir() or path.suffix == ".sqlite":
        return False
    if not path.is_file():
        return True  # a pipe, which cannot be looked into twice
    try:
        with path.open("rb") as file:
            return file.read(len(_SQLITE)) != _SQLITE
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def select_sessions(name: str, data_dir: Path | None) -> list[Path]:
    """A file, a folder of them, or in `data_dir`: a number, a range as 3-7, a name, `latest` or `all`."""
    if (path := Path(name)).is_file():
        return [path]
    if path.is_dir():
        name, data_dir = "all", path
    first, _, last = name.partition("-")
    is_range = first.isdecimal() and (last or first).isdecimal()
    if data_dir is None:
        advice = "; name the cell's config with -c" if is_range or name in ("all", "latest") else ""
        raise InputError(f"{name}: there is no such file{advice}")
    sessions = sessions_in(data_dir)
    if name in ("all", "latest"):
        chosen = list(sessions.values())[-1 if name == "latest" else 0 :]
    elif is_range:
        chosen = [path for number, path in sessions.items() if int(first) <= number <= int(last or first)]
    else:
        chosen = [path for path in sessions.values() if name in (path.name, path.stem)]
    if not chosen:
        raise InputError(f"{name}: there is no such file, and no such session in {data_dir}")
    return [path for path in chosen if _opens(path)] or chosen if len(chosen) > 1 else chosen


def _opens(path: Path) -> bool:
    try:
        with SessionReader(path):
            return True
    except UnreadableSessionError as error:
        log.warning("%s; it is left out", error)
        return False


def describe_session(number: int, path: Path) -> dict[str, Any]:
    """A session that cannot be read is listed with its `problem`."""
    description = {"number": number, "name": path.stem, "path": str(path), "bytes": size_of(path)}
    try:
        with SessionReader(path) as reader:
            totals, header = vars(reader.totals()), reader.header
    except (InputError, OperationError) as error:
        return {**description, "problem": str(error)}
    return {**description, "started": iso_time(header.time_ns), "ended": iso_time(totals.pop("end_ns")), **totals}
