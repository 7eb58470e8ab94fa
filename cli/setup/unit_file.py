"""Reading the service's unit, for what it lets the daemon see and do."""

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
HOMES = "/home", "/root", "/run/user"
TEMPORARY = "/tmp", "/var/tmp"
CREDENTIALS = Path("/run/credentials/dopusk.service")

_STATE = Path("/var/lib")
_RUNTIME = Path("/run")
_TRUE = "yes", "true", "on", "1"


class Unit:
    """The settings of a unit and its drop-ins. It knows the keys that `dopusk service` writes, and a few more."""

    def __init__(self, text: str) -> None:
        self._words: dict[str, list[str]] = defaultdict(list)
        for line in text.replace("\\\n", " ").splitlines():
            key, is_setting, value = line.strip().partition("=")
            if not is_setting or key.startswith(("#", ";")):
                continue
            if not value.strip():  # an empty value clears those before it
                self._words[key.strip()].clear()
            with contextlib.suppress(ValueError):  # systemd also passes over a line with an open quote
                self._words[key.strip()] += shlex.split(value.replace("%%", "%"))

    @classmethod
    def installed(cls, root: Path) -> Self | None:
        """The unit under `root`, which is / for the one that systemd runs."""
        path = root / UNIT_PATH
        try:
            files = [path, *sorted(path.with_name(f"{path.name}.d").glob("*.conf"))]
            return cls("\n".join(file.read_text(encoding="utf-8", errors="replace") for file in files))
        except OSError:
            return None

    @property
    def user(self) -> str:
        return self._last("User") or "root"

    def account(self, user: str | None = None) -> Account:
        """The unit's user, or another in their place, with the groups that the unit adds."""
        own_group = [self._last("Group")] if user in (None, self.user) and self._last("Group") else []
        return Account.named(user or self.user, [*own_group, *self._words["SupplementaryGroups"]])

    @property
    def program(self) -> Path | None:
        return Path(self._words["ExecStart"][0]) if self._words["ExecStart"] else None

    def runs(self, config: Path) -> bool:
        words = [word.replace("$$", "$").removeprefix("--config=") for word in self._words["ExecStart"][1:]]
        return any(word.startswith("/") and os.path.realpath(word) == os.path.realpath(config) for word in words)

    @property
    def state_folders(self) -> list[Path]:
        """The folders that systemd makes for the user."""
        return [_STATE / name for name in self._words["StateDirectory"]]

    @property
    def credentials(self) -> dict[Path, Path]:
        """Where the daemon finds each credential, and the file from which systemd, as root, loads it."""
        pairs = (word.partition(":") for word in self._words["LoadCredential"] + self._words["LoadCredentialEncrypted"])
        return {CREDENTIALS / name: Path(source or f"/etc/credstore/{name}") for name, _, source in pairs}

    def hiding(self, path: Path) -> str | None:
        """The setting under which the daemon cannot see the path."""
        if self._last("ProtectHome") in (*_TRUE, "tmpfs") and is_within(path, HOMES):
            return "ProtectHome"
        if self._last("PrivateTmp") in _TRUE and is_within(path, TEMPORARY):
            return "PrivateTmp"
        return None

    def lets_write(self, path: Path) -> bool:
        folders = [word.lstrip("-+") for word in self._words["ReadWritePaths"]] + list(map(str, self.state_folders))
        real_folders = tuple(map(os.path.realpath, folders))
        return self._last("ProtectSystem") != "strict" or is_within(Path(os.path.realpath(path)), real_folders)

    def lets_open(self, port: Path, device_class: str) -> bool:
        """`device_class` is the name of the port's driver in /proc/devices."""
        names = {f"char-{device_class}", str(port), os.path.realpath(port)}
        return self._last("DevicePolicy") not in ("closed", "strict") or bool(names & set(self._words["DeviceAllow"]))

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

    def _variables(self) -> dict[str, str]:
        variables = {"USER": self.user, "LOGNAME": self.user, "CREDENTIALS_DIRECTORY": str(CREDENTIALS)}
        for folder in self.state_folders[:1]:
            variables["STATE_DIRECTORY"] = variables["HOME"] = str(folder)  # the sysusers file makes it the home
        for name in self._words["RuntimeDirectory"][:1]:
            variables["RUNTIME_DIRECTORY"] = str(_RUNTIME / name)
        with contextlib.suppress(KeyError):
            variables["HOME"] = pwd.getpwnam(self.user).pw_dir
        assignments = list(self._words["Environment"])
        for file in self._words["EnvironmentFile"]:
            with contextlib.suppress(OSError, ValueError):
                assignments += shlex.split(Path(file.lstrip("-")).read_text(encoding="utf-8"), comments=True)
        for name, _, value in (assignment.partition("=") for assignment in assignments):
            if name:
                variables[name] = value
        return variables

    def _last(self, key: str) -> str:
        return self._words[key][-1] if self._words[key] else ""


def is_within(path: Path, folders: tuple[str, ...]) -> bool:
    """Whether the path, or the file that it leads to, is in one of the folders."""
    return any(each.is_relative_to(folder) for each in (path, Path(os.path.realpath(path))) for folder in folders)
