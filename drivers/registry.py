"""The drivers, by the name that a config gives them. Each is imported only when it is named."""

import inspect
from collections.abc import Iterator, Mapping
from importlib.metadata import EntryPoint, entry_points

from ..core.errors import InputError, suggest
from .base import Driver
from .settings import DeviceSettings

GROUP = "dopusk.drivers"
"""The group of entry points under which other packages offer their drivers."""

BUILT_IN = {
    "api1": "box.driver:BoxDriver",
    "api2": "box.driver:BoxDriver",
    "lines": "lines:LinesDriver",
    "frames": "frames:FramesDriver",
    "modbus": "modbus.driver:ModbusDriver",
    "mtconnect": "mtconnect.driver:MtconnectDriver",
    "tmcl": "tmcl.driver:TmclDriver",
    "folder": "folder.driver:FolderDriver",
    "json": "json_parts:JsonDriver",
}
"""The module, within this package, and the class of each of our own drivers."""


class _Registry(Mapping[str, type[Driver]]):
    """Finds a driver's class by its name, among our own and then among those of other packages.

    A name that is unknown, or whose package is broken, raises `InputError`. Built-in names cannot be taken over.
    """

    def __getitem__(self, name: str) -> type[Driver]:
        if name in BUILT_IN:
            return EntryPoint(name, f"{__package__}.{BUILT_IN[name]}", GROUP).load()
        match tuple(entry_points(group=GROUP, name=name)):
            case ():
                raise InputError(f'there is no driver "{name}"; {suggest(name, self)}')
            case (only,):
                return _load_plug_in(only)
            case several:
                packages = " and ".join(_package_of(entry) for entry in several)
                raise InputError(f'{packages} each have a driver "{name}"; keep only one')

    def __contains__(self, name: object) -> bool:
        return name in self._names()

    def __iter__(self) -> Iterator[str]:
        return iter(self._names())

    def __len__(self) -> int:
        return len(self._names())

    def _names(self) -> list[str]:
        """The built-in names, followed by those of plug-ins. No driver is imported for this."""
        offered = sorted(entry_points(group=GROUP).names)
        plug_ins = [name for name in offered if name not in BUILT_IN]
        return [*BUILT_IN, *plug_ins]


def _load_plug_in(entry: EntryPoint) -> type[Driver]:
    """Imports the driver of another package, and checks that it can be used as one."""
    broken = f'the driver "{entry.name}" of the package {_package_of(entry)} is broken: {entry.value}'
    try:
        driver = entry.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"{broken} cannot be loaded: {type(error).__name__}: {error}") from None
    if not (inspect.isclass(driver) and issubclass(driver, Driver)):
        raise InputError(f"{broken} is not a subclass of dopusk.drivers.Driver")
    if inspect.isabstract(driver):
        raise InputError(f"{broken} lacks {', '.join(sorted(driver.__abstractmethods__))}")
    settings_type = getattr(driver, "settings_type", None)
    if not (inspect.isclass(settings_type) and issubclass(settings_type, DeviceSettings)):
        raise InputError(f"{broken} needs a settings_type, a subclass of dopusk.drivers.DeviceSettings")
    return driver


def _package_of(entry: EntryPoint) -> str:
    return entry.dist.name if entry.dist else entry.module


DRIVERS: Mapping[str, type[Driver]] = _Registry()
