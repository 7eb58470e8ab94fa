"""The files and folders that a daemon needs."""

import os
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

from ...daemon.config.model import Config
from ...drivers.folder.driver import FolderSettings
from .accounts import ENTER, READ, WRITE

_TABLES_WITH_FILES = "influx", "mqtt", "web"
_WRITTEN_IN_PLACE = "lock", ".sqlite", ".sqlite-wal", ".sqlite-shm", ".sqlite-journal", ".lp", ".new"
_READ_OR_REPLACED = ".json", ".sqlite", ".sqlite-wal"
"""Cursors and earlier sessions. To replace or delete a file takes only the right to write to its folder."""
_OWN_PACKAGES = "analysis", "daemon", "drivers", "protocols"


def named_files(config: Config) -> dict[tuple[str, str], Path]:
    """The secrets and certificates, each by its table and key."""
    tables = {name: getattr(config, name) or () for name in _TABLES_WITH_FILES}
    return {(name, key): value for name, table in tables.items() for key, value in table if isinstance(value, Path)}


def watched_folders(config: Config) -> dict[str, FolderSettings]:
    return {name: device for name, device in config.devices.items() if isinstance(device, FolderSettings)}


def data_files(data_dir: Path) -> Iterator[tuple[Path, int]]:
    """What the daemon keeps in its data folder, with the rights that it needs to each. Others' files are left out."""
    for folder in data_dir, data_dir / "sessions":
        if not os.path.isdir(folder):  # noqa: PTH112 - it never raises
            continue
        yield folder, READ | WRITE | ENTER
        for path in sorted(folder.iterdir()):
            if folder == data_dir and path.name.endswith(_WRITTEN_IN_PLACE):
                yield path, READ | WRITE
            elif path.suffix in _READ_OR_REPLACED:
                yield path, READ


def python_folders(program: Path) -> list[Path]:
    """The folders from which this program loads its code. Of another installation, only its environment is known."""
    if program.parent != Path(sys.executable).parent:
        environment = program.parent.parent
        return [environment / "lib"] if os.path.exists(environment / "pyvenv.cfg") else []  # noqa: PTH110
    checkout = Path(__file__).parents[2]
    folders = [Path(sysconfig.get_path(name)) for name in ("purelib", "platlib", "stdlib")]
    folders += [checkout / package for package in _OWN_PACKAGES]
    folders = [folder for folder in dict.fromkeys(folders) if folder.is_dir()]
    return [folder for folder in folders if not any(other in folder.parents for other in folders)]


def code_files(folder: Path) -> Iterator[tuple[Path, int]]:
    """All that is in a folder of code, but for the caches, which Python can do without."""
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if name != "__pycache__"]
        yield from ((Path(parent, name), READ | ENTER) for name in folders)
        yield from ((Path(parent, name), READ) for name in files)
