"""The config file of a cell (docs/configuration.md)."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from ...core.errors import InputError, suggest
from ...core.files import read_file
from ...core.records import ALERT_KINDS
from ...core.settings import Name, Number, Positive, Settings, parse_settings, wrong
from ...drivers.box.stylus import StylusSettings
from ...drivers.channels import ChannelSettings
from ...drivers.device_tables import DeviceTable
from ...drivers.folder.driver import FolderSettings
from ...drivers.json_parts import JsonSettings
from ...drivers.mtconnect.settings import MtconnectSettings
from ...drivers.settings import FieldName, beside_config, check_field_name
from ...drivers.tmcl.settings import TmclSettings
from .machines import machine_problems
from .parameters import CutSettings, ParameterSettings, Source, sources_of
from .stand import StandSettings

SERVERS = "influx", "mqtt"
SUMMARISED_OVER_HZ = 1000


def _resolve(path: Path, info: ValidationInfo) -> Path:
    return beside_config(Path(os.path.expandvars(path)), info)


def _url(*schemes: str) -> AfterValidator:
    def check(url: str) -> str:
        parts = urlsplit(url)
        if parts.username or parts.password or parts.query:
            raise ValueError("must hold no user, password or query, since it is recorded; use user and password_file")
        if parts.scheme not in schemes or not parts.hostname or parts.port == 0:
            raise ValueError(f"should be {' or '.join(f'{scheme}://HOST:PORT' for scheme in schemes)}")
        return url.rstrip("/")

    return AfterValidator(check)


def _host_name(name: str) -> str:
    if not re.fullmatch(r"[\w-]+(\.[\w-]+)*", name):
        raise ValueError('should be a host\'s name alone, as "lathe-1.plant.example"')
    return name.encode("idna").decode().lower()


File = Annotated[Path, AfterValidator(_resolve)]


class CellSettings(Settings):
    name: Name
    data_dir: File = Path("data")
    language: Literal["en", "ru"] = "en"
    summary_s: Annotated[Number, Field(ge=0.01, le=10)] = 1

    @model_validator(mode="after")
    def _variables_are_set(self) -> Self:
        if unset := re.search(r"\$\{?[A-Z_]+", str(self.data_dir)):
            raise wrong(f"the variable {unset[0]} is not set", "data_dir")
        return self


class JournalSettings(Settings):
    session_mb: Positive = 256
    session_hours: Positive = 24
    max_disk_mb: Positive = 10_000


class FailureSettings(Settings):
    alerts: tuple[str, ...] = ("out_of_tolerance", "stand_fault")
    idle_after_s: Positive = 1800
    around_the_clock: Annotated[bool, Field(strict=True)] = False
    least_mtbf_h: Positive | None = None

    @model_validator(mode="after")
    def _kinds_are_known(self) -> Self:
        for kind in set(self.alerts) - set(ALERT_KINDS):
            raise wrong(f'there is no kind of alert "{kind}"; {suggest(kind, ALERT_KINDS)}', "alerts")
        return self


class ServerSettings(Settings):
    user: str | None = None
    password_file: File | None = None
    ca_file: File | None = None
    lost_after_s: Positive = 60

    @model_validator(mode="after")
    def _password_has_user(self) -> Self:
        if self.password_file and not self.user:
            raise wrong("needs user", "password_file")
        return self


class InfluxSettings(ServerSettings):
    url: Annotated[str, _url("http", "https")]
    bucket: Annotated[str, Field(min_length=1)]
    org: str | None = None
    token_file: File | None = None
    whole: tuple[Name, ...] = ()


class MqttSettings(ServerSettings):
    url: Annotated[str, _url("mqtt", "mqtts")]
    cert_file: File | None = None
    key_file: File | None = None
    commands: Annotated[bool, Field(strict=True)] = True

    @model_validator(mode="after")
    def _certificates_need_tls(self) -> Self:
        if (self.ca_file or self.cert_file) and urlsplit(self.url).scheme != "mqtts":
            raise wrong("must begin with mqtts:// for the certificates to be used", "url")
        if self.key_file and not self.cert_file:
            raise wrong("needs cert_file", "key_file")
        return self


class WebSettings(Settings):
    listen: str = "127.0.0.1:8750"
    token_file: File | None = None
    hosts: tuple[Annotated[str, AfterValidator(_host_name)], ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        host, _, port = self.listen.rpartition(":")
        if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
            raise wrong('should be HOST:PORT, as "127.0.0.1:8750"', "listen")
        return self

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)


class Config(Settings):
    cell: CellSettings
    devices: dict[Name, DeviceTable] = Field({})
    parameters: dict[FieldName, ParameterSettings] = Field({})
    cuts: dict[Name, CutSettings] = Field({})
    stand: StandSettings | None = None
    failures: FailureSettings = FailureSettings()
    journal: JournalSettings = JournalSettings()
    influx: InfluxSettings | None = None
    mqtt: MqttSettings | None = None
    web: WebSettings | None = None

    @property
    def channels(self) -> Mapping[str, ChannelSettings]:
        return {name: each for device in self.devices.values() for name, each in device.sampled_channels().items()}

    @property
    def columns(self) -> list[str]:
        return [column for device in self.devices.values() for column in device.part_columns()]

    @property
    def servers(self) -> list[str]:
        return [name for name in SERVERS if getattr(self, name)]

    @property
    def styluses(self) -> Mapping[str, StylusSettings]:
        return {name: stylus for name, device in self.devices.items() if (stylus := getattr(device, "stylus", None))}

    @property
    def controllers(self) -> Mapping[str, TmclSettings]:
        return {name: device for name, device in self.devices.items() if isinstance(device, TmclSettings)}

    @property
    def senders(self) -> Mapping[str, JsonSettings]:
        return {name: device for name, device in self.devices.items() if isinstance(device, JsonSettings)}

    @property
    def agents(self) -> Mapping[str, MtconnectSettings]:
        return {name: device for name, device in self.devices.items() if isinstance(device, MtconnectSettings)}

    def machine_of(self, parameter: str) -> str | None:
        """The device to whose parts the parameter is joined. In the replay of a table there is none."""
        settings, agents = self.parameters[parameter], list(self.agents)
        machine = settings.machine or (agents[0] if settings.tool and len(agents) == 1 else None)
        return machine if machine in self.devices else None

    def controller(self) -> tuple[str, TmclSettings]:
        if not self.controllers:
            raise InputError('the config has no stand: it needs a device with driver = "tmcl"')
        return next(iter(self.controllers.items()))

    def for_table(self, run: str | None = None, usage: str | None = None) -> "Config":
        """A table stands in for the devices. It may have its own columns for the run and the usage."""
        keys = {key: column for key, column in (("reset_on", run), ("usage", usage)) if column}
        parameters = {name: each.model_copy(update=keys) for name, each in self.parameters.items()}
        return self.model_copy(update={"devices": {}, "parameters": parameters})

    def sources(self) -> dict[str, Source]:
        return sources_of(self.parameters, self.channels, self.columns)

    @model_validator(mode="after")
    def _parameters_fit_together(self) -> Self:
        for name, source in self.sources().items():
            if (cut := self.parameters[name].cut) and cut not in self.cuts:
                raise wrong(f"there is no [cuts.{cut}]; {suggest(cut, self.cuts)}", "parameters", name, "cut")
            if cut and source.key != "formula" and not source.channels:
                raise wrong("needs a channel, or a formula of channels", "parameters", name, "cut")
        if self.parameters and not any(each.is_judged for each in self.parameters.values()):
            raise wrong("needs a limit: lower, upper or both", "parameters", next(iter(self.parameters)))
        return self

    @model_validator(mode="after")
    def _stand_is_whole(self) -> Self:
        for number, (name, controller) in enumerate(self.controllers.items()):
            if number:
                raise wrong("a cell has one stand; its modules share one port", "devices", name)
            for key in ("load", "stiffness_n_mm") if controller.press else ():
                if not getattr(self.stand, key, None):
                    raise wrong("is missing, and a press needs it", "stand", key)
        return self

    @model_validator(mode="after")
    def _devices_can_be_told_apart(self) -> Self:
        owners: dict[tuple[str, str], str] = {}
        for name, device in self.devices.items():
            port = getattr(device, "port", None)
            if port and (other := owners.setdefault(("port", port), name)) != name:
                raise wrong(f"is already the port of {other}", "devices", name, "port")
            for channel in device.sampled_channels():
                try:
                    check_field_name(channel)
                except ValueError as error:
                    raise wrong(str(error), "devices", name, "columns") from None
                if (other := owners.setdefault(("channel", channel), name)) != name:
                    raise wrong(f"{other} has a channel of this name too", "devices", name, "channels", channel)
            twins = [other for other, each in self.devices.items() if each.driver == device.driver and other != name]
            if twins and getattr(device, "serial_number", "") is None:
                message = f"needs serial_number, so that it cannot be taken for {twins[0]} if their ports are swapped"
                raise wrong(message, "devices", name)
        return self

    @model_validator(mode="after")
    def _secrets_are_not_watched(self, info: ValidationInfo) -> Self:
        """An alert about a bad file quotes from it."""
        keys = "token_file", "password_file", "key_file"
        files = [getattr(table, key, None) for table in (self.web, self.mqtt, self.influx) for key in keys]
        for name, device in self.devices.items() if (info.context or {}).get("live") else ():
            for file in filter(device.takes, filter(None, files)) if isinstance(device, FolderSettings) else ():
                raise wrong(f"holds the secret {file.name}; move that, or set a pattern", "devices", name, "path")
        return self

    @model_validator(mode="after")
    def _names_are_known(self, info: ValidationInfo) -> Self:
        """In a replay the recording supplies the columns and channels, so only a config that will run is checked."""
        if self.devices and (info.context or {}).get("live"):
            for message, place in self.unknown_names():
                raise wrong(message, *place)
        return self

    def unknown_names(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Each name that is asked for and that no device has, with the place of the key."""
        channels, columns = self.channels, self.columns
        plain = [name for name, each in channels.items() if not isinstance(each.cold_junction, str)]
        gauges = [name for name, device in self.devices.items() if device.part_columns()]

        def ask(name: object, kind: str, known: Collection[str], *place: str) -> Iterator[tuple[str, tuple[str, ...]]]:
            if isinstance(name, str) and name not in known:
                yield f'no device has {kind} "{name}"; {suggest(name, known)}', place

        for channel in self.influx.whole if self.influx else ():
            yield from ask(channel, "a channel", channels, "influx", "whole")
        if self.stand and not self.controllers:
            yield 'needs a device with driver = "tmcl"', ("stand",)
        for role, channel in self.stand.sensors.items() if self.stand else ():
            yield from ask(channel, "a channel", channels, "stand", role)
        for name, cut in self.cuts.items():
            yield from ask(cut.channel, "a channel", channels, "cuts", name, "channel")
        for name, stylus in self.styluses.items():
            yield from ask(stylus.after, "parts and the name", gauges, "devices", name, "stylus", "after")
        for name, device in self.devices.items():
            for channel, each in device.sampled_channels().items():
                place = "devices", name, "channels", channel, "cold_junction"
                yield from ask(each.cold_junction, "a thermometer", plain, *place)
        for name, source in self.sources().items():
            settings = self.parameters[name]
            yield from ask(settings.stylus, "a stylus and the name", self.styluses, "parameters", name, "stylus")
            for channel in source.channels:
                yield from ask(channel, "a channel", channels, "parameters", name, source.key)
            for column in source.columns:
                known = [*columns, *channels, *(self.parameters.keys() - {name})] if settings.formula else columns
                yield from ask(
                    column,
                    "a channel or column" if settings.formula else "a column",
                    known,
                    "parameters",
                    name,
                    source.key,
                )
            if settings.is_joined:
                for message, key in machine_problems(settings, source, self.machine_of(name), self.devices):
                    yield message, ("parameters", name, key)
                continue
            for column, key in settings.context_columns.items():
                yield from ask(column, "a column", columns, "parameters", name, key)


def load_config(path: Path, live: bool = False) -> Config:
    """With `live`, everything that a parameter reads must come from one of the config's devices."""
    return parse_settings(Config, read_file(path), str(path), {"folder": path.absolute().parent, "live": live})


def web_settings(listen: str) -> WebSettings:
    try:
        return WebSettings(listen=listen)
    except ValueError:
        raise InputError("--listen should be HOST:PORT, as 127.0.0.1:8750") from None


def read_secret(path: Path | None) -> str | None:
    if path is None:
        return None
    secret = read_file(path).decode("utf-8-sig", errors="replace").strip("\r\n")
    if not secret or not secret.isprintable():
        raise InputError(f"{path}: the file should hold the secret alone, on one line")
    return secret
