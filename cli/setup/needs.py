"""Lists the files and folders that a daemon needs, and the rights that it needs to them."""

import os
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...daemon.config.model import Config
from ...drivers.folder.settings import FolderSettings
from .accounts import ENTER, READ, WRITE

_TABLES_WITH_FILES = ("influx", "mqtt", "web")
"""The tables of a config that may name secrets or certificates."""

_WRITTEN_IN_PLACE = ("lock", ".sqlite", ".sqlite-wal", ".sqlite-shm", ".sqlite-journal", ".lp", ".new")
"""The endings of the files at the top of a data folder that the daemon opens for writing."""

_READ_OR_REPLACED = (".json", ".sqlite", ".sqlite-wal")
"""The endings of cursors and earlier sessions. To replace or delete one takes only the folder's rights."""

_OWN_PACKAGES = ("analysis", "cli", "core", "daemon", "drivers", "fleet", "protocols", "reports", "simulators")
"""The folders of our own code. In an editable installation they lie outside the environment."""


class Need(NamedTuple):
    """A file or folder, and the rights that the daemon needs to it."""

    path: Path
    rights: int


class ConfigKey(NamedTuple):
    """A key of a config, such as `password_file` under [mqtt]."""

    table: str
    key: str


def named_files(config: Config) -> dict[ConfigKey, Path]:
    """The secrets and certificates that a config names."""
    files = {}
    for table in _TABLES_WITH_FILES:
        settings = getattr(config, table)
        if settings is None:
            continue
        for key, value in settings:
            if isinstance(value, Path):
                files[ConfigKey(table, key)] = value
    return files


def watched_folders(config: Config) -> dict[str, FolderSettings]:
    """The config's devices that are folders, by their names."""
    return {name: device for name, device in config.devices.items() if isinstance(device, FolderSettings)}


def data_files(data_dir: Path) -> Iterator[Need]:
    """What the daemon keeps in its data folder. Others' files are left out."""
    for folder in (data_dir, data_dir / "sessions"):
        if not os.path.isdir(folder):  # noqa: PTH112 - it never raises
            continue
        yield Need(folder, READ | WRITE | ENTER)
        for path in sorted(folder.iterdir()):
            if folder == data_dir and path.name.endswith(_WRITTEN_IN_PLACE):
                yield Need(path, READ | WRITE)
            elif path.suffix in _READ_OR_REPLACED:
                yield Need(path, READ)


def python_folders(program: Path) -> list[Path]:
    """The folders from which a Python program loads its code, none of them inside another.

    Of an installation other than this one, only its environment is known.
    """
    if program.parent != Path(sys.executable).parent:
        environment = program.parent.parent
        is_virtual = os.path.exists(environment / "pyvenv.cfg")  # noqa: PTH110 - it never raises
        return [environment / "lib"] if is_virtual else []
    our_root = Path(__file__).parents[2]
    candidates = [Path(sysconfig.get_path(name)) for name in ("purelib", "platlib", "stdlib")]
    candidates += [our_root / package for package in _OWN_PACKAGES]
    folders = [folder for folder in dict.fromkeys(candidates) if folder.is_dir()]
    return [folder for folder in folders if not any(other in folder.parents for other in folders)]


def code_files(folder: Path) -> Iterator[Need]:
    """All that is in a folder of code, but for the caches, which Python can do without."""
    for parent, subfolders, files in os.walk(folder):
        subfolders[:] = [name for name in subfolders if name != "__pycache__"]
        for name in subfolders:
            yield Need(Path(parent, name), READ | ENTER)
        for name in files:
            yield Need(Path(parent, name), READ)
