"""Reads the service's systemd unit, to learn what it lets the daemon see and do."""

import contextlib
import os
import pwd
import shlex
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from .accounts import Account

UNIT_PATH = "etc/systemd/system/dopusk.service"
"""Where the unit is installed, under the root."""

HOME_FOLDERS = ("/home", "/root", "/run/user")
"""The folders that systemd's ProtectHome hides."""

TEMPORARY_FOLDERS = ("/tmp", "/var/tmp")
"""The folders that systemd's PrivateTmp hides."""

CREDENTIALS = Path("/run/credentials/dopusk.service")
"""Where systemd puts the service's credentials."""

_CREDENTIAL_STORE = Path("/etc/credstore")
"""Where systemd looks for a credential that the unit gives no file for."""

_STATE_ROOT = Path("/var/lib")
_RUNTIME_ROOT = Path("/run")
_WORDS_FOR_TRUE = ("yes", "true", "on", "1")


class Unit:
    """The settings of a unit and its drop-ins. It knows the keys that `dopusk service` writes, and a few more."""

    def __init__(self, text: str) -> None:
        self._words: dict[str, list[str]] = defaultdict(list)
        """The words of each key, from all the lines that set it."""
        for line in text.replace("\\\n", " ").splitlines():
            self._read_line(line)

    @classmethod
    def installed(cls, root: Path) -> Self | None:
        """The unit under `root`, which is / for the one that systemd runs."""
        path = root / UNIT_PATH
        drop_in_folder = path.with_name(f"{path.name}.d")
        try:
            files = [path, *sorted(drop_in_folder.glob("*.conf"))]
            return cls("\n".join(file.read_text(encoding="utf-8", errors="replace") for file in files))
        except OSError:
            return None

    @property
    def user(self) -> str:
        return self._last("User") or "root"

    def account(self, user: str | None = None) -> Account:
        """The unit's user, or another in their place, with the groups that the unit adds."""
        groups = list(self._words["SupplementaryGroups"])
        if user in (None, self.user) and self._last("Group"):
            groups.append(self._last("Group"))
        return Account.named(user or self.user, groups)

    @property
    def program(self) -> Path | None:
        """The program that the unit starts."""
        command = self._words["ExecStart"]
        return Path(command[0]) if command else None

    def runs(self, config: Path) -> bool:
        """Whether the unit's command names this config."""
        for argument in self._words["ExecStart"][1:]:
            path = argument.replace("$$", "$").removeprefix("--config=")
            if path.startswith("/") and os.path.realpath(path) == os.path.realpath(config):
                return True
        return False

    @property
    def state_folders(self) -> list[Path]:
        """The folders that systemd makes for the user."""
        return [_STATE_ROOT / name for name in self._words["StateDirectory"]]

    @property
    def credentials(self) -> dict[Path, Path]:
        """Where the daemon finds each credential, and the file from which systemd, as root, loads it."""
        sources = {}
        for word in self._words["LoadCredential"] + self._words["LoadCredentialEncrypted"]:
            name, _, source = word.partition(":")
            sources[CREDENTIALS / name] = Path(source) if source else _CREDENTIAL_STORE / name
        return sources

    def hiding(self, path: Path) -> str | None:
        """The setting under which the daemon cannot see the path, if there is one."""
        if self._last("ProtectHome") in (*_WORDS_FOR_TRUE, "tmpfs") and is_within(path, HOME_FOLDERS):
            return "ProtectHome"
        if self._last("PrivateTmp") in _WORDS_FOR_TRUE and is_within(path, TEMPORARY_FOLDERS):
            return "PrivateTmp"
        return None

    def lets_write(self, path: Path) -> bool:
        """Whether the unit leaves this path writable. The file's own rights are another matter."""
        if self._last("ProtectSystem") != "strict":
            return True
        listed = [word.lstrip("-+") for word in self._words["ReadWritePaths"]]  # a path may have such flags before it
        writable = tuple(os.path.realpath(folder) for folder in (*listed, *self.state_folders))
        return is_within(Path(os.path.realpath(path)), writable)

    def lets_open(self, port: Path, device_class: str) -> bool:
        """Whether the unit allows this port. `device_class` is the name of its driver in /proc/devices."""
        if self._last("DevicePolicy") not in ("closed", "strict"):
            return True
        names = (f"char-{device_class}", str(port), os.path.realpath(port))
        return any(name in self._words["DeviceAllow"] for name in names)

    @contextlib.contextmanager
    def environment(self) -> Iterator[None]:
        """Gives this process the daemon's variables and no others, so that a config's paths come out as they will."""
        ours = dict(os.environ)
        variables = self._variables()
        os.environ.clear()
        os.environ.update(variables)
        try:
            yield
        finally:
            os.environ.clear()
            os.environ.update(ours)

    def _read_line(self, line: str) -> None:
        key, equals_sign, value = line.partition("=")
        key = key.strip()
        if not equals_sign or key.startswith(("#", ";")):
            return
        if not value.strip():  # an empty value clears those before it
            self._words[key].clear()
        with contextlib.suppress(ValueError):  # systemd also passes over a line with an open quote
            self._words[key] += shlex.split(value.strip().replace("%%", "%"))

    def _variables(self) -> dict[str, str]:
        """The daemon's environment: the variables that systemd sets, and then the unit's own."""
        variables = {"USER": self.user, "LOGNAME": self.user, "CREDENTIALS_DIRECTORY": str(CREDENTIALS)}
        if self.state_folders:
            state_folder = str(self.state_folders[0])
            variables["STATE_DIRECTORY"] = state_folder
            variables["HOME"] = state_folder  # the sysusers file makes it the home
        if runtime_names := self._words["RuntimeDirectory"]:
            variables["RUNTIME_DIRECTORY"] = str(_RUNTIME_ROOT / runtime_names[0])
        with contextlib.suppress(KeyError):
            variables["HOME"] = pwd.getpwnam(self.user).pw_dir
        for assignment in self._assignments():
            name, _, value = assignment.partition("=")
            if name:
                variables[name] = value
        return variables

    def _assignments(self) -> list[str]:
        """Each NAME=VALUE of the unit itself, and of those of its environment files that can be read."""
        assignments = list(self._words["Environment"])
        for word in self._words["EnvironmentFile"]:
            file = Path(word.lstrip("-"))  # that sign marks a file as optional
            with contextlib.suppress(OSError, ValueError):
                assignments += shlex.split(file.read_text(encoding="utf-8"), comments=True)
        return assignments

    def _last(self, key: str) -> str:
        """The value of a key that holds only one, or "" if it is not set."""
        return self._words[key][-1] if self._words[key] else ""


def is_within(path: Path, folders: tuple[str, ...]) -> bool:
    """Whether the path, or the file that it leads to, is in one of the folders."""
    real_path = Path(os.path.realpath(path))
    return any(path.is_relative_to(folder) or real_path.is_relative_to(folder) for folder in folders)
