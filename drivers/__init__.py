"""Devices on asyncio: links, identity, reconnection, and device time to UTC.

The names here are those that a driver in another package needs (docs/architecture.md).
"""

from ..core.records import Gap, Part, Samples, Unreadable
from ..core.translation import Words
from .base import Context, Driver
from .channels import ChannelSettings
from .rows import RowSamples
from .settings import DeviceSettings, SerialSettings
from .transport.link import SerialLink
from .transport.ports import LinkError

__all__ = [
    "ChannelSettings",
    "Context",
    "DeviceSettings",
    "Driver",
    "Gap",
    "LinkError",
    "Part",
    "RowSamples",
    "Samples",
    "SerialLink",
    "SerialSettings",
    "Unreadable",
    "Words",
]
