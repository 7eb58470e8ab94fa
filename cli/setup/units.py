"""Writes the systemd unit, the sysusers file and the udev rules, filled in for this installation."""

import contextlib
import grp
import re
import sys
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path

from ...core.errors import OperationError
from .accounts import ENTER, READ, group_rights
from .needs import python_folders
from .unit_file import HOME_FOLDERS, TEMPORARY_FOLDERS, is_within

USER = "dopusk"
"""The service's user, as the templates have it."""

_FOLDER_OF_TEMPLATE = {
    "dopusk.service": "etc/systemd/system",
    "dopusk.conf": "etc/sysusers.d",
    "70-dopusk.rules": "etc/udev/rules.d",
}
_PLACEHOLDER = re.compile("@(?P<name>[A-Z_]+)@")
_SERIAL_PORTS_GROUP = "dialout"
_ROOT_GID = 0


def write_units(
    root: Path, config: Path, data_dir: Path, watched: Sequence[Path] = (), other_files: Sequence[Path] = ()
) -> list[Path]:
    """Writes the files where they belong under `root`, which is / to install them, and returns their paths.

    `watched` are the folders that gauges write to. `other_files` are secrets and certificates, which the unit must not
    hide if they are in a home.
    """
    values = _placeholder_values(config.absolute(), data_dir.absolute(), watched, other_files)
    written = []
    for name, folder in _FOLDER_OF_TEMPLATE.items():
        path = root / folder / name
        text = _filled_template(name, values)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        except OSError as error:
            raise OperationError(f"{path}: {error.strerror}; use sudo, or --root to write elsewhere") from None
        written.append(path)
    return written


def groups_for_service(watched: Sequence[Path]) -> list[str]:
    """The groups that the unit adds to its user's own: that of the serial ports, and those that guard the folders."""
    groups = [_SERIAL_PORTS_GROUP]
    for folder in watched:
        groups += _guarding_groups(folder)
    return list(dict.fromkeys(groups))


def _placeholder_values(
    config: Path, data_dir: Path, watched: Sequence[Path], other_files: Sequence[Path]
) -> dict[str, str]:
    """The unit hides the homes and the shared /tmp, unless the daemon needs something in them."""
    program = Path(sys.executable)
    needed = [program, *python_folders(program), config, data_dir, *watched, *other_files]
    needs_home = any(is_within(path, HOME_FOLDERS) for path in needed)
    needs_shared_tmp = any(is_within(path, TEMPORARY_FOLDERS) for path in watched)
    return {
        "COMMAND": f"{_quoted(program)} -m dopusk.daemon",
        "CONFIG": _quoted(config).replace("$", "$$"),  # systemd expands variables in a command's arguments
        "DATA_DIR": _quoted(data_dir),
        "PROTECT_HOME": "read-only" if needs_home else "yes",
        "PRIVATE_TMP": "no" if needs_shared_tmp else "yes",
        "GROUPS": " ".join(_quoted(group) for group in groups_for_service(watched)),
    }


def _filled_template(name: str, values: Mapping[str, str]) -> str:
    template = resources.files("dopusk.systemd").joinpath(name).read_text(encoding="utf-8")
    return _PLACEHOLDER.sub(lambda placeholder: values[placeholder["name"]], template)


def _guarding_groups(folder: Path) -> list[str]:
    """The groups without which a folder, or the way to it, is closed. Root's is never joined."""
    real_folder = folder.resolve()
    groups = []
    for path in (real_folder, *real_folder.parents):
        rights = READ | ENTER if path == real_folder else ENTER
        with contextlib.suppress(OSError, KeyError):
            status = path.stat()
            is_open_to_all = status.st_mode & rights == rights
            is_open_to_group = group_rights(status.st_mode) & rights == rights
            if is_open_to_group and not is_open_to_all and status.st_gid != _ROOT_GID:
                groups.append(grp.getgrgid(status.st_gid).gr_name)
    return groups


def _quoted(word: Path | str) -> str:
    """A path or a name as one word of a unit. There % begins a specifier, and spaces part words."""
    text = str(word).replace("%", "%%")
    if not re.search(r"""[\s"'\\]""", text):
        return text
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'
