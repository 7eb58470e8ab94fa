"""Asks a sensor box what it is, and proposes the config that reads all its inputs."""

import asyncio
import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from ...core.errors import InputError
from ...drivers.box.settings import BoxChannel
from ...drivers.settings import SerialSettings
from ...drivers.transport.link import SerialLink
from ...drivers.transport.ports import LinkError
from ...protocols.box import messages as box
from ...protocols.box.framing import FrameDecoder
from .devices import device_table, port_keys

_ATTEMPTS = 6
"""Opening its port may reset a box, so it is asked several times. More would make a wrong port slower to refuse."""

_REPLY_TIMEOUT_S = 0.5
"""How long each attempt waits for the answer."""

_THERMOCOUPLE_RATE_HZ = 10
"""The rate that is proposed for a temperature, which changes slowly."""

_OTHER_RATE_HZ = 500
"""The rate that is proposed for any other input, for the user to change."""


@dataclass(frozen=True)
class IdentifiedBox:
    """What a box has said of itself. Its fields are the keys of the JSON."""

    port: str
    driver: str
    serial_number: str
    firmware: str
    inputs: list[str | None]
    """The kind of each input, or None for a kind that we do not know."""

    config: str
    """A table to paste."""


async def identify(settings: SerialSettings) -> IdentifiedBox:
    """Opens the port and sends `Identify`, which changes nothing in a box. Raises LinkError if none answers."""
    identity = await _ask_identity(settings)
    kind_names = {kind.value: kind.name.lower() for kind in box.Kind}
    inputs = [kind_names.get(kind) for kind in identity.inputs]
    driver = f"api{identity.model}"
    keys = {"driver": driver, **port_keys(settings), "serial_number": identity.serial_number}
    return IdentifiedBox(
        port=settings.port,
        driver=driver,
        serial_number=identity.serial_number,
        firmware=identity.firmware,
        inputs=inputs,
        config=device_table("box", keys, _proposed_channels(inputs)),
    )


def _proposed_channels(inputs: Sequence[str | None]) -> dict[str, dict[str, Any]]:
    """The keys of a channel for each input that can be one."""
    channels = {}
    for number, kind in enumerate(inputs):
        rate_hz = _THERMOCOUPLE_RATE_HZ if kind == "thermocouple" else _OTHER_RATE_HZ
        keys = {"input": number, "kind": kind, "rate_hz": rate_hz}
        try:
            BoxChannel.model_validate(keys)
        except ValidationError:
            continue
        channels[f"{kind}{number}"] = keys
    return channels


async def _ask_identity(settings: SerialSettings) -> box.Identity:
    decoder = FrameDecoder()
    identities: list[box.Identity] = []
    answered = asyncio.Event()

    def on_data(data: bytes) -> None:
        for frame in decoder.feed(data):
            with contextlib.suppress(InputError):
                message = box.decode(frame)
                if isinstance(message, box.Identity):
                    identities.append(message)
                    answered.set()

    link = await SerialLink.open(settings, on_data)
    try:
        for tag in range(1, _ATTEMPTS + 1):
            link.write(box.encode(box.Identify(), tag))
            if await link.wait_for(answered.wait(), _REPLY_TIMEOUT_S):
                return identities[0]
            decoder = FrameDecoder()  # noise may have left it waiting for a long frame
    finally:
        await link.close()
    raise LinkError(f"no box answers on {settings.port}; check --baud, or see what it sends with `dopusk frames`")
