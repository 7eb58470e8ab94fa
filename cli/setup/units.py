"""The systemd unit, sysusers and udev files, filled in for this installation."""

import contextlib
import grp
import re
import sys
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

from ...core.errors import OperationError
from .needs import python_folders
from .unit_file import HOMES, TEMPORARY, is_within

_PLACES = {
    "dopusk.service": "etc/systemd/system",
    "dopusk.conf": "etc/sysusers.d",
    "70-dopusk.rules": "etc/udev/rules.d",
}
USER = "dopusk"
"""As the templates have it."""


def write_units(
    root: Path, config: Path, data_dir: Path, watched: Sequence[Path] = (), other_files: Sequence[Path] = ()
) -> list[Path]:
    """Writes the files where they belong under `root`, which is / to install them.

    `other_files` are secrets and certificates, which the unit must not hide if they are in a home.
    """
    program = Path(sys.executable)
    needed = program, *python_folders(program), config.absolute(), data_dir.absolute(), *watched, *other_files
    values = {
        "COMMAND": f"{_quoted(program)} -m dopusk.daemon",
        "CONFIG": _quoted(config.absolute()).replace("$", "$$"),
        "DATA_DIR": _quoted(data_dir.absolute()),
        "PROTECT_HOME": "read-only" if any(is_within(path, HOMES) for path in needed) else "yes",
        "PRIVATE_TMP": "no" if any(is_within(path, TEMPORARY) for path in watched) else "yes",
        "GROUPS": " ".join(_quoted(group) for group in groups_for_service(watched)),
    }
    written = []
    for name, folder in _PLACES.items():
        template = resources.files("dopusk.systemd").joinpath(name).read_text(encoding="utf-8")
        written.append(path := root / folder / name)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(re.sub("@([A-Z_]+)@", lambda found: values[found[1]], template), encoding="utf-8")
        except OSError as error:
            raise OperationError(f"{path}: {error.strerror}; use sudo, or --root to write elsewhere") from None
    return written


def groups_for_service(watched: Sequence[Path]) -> list[str]:
    """The groups that the unit adds to its user's own: that of the serial ports, and those that guard the folders."""
    return list(dict.fromkeys(["dialout", *(group for folder in watched for group in _groups_for(folder))]))


def _groups_for(folder: Path) -> list[str]:
    """The groups without which the way to a folder is closed. Root's is never joined."""
    groups = []
    for place in (real := folder.resolve(), *real.parents):
        needed = 0o5 if place == real else 0o1
        with contextlib.suppress(OSError, KeyError):
            found = place.stat()
            if found.st_gid and found.st_mode & needed != needed and found.st_mode >> 3 & needed == needed:
                groups.append(grp.getgrgid(found.st_gid).gr_name)
    return groups


def _quoted(path: Path | str) -> str:
    text = str(path).replace("%", "%%")
    return '"' + re.sub(r'(["\\])', r"\\\1", text) + '"' if re.search(r"""[\s"'\\]""", text) else text
