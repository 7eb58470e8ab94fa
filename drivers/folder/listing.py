"""Which files a folder holds, found out cheaply however many there are. All of it blocks."""

import contextlib
import os
import re
import stat
import time
from collections.abc import Iterable
from fnmatch import translate
from pathlib import Path
from typing import NamedTuple

from ...core.translation import _, text_of
from ..transport.link import LinkError

_FSTAB = Path("/etc/fstab")
_HIDDEN = ".", "~"
_NOT_TABLES = ".tmp", ".part", ".lock", ".bak", "~", ".ini", ".db", ".toml", ".pdf", ".png", ".jpg", ".bmp"
_REST_PER_SWEEP = 100


class Stamp(NamedTuple):
    modified_ns: int
    size: int


def shown(name: str) -> str:
    """A name that is not UTF-8, as from an old share, could not be recorded as it is."""
    return os.fsencode(name).decode(errors="backslashreplace")


class Listing:
    """Polled, since a network share tells of no changes. Looking at every file takes a hundredth of the time."""

    def __init__(self, folder: Path, pattern: str | None) -> None:
        self.folder, self._pattern = folder, re.compile(translate(pattern), re.IGNORECASE) if pattern else None
        self._was_mounted: list[Path] = []
        self.forget()

    def forget(self) -> None:
        self.stamps: dict[str, Stamp] = {}
        self._names: set[str] = set()
        self._folder_modified_ns, self._sweep_at_s = 0, 0.0

    def probe(self) -> None:
        """An unmounted share looks like an empty folder."""
        try:
            with os.scandir(self.folder) as entries:
                is_empty = next(entries, None) is None
        except OSError as error:
            raise self._unreadable(error) from None
        places = [real := self.folder.resolve(), *real.parents]
        mounted = [place for place in places if os.path.ismount(place)]
        for place in places if is_empty else ():
            if place not in mounted and place in (*self._was_mounted, *_mount_points()):
                raise LinkError(_("{place} is not mounted; mount it", place=place))
        self._was_mounted = mounted

    def refresh(self, busy: Iterable[str] = ()) -> set[str]:
        """The names that have come, changed or gone. Between sweeps only the `busy` ones are seen to change."""
        self.probe()
        began_s, asked = time.monotonic(), set(busy)
        is_sweep = began_s >= self._sweep_at_s
        try:
            modified_ns = self.folder.stat().st_mtime_ns
            if is_sweep or modified_ns != self._folder_modified_ns:
                names = set(os.listdir(self.folder))  # noqa: PTH208 - a Path for each name is ten times slower
                asked |= names | self._names if is_sweep else names ^ self._names
                self._names, self._folder_modified_ns = names, modified_ns
            found = {name: self.stamp(name) for name in asked if self.is_wanted(name)}
        except OSError as error:
            raise self._unreadable(error) from None
        changed = {name for name, stamp in found.items() if stamp != self.stamps.get(name)}
        for name in changed:
            if stamp := found[name]:
                self.stamps[name] = stamp
            else:
                del self.stamps[name]
        if is_sweep:
            self._sweep_at_s = began_s + _REST_PER_SWEEP * (time.monotonic() - began_s)
        return changed

    def stamp(self, name: str) -> Stamp | None:
        try:
            found = os.stat(f"{self.folder}/{name}")  # noqa: PTH116
        except OSError:
            if os.path.lexists(f"{self.folder}/{name}") or os.access(self.folder, os.X_OK):
                return None
            raise
        return Stamp(found.st_mtime_ns, found.st_size) if stat.S_ISREG(found.st_mode) else None

    def arrived_ns(self, name: str) -> int | None:
        """When the file was last written, moved or given other rights. Unlike the date, it cannot be set."""
        try:
            return (self.folder / name).stat().st_ctime_ns
        except OSError:
            return None

    def is_wanted(self, name: str) -> bool:
        if name.startswith(_HIDDEN):
            return False
        return bool(self._pattern.match(name)) if self._pattern else not name.lower().endswith(_NOT_TABLES)

    def _unreadable(self, error: OSError) -> LinkError:
        why = text_of(error.strerror)
        if isinstance(error, PermissionError):
            return LinkError(
                _("the folder {folder} cannot be read: {reason}; let this user read it", folder=self.folder, reason=why)
            )
        return LinkError(
            _("the folder {folder} cannot be read: {reason}; mount it, or correct path", folder=self.folder, reason=why)
        )


def _mount_points() -> list[Path]:
    with contextlib.suppress(OSError):
        lines = re.findall(r"^\s*[^#\s]+[ \t]+(/\S+)", _FSTAB.read_text(errors="replace"), re.MULTILINE)
        return [Path(line.replace(r"\040", " ")) for line in lines]
    return []
