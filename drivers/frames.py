"""The driver of devices that stream binary frames, whose layout the config describes (docs/frames-and-modbus.md)."""

import asyncio
import time
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, NoReturn, Self

import numpy as np
from pydantic import Field, model_validator

from ..core.errors import suggest
from ..core.settings import Name, Number, Positive, Whole, wrong
from ..core.translation import _
from ..protocols.binary_numbers import size_of
from ..protocols.frames.layout import UNKNOWN, Column, Frames, Hex, Layout, LayoutDecoder
from .base import Context, Driver
from .channels import ChannelSettings
from .rows import RowSamples
from .settings import MAX_RATE_HZ, Rate, SerialSettings, check_field_name
from .transport.link import SerialLink, silence
from .transport.ports import LinkError

_BURST_S = 0.5
"""How far the frames' counter and the host's clock may disagree about a loss, because frames come in bursts."""

_DRIFT = 0.05
"""The share of the time by which they may disagree besides, because the device keeps its rate only roughly."""

_SILENT_FRAMES = 3
"""Without `silent_after_s`, a device is away once it has missed this many frames."""

_SHORTEST_SILENCE_S = 5
"""However fast the device is, it gets this long, so that a short pause does not end the connection."""

_STRAY_FRAMES = 2
"""Bytes for more than this many frames must hold a whole one, so if none is found, the layout is wrong."""


class FramesChannel(ChannelSettings):
    """The config keys of one channel of a frame."""

    bits: Annotated[Whole, Field(ge=0)] = 0
    """The width of the converter, by which clipping is noticed, or 0 if it is not known."""


class FramesSettings(SerialSettings):
    """The config keys of a device that streams binary frames."""

    rate_hz: Rate
    """Frames a second. A channel with several samples in a frame is that many times faster."""
    layout: Layout
    start: Hex = ""
    """The bytes that make the device send, if it needs any."""
    start_after_s: Annotated[Number, Field(ge=0, le=60)] = 0
    """The wait before `start` is sent, for a board that reboots when its port is opened."""
    silent_after_s: Positive | None = None
    channels: dict[Name, FramesChannel] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_names_and_rates(self) -> Self:
        for name, rate_hz in self.rates_hz().items():
            try:
                check_field_name(name)
            except ValueError as error:
                raise wrong(str(error), "layout", "fields") from None
            if rate_hz > MAX_RATE_HZ:
                raise wrong(f"gives {name} {rate_hz:g} samples a second, and the limit is {MAX_RATE_HZ}", "rate_hz")
        return self

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        columns = self.sampled_columns()
        for name, channel in self.channels.items():
            if name not in columns:
                raise wrong(f"is not one of the layout's channels; {suggest(name, columns)}", "channels", name)
            number_type = columns[name].type
            is_signed_integer = number_type.startswith("i")
            most_bits = 8 * size_of(number_type) if is_signed_integer else 0
            if channel.bits > most_bits:
                raise wrong(f"needs a signed type of at least this width, not {number_type}", "channels", name, "bits")
        return self

    def sampled_columns(self) -> dict[str, Column]:
        """The layout's columns that are recorded, which are all but its counter."""
        return {name: column for name, column in self.layout.columns().items() if name != self.layout.counter}

    def sampled_channels(self) -> Mapping[str, FramesChannel]:
        return {name: self.channels.get(name, FramesChannel()) for name in self.sampled_columns()}

    def rates_hz(self) -> Mapping[str, float]:
        return {name: self.rate_hz * len(column.offsets) for name, column in self.sampled_columns().items()}


