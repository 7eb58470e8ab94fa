"""What is plugged into this PC, which of it is ours, and the config that reads it."""

import asyncio
import contextlib
import os
import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...core.errors import InputError, OperationError
from ...daemon.config.model import Config
from ...drivers.box.driver import BoxChannel
from ...drivers.settings import SerialSettings
from ...drivers.transport.attached import Attached, serial_ports, why_forbidden
from ...drivers.transport.link import LinkError, SerialLink
from ...protocols.box import messages as box
from ...protocols.box.framing import FrameDecoder
from .toml_text import toml_line, toml_table

_OUR_PRODUCT = re.compile(r"\b(?:API|АПИ)-([12])\b")
_ATTEMPTS, _REPLY_S = 6, 0.5
_EXAMPLE_INPUTS = "# An example: `dopusk devices PORT` asks the box what inputs it has.\n"
_EXAMPLE_DRIVER = '# For a device that prints text. Other drivers are "frames" and "modbus".\n'


@dataclass(frozen=True)
class Found:
    """`device` is its name in the config. `driver` is None unless it is ours."""

    attached: Attached
    device: str | None
    driver: str | None
    problem: str | None
    config: str | None

    def view(self) -> dict[str, Any]:
        facts = {"device": self.device, "driver": self.driver, "problem": self.problem, "config": self.config}
        return {**asdict(self.attached), "ours": self.driver is not None, **facts}


@dataclass(frozen=True)
class Survey:
    found: list[Found]
    missing: dict[str, str]
    notes: list[str]


def survey(config: Config | None) -> Survey:
    """Opens nothing and sends nothing."""
    attached, notes = serial_ports(), []
    try:
        from ...drivers.transport.usb_bulk import usb_devices

        with_port = {each.socket for each in attached}
        attached += [each for each in usb_devices() if each.socket not in with_port]
    except OperationError as error:
        notes.append(f"Only serial ports are listed: {error}.")
    wanted = {
        name: each
        for name, each in (config.devices if config else {}).items()
        if isinstance(each, SerialSettings) and "://" not in each.port
    }
    for settings in wanted.values():  # ptys and ports that pyserial does not list
        if os.path.exists(settings.port) and not any(_reads(settings, each) for each in attached):  # noqa: PTH110
            attached.append(Attached("serial", settings.port))
    found = [_judge(each, attached, wanted) for each in attached]
    missing = {name: each.port for name, each in wanted.items() if not any(_reads(each, one) for one in attached)}
    return Survey(found, missing, notes)


def _reads(settings: SerialSettings, attached: Attached) -> bool:
    if settings.usb:
        return attached.is_chosen_by(settings.usb)
    return os.path.realpath(settings.port) == os.path.realpath(attached.path)


def _judge(attached: Attached, everything: list[Attached], wanted: dict[str, SerialSettings]) -> Found:
    name = next((name for name, settings in wanted.items() if _reads(settings, attached)), None)
    model = _OUR_PRODUCT.search(attached.product or "")
    driver = wanted[name].driver if name else f"api{model[1]}" if model else None
    found = Found(attached, name, driver, None, None)
    if not driver and attached.kind == "usb":  # keyboards and the like, which are rightly out of our reach
        return found
    if not os.access(attached.path, os.R_OK | os.W_OK):
        found = replace(found, problem=why_forbidden(Path(attached.path)))
    if name:
        return found
    place = _place(attached, everything)
    label = re.sub(r"\W", "", attached.usb_serial or attached.socket or "") or Path(attached.path).name
    if driver:
        inputs = {"ch0": {"input": 0, "kind": "strain", "rate_hz": 1000}}
        return replace(found, config=_EXAMPLE_INPUTS + _table(f"box-{label}", {"driver": driver, **place}, inputs))
    table = {"driver": "lines", **place, "baud": 9600, "columns": ["value"]}
    return replace(found, config=_EXAMPLE_DRIVER + _table(Path(attached.path).name, table, {}))


