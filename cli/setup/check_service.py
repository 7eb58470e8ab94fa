"""Finds what the service's user could not read or write, though the person who runs `check` can."""

import contextlib
import os
import re
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ...core.errors import InputError
from ...daemon.config.model import Config, load_config
from ...drivers.folder.listing import Listing
from ...drivers.folder.settings import FolderSettings
from ...drivers.transport.ports import LinkError
from .accounts import ENTER, READ, WRITE, Account, ownership
from .finding import Finding
from .needs import Need, code_files, data_files, named_files, python_folders, watched_folders
from .unit_file import CREDENTIALS, Unit
from .units import USER, groups_for_service

_NEWEST_FILES = 100
"""Of a watched folder, only the newest files show how the gauge writes them now."""

_WRITE_AGAIN = "run `dopusk service` again"
_UNEXPANDED_VARIABLE = re.compile(r"\$\{?\w+\}?")

_Search = Callable[[], Iterator[str]]
"""Looks for what keeps the service from one thing that it needs."""


@dataclass(frozen=True)
class Service:
    """Who will run a config, and under which unit. Without a unit, only the files' own rights count."""

    config_path: Path
    config: Config
    """The config with its paths as the daemon will see them."""

    account: Account
    unit: Unit | None = None

    def config_for_trials(self) -> Config:
        """The config with each credential replaced by the file from which systemd loads it."""
        config = self.config
        sources = self.unit.credentials if self.unit else {}
        for (table, key), path in named_files(config).items():
            if path in sources:
                settings = getattr(config, table).model_copy(update={key: sources[path]})
                config = config.model_copy(update={table: settings})
        return config


def service_under(unit: Unit, config_path: Path, user: str | None = None) -> Service:
    """The service that this unit would run, with the config read in the unit's environment."""
    try:
        with unit.environment():
            config = load_config(config_path, live=True)
    except InputError as error:
        load_config(config_path, live=True)  # if it is wrong for anybody, that is the thing to say
        raise InputError(f"{error} (as the service, which has only the variables of its unit)") from None
    return Service(config_path.absolute(), config, unit.account(user), unit)


def find_service(config_path: Path, user: str | None, root: Path = Path("/")) -> Service | None:
    """The service that will run this config, or None if whoever asks seems to run it themselves.

    That is the installed unit if it names this config, or else the given user. Failing both, root is taken to be
    preparing for the user dopusk, if that exists and has no unit yet.
    """
    if user and Account.named(user).uid is None:
        raise InputError(f"--user: there is no user {user}; for the service's own, run systemd-sysusers first")
    unit = Unit.installed(root)
    if unit and unit.runs(config_path):
        return service_under(unit, config_path, user)
    is_preparing = not unit and os.geteuid() == 0 and Account.named(USER).uid is not None
    if not (user or is_preparing):
        return None
    config = load_config(config_path, live=True)
    groups = groups_for_service([device.path for device in watched_folders(config).values()])
    return Service(config_path.absolute(), config, Account.named(user or USER, groups))


def check_service(service: Service, is_data_dir_to_be_made: bool = False) -> list[Finding]:
    """A failed finding for each thing that is out of the service's reach, or else one that says all is well."""
    searches = _searches(service, is_data_dir_to_be_made)
    failures = []
    unseen = []
    for subject, search in searches.items():
        try:
            first_problem = next(search(), None)
        except OSError:
            unseen.append(subject)
            continue
        if first_problem:
            failures.append(Finding(f"service.{subject}", False, first_problem))

    user = service.account.name
    if unseen:
        detail = f"what the user {user} may do with {', '.join(unseen)} cannot be seen from here; try with sudo"
        return [*failures, Finding("service", True, detail)]
    return failures or [Finding("service", True, f"the user {user} can reach {', '.join(searches)}")]


def warnings_for_unit(root: Path, config_path: Path) -> list[str]:
    """What would be out of reach under the unit that has just been written, once the printed steps are done."""
    unit = Unit.installed(root)
    if not unit:
        return []
    try:
        findings = check_service(service_under(unit, config_path), is_data_dir_to_be_made=True)
    except InputError as error:
        return [str(error)]
    return [f"{finding.subject.removeprefix('service.')}: {finding.detail}" for finding in findings if not finding.ok]


