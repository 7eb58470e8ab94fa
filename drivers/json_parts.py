"""The driver of a sender of parts as JSON (docs/sources.md)."""

import asyncio
from typing import NoReturn

from .base import Driver
from .settings import PartSettings


class JsonSettings(PartSettings):
    """The config keys of a sender of parts as JSON."""


class JsonDriver(Driver[JsonSettings]):
    """A driver that only waits. It has no link: the daemon's MQTT client and web server take the messages."""

    settings_type = JsonSettings

    async def open(self) -> str:
        return "parts as JSON"

    async def acquire(self) -> NoReturn:
        while True:
            await asyncio.Event().wait()

    async def close(self) -> None:
        """Nothing is held open."""