class FramesDriver(Driver[FramesSettings]):
    """Records the channels of a stream of frames. It is online only while frames that fit the layout come."""

    settings_type = FramesSettings

    def __init__(self, name: str, settings: FramesSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self._link: SerialLink | None = None
        self._decoder = LayoutDecoder(settings.layout)
        self._bits = {name: channel.bits for name, channel in settings.sampled_channels().items()}
        per_frame = {name: len(column.offsets) for name, column in settings.sampled_columns().items()}
        self._samples = RowSamples(context, per_frame, settings.rate_hz)
        usual_limit_s = max(_SHORTEST_SILENCE_S, _SILENT_FRAMES / settings.rate_hz)
        self._silence_limit_s = settings.silent_after_s or usual_limit_s
        self._heard = asyncio.Event()
        """Is set once a frame has come in this connection."""
        self._heard_s = 0.0
        """When the last frame came, in this connection or an earlier one, or 0 if none ever has."""
        self._stray_bytes = 0
        """The bytes that have come since then."""

    async def open(self) -> str:
        self._heard.clear()
        self._stray_bytes = 0
        self._link = await SerialLink.open(self.settings, self._on_data)
        if not self.settings.start:
            await self._wait_for_first_frame(self._link)
        return f"frames of {self.settings.layout.size} bytes on {self.settings.port}"

    async def start(self) -> None:
        assert self._link
        if self.settings.start:
            await asyncio.sleep(self.settings.start_after_s)
            self._link.write(bytes.fromhex(self.settings.start))
            await self._wait_for_first_frame(self._link)

    async def acquire(self) -> NoReturn:
        assert self._link
        await self._link.wait_silence(lambda: self._heard_s, self._silence_limit_s)
        raise self._silence()

    async def close(self) -> None:
        link = self._link
        self._link = None
        if link:
            await link.close()
            if last_frames := self._decoder.finish():
                self._take(last_frames)

    async def _wait_for_first_frame(self, link: SerialLink) -> None:
        if not await link.wait_for(self._heard.wait(), self._silence_limit_s):
            raise self._silence()

    def _silence(self) -> LinkError:
        """The error for a link on which no frames come, because either nothing comes or nothing fits."""
        port = self.settings.port
        if self._stray_bytes > _STRAY_FRAMES * self.settings.layout.size:
            return LinkError(_("the bytes on {port} do not fit the layout; `dopusk frames` shows them", port=port))
        return silence(port, self._silence_limit_s)

    def _on_data(self, data: bytes) -> None:
        self._stray_bytes += len(data)
        if frames := self._decoder.feed(data):
            self._take(frames)

    def _take(self, frames: Frames) -> None:
        """Records frames. A new stream begins wherever it is not known how many were lost."""
        lost, first_reason = self._believable_losses(frames.lost)
        self._heard_s = time.monotonic()
        self._stray_bytes = 0
        self._heard.set()
        breaks = np.flatnonzero(lost == UNKNOWN)
        for first, end in _split(0, len(lost), breaks):
            if lost[first] == UNKNOWN:
                self._samples.begin_stream(first_reason if first == 0 else self._why_unknown())
                lost[first] = 0
            self._record(frames, lost, first, end)

    def _record(self, frames: Frames, lost: np.ndarray, first: int, end: int) -> None:
        """Records the frames from `first` to before `end`, with a gap for each counted loss among them."""
        self._samples.arrived(int(lost[first:end].sum()) + end - first)
        losses = first + np.flatnonzero(lost[first:end])
        for run_first, run_end in _split(first, end, losses):
            for name, bits in self._bits.items():
                self._samples.skip(name, int(lost[run_first]), "lost on the link")
                self._samples.put(name, frames.values[name][run_first:run_end].ravel(), bits)

    def _believable_losses(self, counted: np.ndarray) -> tuple[np.ndarray, str]:
        """Gives the number of frames lost before each one, and the reason to record if the first number is UNKNOWN.

        The counter is believed, unless the clock shows that it has restarted or may have come round unseen.
        """
        rate_hz = self.settings.rate_hz
        passed_s = time.monotonic() - self._heard_s
        slack_s = _BURST_S + _DRIFT * passed_s
        lost = np.where(counted / rate_hz > passed_s + slack_s, UNKNOWN, counted)
        frames_sent = int(lost.clip(0).sum()) + len(lost)
        if not self._heard.is_set():
            if not self._has_counted_on(frames_sent, passed_s, slack_s):
                lost[0] = UNKNOWN
            return lost, "the link was down"
        if self._samples.is_after_pause(frames_sent):
            lost[0] = UNKNOWN
            return lost, "the device paused"
        return lost, self._why_unknown()

    def _has_counted_on(self, frames_sent: int, passed_s: float, slack_s: float) -> bool:
        """Whether the counter has surely gone on from the last connection, which ended `passed_s` ago."""
        if not self._heard_s:
            return False
        layout = self.settings.layout
        rate_hz = self.settings.rate_hz
        counter_period_s = layout.counter_span / layout.counter_step / rate_hz
        may_have_come_round = counter_period_s < passed_s + 2 * slack_s
        agrees_with_clock = abs(frames_sent / rate_hz - passed_s) <= slack_s
        return agrees_with_clock and not may_have_come_round

    def _why_unknown(self) -> str:
        return "the counter jumped" if self.settings.layout.counter else "a frame was damaged"


def _split(first: int, end: int, cuts: np.ndarray) -> list[tuple[int, int]]:
    """The first and the end of each piece, when the range from `first` to `end` is cut before each of `cuts`."""
    edges = sorted({first, end, *cuts.tolist()})
    return list(pairwise(edges))
