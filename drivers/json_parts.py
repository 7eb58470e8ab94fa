"""A sender of parts as JSON. It has no link of its own: the daemon's MQTT client and web server take its messages."""

import asyncio
from typing import NoReturn

from .base import Driver
from .settings import PartSettings


class JsonSettings(PartSettings):
    pass


class JsonDriver(Driver[JsonSettings]):
    settings_type = JsonSettings

    async def open(self) -> str:
        return "parts as JSON"

    async def acquire(self) -> NoReturn:
        while True:
            await asyncio.Event().wait()

    async def close(self) -> None:
        """Nothing is held open."""
