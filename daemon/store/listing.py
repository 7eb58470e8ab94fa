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
    """The sessions by number, in a cell's data_dir or in a folder that holds session files itself."""
    return find_sessions(sessions_folder(folder)) or find_sessions(folder)


def is_table(path: Path) -> bool:
    """Whether what a user has named is a file other than a session."""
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
    """The sessions that a user has named.

    That is a file, a folder of them, or in `data_dir`: a number, a range as 3-7, a file's name, `latest` or `all`.
    Of several, those that cannot be opened are left out.
    """
    path = Path(name)
    if path.is_file():
        return [path]
    if path.is_dir():
        name = "all"
        data_dir = path
    numbers = _range_of_numbers(name)
    if data_dir is None:
        needs_config = numbers is not None or name in ("all", "latest")
        advice = "; name the cell's config with -c" if needs_config else ""
        raise InputError(f"{name}: there is no such file{advice}")
    sessions = sessions_in(data_dir)
    if name == "all":
        chosen = list(sessions.values())
    elif name == "latest":
        chosen = list(sessions.values())[-1:]
    elif numbers is not None:
        chosen = [path for number, path in sessions.items() if number in numbers]
    else:
        chosen = [path for path in sessions.values() if name in (path.name, path.stem)]
    if not chosen:
        raise InputError(f"{name}: there is no such file, and no such session in {data_dir}")
    if len(chosen) == 1:
        return chosen
    return [path for path in chosen if _opens(path)] or chosen


def _range_of_numbers(name: str) -> range | None:
    """The numbers that "3" or "3-7" stands for, or None for any other text."""
    first, _, last = name.partition("-")
    last = last or first
    return range(int(first), int(last) + 1) if first.isdecimal() and last.isdecimal() else None


def _opens(path: Path) -> bool:
    try:
        with SessionReader(path):
            return True
    except UnreadableSessionError as error:
        log.warning("%s; it is left out", error)
        return False


def describe_session(number: int, path: Path) -> dict[str, Any]:
    """A session's line in a listing. One that cannot be read is listed with its `problem`."""
    description = {"number": number, "name": path.stem, "path": str(path), "bytes": size_of(path)}
    try:
        with SessionReader(path) as reader:
            totals = vars(reader.totals())
            header = reader.header
    except (InputError, OperationError) as error:
        return {**description, "problem": str(error)}
    return {**description, "started": iso_time(header.time_ns), "ended": iso_time(totals.pop("end_ns")), **totals}
