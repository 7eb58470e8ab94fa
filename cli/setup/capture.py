"""Captures a port's bytes, and divides them into frames and stray bytes for `dopusk frames`."""

import asyncio
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from ...core.errors import InputError, suggest
from ...daemon.config.model import Config
from ...drivers.frames import FramesSettings
from ...drivers.settings import SerialSettings
from ...drivers.transport.link import SerialLink
from ...drivers.transport.ports import LinkError
from ...protocols.frames.hints import guess_frame, hints
from ...protocols.frames.layout import UNKNOWN, Frames, Layout, LayoutDecoder

MAX_CAPTURE_BYTES = 1 << 20
"""A capture ends at this size, which is plenty to judge a layout by and still quick to decode."""

_PLAIN_ROW_BYTES = 16
"""The length of a row when no frame suggests another. It is that of a usual hex dump."""


@dataclass(frozen=True)
class Row:
    """One frame of a capture, or else some bytes that are in no frame."""

    offset: int
    hex: str
    fields: dict[str, list[float | None]] | None = None
    """A frame's values, with None for those that are not finite. Stray bytes have no fields."""

    lost: int | None = None
    """How many frames its counter says are missing before this one, if that is known."""

    problem: str | None = None
    """Why stray bytes are no frame."""


@dataclass(frozen=True)
class Dissection:
    """What a layout makes of a capture. The counts are of the whole capture, and the rows only of its beginning."""

    bytes: int
    frames: int
    lost_frames: int
    stray_bytes: int
    rows: list[Row]
    hints: list[str]
    """Guesses at what the layout should be."""


def frames_device(config: Config, name: str | None) -> FramesSettings:
    """The config's frames device of that name, or with no name, its only one."""
    devices = {key: device for key, device in config.devices.items() if isinstance(device, FramesSettings)}
    if not devices:
        raise InputError('the config has no device with driver = "frames"')
    if name is None:
        if len(devices) > 1:
            raise InputError(f"choose a device with --device: {', '.join(devices)}")
        (name,) = devices
    if name not in devices:
        raise InputError(f'--device: there is no frames device "{name}"; {suggest(name, devices)}')
    return devices[name]


async def listen(port: SerialSettings, device: FramesSettings | None, seconds: float) -> bytes:
    """Returns what a port sends within so many seconds. Nothing is sent to it but the device's `start`."""
    captured = bytearray()
    is_full = asyncio.Event()

    def on_data(data: bytes) -> None:
        captured.extend(data)
        if len(captured) >= MAX_CAPTURE_BYTES:
            is_full.set()

    link = await SerialLink.open(port, on_data)
    try:
        if device and device.start:
            await asyncio.sleep(device.start_after_s)
            link.write(bytes.fromhex(device.start))
        await link.wait_for(is_full.wait(), seconds)
    except LinkError:
        if not captured:  # what came before the port was lost is still of use
            raise
    finally:
        await link.close()
    return bytes(captured)


def dissect(data: bytes, layout: Layout | None, max_rows: int) -> Dissection:
    """Divides a capture into the layout's frames. With no layout, every byte is stray."""
    if not layout:
        return Dissection(
            bytes=len(data),
            frames=0,
            lost_frames=0,
            stray_bytes=len(data),
            rows=list(islice(_rows_by_guess(data), max_rows)),
            hints=list(hints(data, None)),
        )
    decoder = LayoutDecoder(layout)
    blocks = [block for block in (decoder.feed(data), decoder.finish()) if block]
    frame_count = sum(len(block.lost) for block in blocks)
    stray_bytes = len(data) - frame_count * layout.size
    is_poor_fit = 2 * stray_bytes >= len(data)
    return Dissection(
        bytes=len(data),
        frames=frame_count,
        lost_frames=sum(int(block.lost.clip(0).sum()) for block in blocks),  # an unknown loss is negative
        stray_bytes=stray_bytes,
        rows=list(islice(_rows_by_layout(data, layout, blocks), max_rows)),
        hints=list(hints(data, layout)) if is_poor_fit else [],
    )


def _rows_by_guess(data: bytes) -> Iterator[Row]:
    """Cuts the bytes at what seems to be their period, so that frames stand under each other."""
    if not data:
        return
    row_bytes, first_start, _sync = guess_frame(data) or (_PLAIN_ROW_BYTES, 0, b"")
    boundaries = sorted({0, *range(first_start, len(data), row_bytes), len(data)})
    for start, end in pairwise(boundaries):
        yield Row(start, data[start:end].hex(" "))


def _rows_by_layout(data: bytes, layout: Layout, blocks: list[Frames]) -> Iterator[Row]:
    """A row for each frame that was decoded, and rows for the stray bytes around them."""
    previous_end = 0
    for block in blocks:
        for index, start in enumerate(block.offsets.tolist()):
            yield from _stray_rows(data, layout, previous_end, start)
            end = start + layout.size
            fields = {name: _finite_or_none(values[index].tolist()) for name, values in block.values.items()}
            lost = int(block.lost[index])
            yield Row(start, data[start:end].hex(" "), fields, None if lost == UNKNOWN else lost)
            previous_end = end
    yield from _stray_rows(data, layout, previous_end, len(data))


def _finite_or_none(values: list[float]) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values]


def _stray_rows(data: bytes, layout: Layout, start: int, end: int) -> Iterator[Row]:
    """Rows for the bytes from `start` to `end`. Each sync begins a new row, since it may be a spoilt frame."""
    sync = bytes.fromhex(layout.sync)
    while start < end:
        longest_end = min(end, start + max(layout.size, _PLAIN_ROW_BYTES))
        next_sync = data.find(sync, start + 1, longest_end + len(sync))
        row_end = next_sync if next_sync >= 0 else longest_end
        problem = _why_no_frame(data[start : start + layout.size], layout)
        yield Row(start, data[start : min(row_end, end)].hex(" "), problem=problem)
        start = row_end


def _why_no_frame(candidate: bytes, layout: Layout) -> str:
    if not candidate.startswith(bytes.fromhex(layout.sync)):
        return "no sync"
    if len(candidate) < layout.size:
        return "cut short"
    if not candidate.endswith(bytes.fromhex(layout.end)):
        return "wrong end"
    as_one_row = np.frombuffer(candidate, np.uint8).reshape(1, -1)
    if not layout.checksums_match(as_one_row).all():
        return "wrong checksum"
    return "no sync follows"