def _searches(service: Service, is_data_dir_to_be_made: bool) -> dict[str, _Search]:
    """A search for each thing that the service needs, by the subject under which it is reported."""
    obstacles = _Obstacles(service)
    config = service.config
    searches: dict[str, _Search] = {
        "environment": obstacles.to_environment,
        "config": partial(obstacles.to_path, service.config_path, READ),
        "cell.data_dir": partial(obstacles.to_data_dir, config.cell.data_dir, is_data_dir_to_be_made),
    }
    for (table, key), path in named_files(config).items():
        searches[f"{table}.{key}"] = partial(obstacles.to_secret, path)
    for name, folder in watched_folders(config).items():
        searches[f"devices.{name}"] = partial(obstacles.to_watched_folder, folder)
    for name, device in config.devices.items():
        port = getattr(device, "port", "")
        if port.startswith("/"):
            searches[f"devices.{name}"] = partial(obstacles.to_port, Path(port))
    return searches


class _Obstacles:
    """Finds what keeps the service from the things that it needs.

    Each method yields the obstacles to one thing, in words with a remedy, and raises OSError if it cannot tell.
    Only the first is ever taken, so the later steps of a method may rely on the earlier ones.
    """

    def __init__(self, service: Service) -> None:
        self._account = service.account
        self._unit = service.unit

    def to_path(self, path: Path, rights: int, advice: str = "") -> Iterator[str]:
        """The obstacles to one file or folder: the unit, a folder on the way, or its own rights."""
        yield from self._hidden(path)
        try:
            obstacle = self._account.obstacle(path, rights)
        except (FileNotFoundError, NotADirectoryError):
            yield f"{path} does not exist"
            return
        if obstacle == path:
            yield from self._lacking_rights([Need(path, rights)], advice)
        elif obstacle:
            yield (
                f"the user {self._account.name} cannot enter {obstacle} ({ownership(obstacle)}) on the way to {path}; "
                "move it elsewhere, or open that folder to the user"
            )

    def to_environment(self) -> Iterator[str]:
        """The obstacles to Python itself, and to all the code that it loads."""
        unit_program = self._unit.program if self._unit else None
        program = unit_program or Path(sys.executable)
        yield from self.to_path(program, READ | ENTER, f"run chmod a+rx {program}")
        for folder in python_folders(program):
            advice = f"run chmod -R a+rX {folder}"
            yield from self.to_path(folder, READ | ENTER, advice)
            yield from self._lacking_rights(code_files(folder), advice)
        venv_settings = program.parent.parent / "pyvenv.cfg"
        if os.path.exists(venv_settings):  # noqa: PTH110 - it never raises
            yield from self.to_path(venv_settings, READ, f"run chmod a+r {venv_settings}")

    def to_secret(self, path: Path) -> Iterator[str]:
        """The obstacles to a secret or a certificate, which may be a file or one of the unit's credentials."""
        if not self._unit:
            credentials = os.environ.get("CREDENTIALS_DIRECTORY")
            is_handed_over_by_systemd = credentials and path.is_relative_to(credentials)
            if not is_handed_over_by_systemd:
                yield from self.to_path(path, READ)
        elif variable := _UNEXPANDED_VARIABLE.search(str(path)):
            yield f"the unit does not set {variable.group()}; write the path out"
        elif not path.is_relative_to(CREDENTIALS):
            yield from self.to_path(path, READ)
        elif path not in self._unit.credentials:
            yield f"the unit loads no such credential; add LoadCredential={path.name}:FILE with `systemctl edit dopusk`"
        elif not self._unit.credentials[path].exists():
            yield f"{self._unit.credentials[path]}, which the unit loads as a credential, does not exist"

    def to_data_dir(self, folder: Path, is_to_be_made: bool) -> Iterator[str]:
        """The obstacles to the data folder and to the daemon's files in it.

        With `is_to_be_made`, the folder itself is about to be made or given to the user, but not what it holds.
        """
        user = self._account.name
        unit = self._unit
        yield from self._hidden(folder)
        if unit and not unit.lets_write(folder):
            yield f"the unit does not let the service write to {folder}; {_WRITE_AGAIN}"
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        exists = nearest == folder
        if self._is_state_folder(folder) and (not exists or folder.stat().st_uid != self._account.uid):
            return  # systemd makes it, or gives all of it to the user if its top is another's
        advice = f"run chown -R {user}: {folder}"
        if is_to_be_made:
            yield from self.to_path(folder.parent if exists else nearest, ENTER)
        elif exists:
            yield from self.to_path(folder, READ | WRITE | ENTER, advice)
        elif unit or self._account.obstacle(nearest, WRITE | ENTER):  # a unit does not start without it
            yield f"{folder} does not exist, and the service cannot make it; run install -d -o {user} -m 750 {folder}"
        contents = (need for need in data_files(folder) if need.path != folder)
        yield from self._lacking_rights(contents, advice)

    def to_watched_folder(self, settings: FolderSettings) -> Iterator[str]:
        """The obstacles to a gauge's folder, and to the newest files in it."""
        advice = f"let one of its groups read there, and {_WRITE_AGAIN}"
        yield from self.to_path(settings.path, READ | ENTER, advice)
        listing = Listing(settings.path, settings.pattern)
        try:
            listing.refresh()
        except LinkError as error:
            raise OSError(str(error)) from None
        newest_first = sorted(listing.stamps, key=lambda name: listing.stamps[name], reverse=True)
        needs = [Need(settings.path / name, READ) for name in newest_first[:_NEWEST_FILES]]
        advice = "have the gauge's files made readable by all, or by the folder's group"
        yield from self._lacking_rights(needs, advice)

    def to_port(self, port: Path) -> Iterator[str]:
        """The obstacles to a serial port: its own rights, and the unit's list of allowed devices."""
        if not port.exists():
            return  # it is unplugged, which the device's own finding says
        yield from self.to_path(port, READ | WRITE, "give it to the group dialout, with mode 660, by a udev rule")
        device_class = _device_class(port)
        if self._unit and device_class and not self._unit.lets_open(port, device_class):
            yield f"the unit does not allow {port}; add DeviceAllow=char-{device_class} rw with `systemctl edit dopusk`"

    def _is_state_folder(self, folder: Path) -> bool:
        """Whether systemd looks after this folder. With no unit yet, that of `dopusk service` is assumed."""
        if self._unit:
            return folder in self._unit.state_folders
        return self._account.name == USER and folder == Path("/var/lib", USER)

    def _hidden(self, path: Path) -> Iterator[str]:
        setting = self._unit.hiding(path) if self._unit else None
        if setting:
            other_way = f", or {_WRITE_AGAIN}" if setting == "ProtectHome" else ""
            yield f"the unit's {setting} hides {path} from the service; move it elsewhere{other_way}"

    def _lacking_rights(self, needs: Iterable[Need], advice: str) -> Iterator[str]:
        """The obstacles in the files' own rights. The way to them must have been checked."""
        user = self._account.name
        for path, rights in needs:
            with contextlib.suppress(FileNotFoundError):  # a broken link, or a file that has just gone
                if not self._account.may(path, rights):
                    remedy = advice or f"give it to the user's group with chgrp, and run chmod g+rX {path}"
                    yield f"the user {user} cannot {_verb_for(rights)} {path} ({ownership(path)}); {remedy}"


def _verb_for(rights: int) -> str:
    if rights & WRITE:
        return "write to"
    return "enter" if rights == ENTER else "read"


def _device_class(port: Path) -> str | None:
    """The name by which systemd knows a character device's driver."""
    status = port.stat()
    if not stat.S_ISCHR(status.st_mode):
        return None
    character_devices, _, _ = Path("/proc/devices").read_text().partition("Block devices")
    names = re.findall(rf"^ *{os.major(status.st_rdev)} (\w+)$", character_devices, re.MULTILINE)
    return names[-1] if names else None
