"""Which files a folder holds, found out cheaply however many there are. All of it blocks."""

import os
import re
import stat
import time
from collections.abc import Iterable
from fnmatch import translate
from pathlib import Path
from typing import NamedTuple

from ...core.translation import _, text_of
from ..transport.ports import LinkError

_FSTAB = Path("/etc/fstab")
"""The list of what ought to be mounted."""

_HIDDEN_PREFIXES = (".", "~")
"""Hidden files and the lock files of office programs begin so. They are never read."""

_NOT_TABLES = (".tmp", ".part", ".lock", ".bak", "~", ".ini", ".db", ".toml", ".pdf", ".png", ".jpg", ".bmp")
"""Without a pattern, files that end so are not read."""

_REST_PER_SWEEP = 100
"""Sweeps are this many times as far apart as they are long, so that they take a hundredth of the time."""


class Stamp(NamedTuple):
    """A file's date and size, by which a change of it is noticed."""

    modified_ns: int
    size: int


def shown(name: str) -> str:
    """A file's name as it is shown and recorded. Bytes that are not UTF-8, as from an old share, become escapes."""
    return os.fsencode(name).decode(errors="backslashreplace")


class Listing:
    """The wanted files of a folder, with their stamps. It is polled, since a network share tells of no changes.

    Most polls look only at the names that have come or gone, and at the files that the caller names. Now and then a
    sweep looks at every file.
    """

    def __init__(self, folder: Path, pattern: str | None) -> None:
        self.folder = folder
        self._pattern = re.compile(translate(pattern), re.IGNORECASE) if pattern else None
        self._last_mounted: list[Path] = []
        """Those of the folder and its parents that were mount points at the last probe."""
        self.forget()

    def forget(self) -> None:
        """Empties the listing, so that the next `refresh` finds every file anew."""
        self.stamps: dict[str, Stamp] = {}
        self._names: set[str] = set()
        self._folder_modified_ns = 0
        self._next_sweep_s = 0.0

    def probe(self) -> None:
        """Raises `LinkError` if the folder cannot be read, or is empty only because a share is not mounted."""
        try:
            with os.scandir(self.folder) as entries:
                is_empty = next(entries, None) is None
        except OSError as error:
            raise self._unreadable(error) from None
        real_folder = self.folder.resolve()
        places = [real_folder, *real_folder.parents]
        mounted = [place for place in places if os.path.ismount(place)]
        if is_empty:
            expected = [*self._last_mounted, *_listed_mount_points()]
            for place in places:
                if place in expected and place not in mounted:
                    raise LinkError(_("{place} is not mounted; mount it", place=place))
        self._last_mounted = mounted

    def refresh(self, busy: Iterable[str] = ()) -> set[str]:
        """Brings `stamps` up to date, and returns the names that have come, changed or gone.

        Between sweeps only the `busy` files are seen to change.
        """
        self.probe()
        began_s = time.monotonic()
        is_sweep = began_s >= self._next_sweep_s
        try:
            names = set(busy) | self._names_to_look_at(is_sweep)
            found = {name: self.stamp(name) for name in names if self.is_wanted(name)}
        except OSError as error:
            raise self._unreadable(error) from None
        changed = {name for name, stamp in found.items() if stamp != self.stamps.get(name)}
        for name in changed:
            if stamp := found[name]:
                self.stamps[name] = stamp
            else:
                del self.stamps[name]
        if is_sweep:
            self._next_sweep_s = began_s + _REST_PER_SWEEP * (time.monotonic() - began_s)
        return changed

    def stamp(self, name: str) -> Stamp | None:
        """A file's present stamp, or None if it has gone or is no regular file. Raises if the folder is at fault."""
        path = f"{self.folder}/{name}"
        try:
            status = os.stat(path)  # noqa: PTH116 - a Path for each name is far slower
        except OSError:
            if os.path.lexists(path) or os.access(self.folder, os.X_OK):
                return None
            raise
        return Stamp(status.st_mtime_ns, status.st_size) if stat.S_ISREG(status.st_mode) else None

    def arrived_ns(self, name: str) -> int | None:
        """When the file was last written, moved or given other rights. Unlike the date, it cannot be set."""
        try:
            return (self.folder / name).stat().st_ctime_ns
        except OSError:
            return None

    def is_wanted(self, name: str) -> bool:
        """Whether a file of this name is to be read."""
        if name.startswith(_HIDDEN_PREFIXES):
            return False
        if self._pattern:
            return bool(self._pattern.match(name))
        return not name.lower().endswith(_NOT_TABLES)

    def _names_to_look_at(self, is_sweep: bool) -> set[str]:
        """The names that have come or gone, and in a sweep all others too."""
        modified_ns = self.folder.stat().st_mtime_ns
        if not is_sweep and modified_ns == self._folder_modified_ns:
            return set()
        before = self._names
        self._names = set(os.listdir(self.folder))  # noqa: PTH208 - a Path for each name is ten times slower
        self._folder_modified_ns = modified_ns
        if is_sweep:
            return before | self._names
        return before ^ self._names

    def _unreadable(self, error: OSError) -> LinkError:
        folder = self.folder
        reason = text_of(error.strerror)
        if isinstance(error, PermissionError):
            text = _(
                "the folder {folder} cannot be read: {reason}; let this user read it", folder=folder, reason=reason
            )
        else:
            text = _(
                "the folder {folder} cannot be read: {reason}; mount it, or correct path", folder=folder, reason=reason
            )
        return LinkError(text)


def _listed_mount_points() -> list[Path]:
    """The second field of each line of fstab that is no comment."""
    try:
        fstab = _FSTAB.read_text(errors="replace")
    except OSError:
        return []
    fields = re.findall(r"^\s*[^#\s]+[ \t]+(/\S+)", fstab, re.MULTILINE)
    return [Path(field.replace(r"\040", " ")) for field in fields]  # that is how fstab writes a space
