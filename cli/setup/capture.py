"""A port's bytes beside what a layout makes of them."""

import asyncio
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...core.errors import InputError, suggest
from ...daemon.config.model import Config
from ...drivers.frames import FramesSettings
from ...drivers.settings import SerialSettings
from ...drivers.transport.link import LinkError, SerialLink
from ...protocols.frames.hints import guess_frame, hints
from ...protocols.frames.layout import UNKNOWN, Frames, Layout, LayoutDecoder

MOST_BYTES = 1 << 20
_ROW_BYTES = 16


def frames_device(config: Config, name: str | None) -> FramesSettings:
    devices = {key: each for key, each in config.devices.items() if isinstance(each, FramesSettings)}
    if not devices:
        raise InputError('the config has no device with driver = "frames"')
    if name is None and len(devices) > 1:
        raise InputError(f"choose a device with --device: {', '.join(devices)}")
    if name is not None and name not in devices:
        raise InputError(f'--device: there is no frames device "{name}"; {suggest(name, devices)}')
    return devices[name or next(iter(devices))]


async def listen(port: SerialSettings, device: FramesSettings | None, seconds: float) -> bytes:
    """Sends nothing but the device's `start`. What came before the port was lost is still of use."""
    data, full = bytearray(), asyncio.Event()

    def on_data(more: bytes) -> None:
        data.extend(more)
        if len(data) >= MOST_BYTES:
            full.set()

    link = await SerialLink.open(port, on_data)
    try:
        if device and device.start:
            await asyncio.sleep(device.start_after_s)
            link.write(bytes.fromhex(device.start))
        await link.wait_for(full.wait(), seconds)
    except LinkError:
        if not data:
            raise
    finally:
        await link.close()
    return bytes(data)


@dataclass(frozen=True)
class Row:
    """A frame with its `fields`, or else bytes that are in none. `lost` counts the frames missing before it."""

    offset: int
    hex: str
    fields: dict[str, list[float | None]] | None = None
    lost: int | None = None
    problem: str | None = None


@dataclass(frozen=True)
class Dissection:
    bytes: int
    frames: int
    lost_frames: int
    stray_bytes: int
    rows: list[Row]
    hints: list[str]


def dissect(data: bytes, layout: Layout | None, most_rows: int) -> Dissection:
    if not layout:
        size, first, _ = guess_frame(data) or (_ROW_BYTES, 0, b"")
        starts = sorted({0, *range(first, len(data), size)}) if data else []
        rows = [
            Row(at, data[at:end].hex(" "))
            for at, end in islice(zip(starts, [*starts[1:], None], strict=False), most_rows)
        ]
        return Dissection(len(data), 0, 0, len(data), rows, list(hints(data, None)))
    decoder = LayoutDecoder(layout)
    found = [frames for frames in (decoder.feed(data), decoder.finish()) if frames]
    count, lost = sum(len(each.lost) for each in found), sum(int(each.lost.clip(0).sum()) for each in found)
    stray = len(data) - count * layout.size
    advice = list(hints(data, layout)) if 2 * stray >= len(data) else []
    return Dissection(len(data), count, lost, stray, list(islice(_rows(data, layout, found), most_rows)), advice)


def _rows(data: bytes, layout: Layout, found: list[Frames]) -> Iterator[Row]:
    done = 0
    for frames in found:
        for index, (at, lost) in enumerate(zip(frames.offsets.tolist(), frames.lost.tolist(), strict=True)):
            yield from _stray_rows(data, layout, done, at)
            fields = {
                name: [each if math.isfinite(each) else None for each in values[index].tolist()]
                for name, values in frames.values.items()
            }
            done = at + layout.size
            yield Row(at, data[at:done].hex(" "), fields, None if lost == UNKNOWN else lost)
    yield from _stray_rows(data, layout, done, len(data))


def _stray_rows(data: bytes, layout: Layout, at: int, end: int) -> Iterator[Row]:
    sync = bytes.fromhex(layout.sync)
    while at < end:
        limit = min(end, at + max(layout.size, _ROW_BYTES))
        until = found if (found := data.find(sync, at + 1, limit + len(sync))) >= 0 else limit
        yield Row(at, data[at : min(until, end)].hex(" "), problem=_problem(data[at : at + layout.size], layout))
        at = until


def _problem(frame: bytes, layout: Layout) -> str:
    if not frame.startswith(bytes.fromhex(layout.sync)):
        return "no sync"
    if len(frame) < layout.size:
        return "cut short"
    if not frame.endswith(bytes.fromhex(layout.end)):
        return "wrong end"
    if not layout.checksums_match(np.frombuffer(frame, np.uint8)[None])[0]:
        return "wrong checksum"
    return "no sync follows"