def _place(attached: Attached, everything: list[Attached]) -> dict[str, Any]:
    """The keys that still find the device after it is plugged in again."""
    identity = attached.kind, attached.usb_id, attached.usb_serial
    alike = [each for each in everything if (each.kind, each.usb_id, each.usb_serial) == identity]
    if attached.kind == "serial" and (not attached.usb_id or len({each.socket for each in alike}) > 1):
        links = (link for link in Path("/dev/serial/by-path").glob("*") if link.resolve() == Path(attached.path))
        return {"port": str(min(links, default=attached.path))}
    interface = attached.interface if len(alike) > 1 else None
    keys = {"id": attached.usb_id, "serial": attached.usb_serial or None, "interface": interface}
    usb = {key: value for key, value in keys.items() if value is not None}
    return {"usb": usb | ({"bulk": True} if attached.kind == "usb" else {})}


def _table(name: str, keys: dict[str, Any], channels: dict[str, Any]) -> str:
    keys = keys | {f"channels.{key}": each for key, each in channels.items()}
    return "\n".join([toml_table(["devices", name]), *(toml_line(*each) for each in keys.items()), ""])


def place_of(port: SerialSettings) -> dict[str, Any]:
    return port.model_dump(exclude_defaults=True, exclude={"driver", *(["port"] if port.usb else [])})


def named_port(port: str, baud: int | None, framing: str | None = None, bulk: bool = False) -> SerialSettings:
    """A port as the command line names it: a path, a URL, or VID:PID[:SERIAL]."""
    keys: dict[str, Any] = {"driver": "", **{key: each for key, each in [("baud", baud), ("framing", framing)] if each}}
    if usb := re.fullmatch(r"([0-9a-fA-F]{4}:[0-9a-fA-F]{4})(?::(.+))?", port):
        keys["usb"] = {"id": usb[1], "serial": usb[2], "bulk": bulk}
    elif bulk:
        raise InputError(f"{port}: --bulk needs the device as VID:PID or VID:PID:SERIAL")
    else:
        keys["port"] = port
    try:
        return SerialSettings.model_validate(keys, context={"folder": Path.cwd()})
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{port}: {first['loc'][0]}: {first['msg'].removeprefix('Value error, ')}") from None


@dataclass(frozen=True)
class Identified:
    port: str
    driver: str
    serial_number: str
    firmware: str
    inputs: list[str | None]
    config: str


async def identify(settings: SerialSettings) -> Identified:
    """Opens the port and sends `Identify`, which changes nothing in a box."""
    identity = await _ask_identity(settings)
    names = {kind.value: kind.name.lower() for kind in box.Kind}
    inputs, channels = [names.get(kind) for kind in identity.inputs], {}
    for number, kind in enumerate(inputs):
        keys = {"input": number, "kind": kind, "rate_hz": 10 if kind == "thermocouple" else 500}
        with contextlib.suppress(ValidationError):  # not every input can be a channel
            BoxChannel.model_validate(keys)
            channels[f"{kind}{number}"] = keys
    driver, serial_number = f"api{identity.model}", identity.serial_number
    config = _table("box", {"driver": driver, **place_of(settings), "serial_number": serial_number}, channels)
    return Identified(settings.port, driver, serial_number, identity.firmware, inputs, config)


async def _ask_identity(settings: SerialSettings) -> box.Identity:
    decoder, identities, answered = FrameDecoder(), [], asyncio.Event()

    def on_data(data: bytes) -> None:
        for frame in decoder.feed(data):
            with contextlib.suppress(InputError):
                if isinstance(message := box.decode(frame), box.Identity):
                    identities.append(message)
                    answered.set()

    link = await SerialLink.open(settings, on_data)
    try:
        for tag in range(1, _ATTEMPTS + 1):
            link.write(box.encode(box.Identify(), tag))
            if await link.wait_for(answered.wait(), _REPLY_S):
                return identities[0]
            decoder = FrameDecoder()  # noise may have left it waiting for a long frame
    finally:
        await link.close()
    raise LinkError(f"no box answers on {settings.port}; check --baud, or see what it sends with `dopusk frames`")
