"""Devices that stream binary frames, whose layout the config describes."""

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
from .transport.link import LinkError, SerialLink, silence

_BURST_S, _DRIFT = 0.5, 0.05  # how far the counter and the host's clock may disagree about a loss


class FramesChannel(ChannelSettings):
    bits: Annotated[Whole, Field(ge=0)] = 0


class FramesSettings(SerialSettings):
    rate_hz: Rate
    layout: Layout
    start: Hex = ""
    start_after_s: Annotated[Number, Field(ge=0, le=60)] = 0
    silent_after_s: Positive | None = None
    channels: dict[Name, FramesChannel] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        columns = self.sampled_columns()
        for name, rate_hz in self.rates_hz().items():
            try:
                check_field_name(name)
            except ValueError as error:
                raise wrong(str(error), "layout", "fields") from None
            if rate_hz > MAX_RATE_HZ:
                raise wrong(f"gives {name} {rate_hz:g} samples a second, and the limit is {MAX_RATE_HZ}", "rate_hz")
        for name, channel in self.channels.items():
            if name not in columns:
                raise wrong(f"is not one of the layout's channels; {suggest(name, columns)}", "channels", name)
            if channel.bits > 8 * size_of(kind := columns[name].type) * (kind[0] == "i"):
                raise wrong(f"needs a signed type of at least this width, not {kind}", "channels", name, "bits")
        return self

    def sampled_columns(self) -> dict[str, Column]:
        return {name: column for name, column in self.layout.columns().items() if name != self.layout.counter}

    def sampled_channels(self) -> Mapping[str, FramesChannel]:
        return {name: self.channels.get(name, FramesChannel()) for name in self.sampled_columns()}

    def rates_hz(self) -> Mapping[str, float]:
        return {name: self.rate_hz * len(column.offsets) for name, column in self.sampled_columns().items()}


class FramesDriver(Driver[FramesSettings]):
    """It is online only while frames that fit the layout come."""

    settings_type = FramesSettings

    def __init__(self, name: str, settings: FramesSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self._link: SerialLink | None = None
        self._decoder = LayoutDecoder(settings.layout)
        self._bits = {name: channel.bits for name, channel in settings.sampled_channels().items()}
        per_frame = {name: len(column.offsets) for name, column in settings.sampled_columns().items()}
        self._samples = RowSamples(context, per_frame, settings.rate_hz)
        self._limit_s = settings.silent_after_s or max(5, 3 / settings.rate_hz)
        self._heard, self._heard_s, self._stray_bytes = asyncio.Event(), 0.0, 0

    async def open(self) -> str:
        self._heard.clear()
        self._stray_bytes = 0
        self._link = await SerialLink.open(self.settings, self._on_data)
        if not self.settings.start:
            await self._first_frame(self._link)
        return f"frames of {self.settings.layout.size} bytes on {self.settings.port}"

    async def start(self) -> None:
        assert self._link
        if self.settings.start:
            await asyncio.sleep(self.settings.start_after_s)
            self._link.write(bytes.fromhex(self.settings.start))
            await self._first_frame(self._link)

    async def acquire(self) -> NoReturn:
        assert self._link
        await self._link.wait_silence(lambda: self._heard_s, self._limit_s)
        raise self._silence()

    async def close(self) -> None:
        link, self._link = self._link, None
        if link:
            await link.close()
            if last := self._decoder.finish():
                self._take(last)

    async def _first_frame(self, link: SerialLink) -> None:
        if not await link.wait_for(self._heard.wait(), self._limit_s):
            raise self._silence()

    def _silence(self) -> LinkError:
        if self._stray_bytes > 2 * self.settings.layout.size:
            return LinkError(
                _("the bytes on {port} do not fit the layout; `dopusk frames` shows them", port=self.settings.port)
            )
        return silence(self.settings.port, self._limit_s)

    def _on_data(self, data: bytes) -> None:
        self._stray_bytes += len(data)
        if frames := self._decoder.feed(data):
            self._take(frames)

    def _take(self, frames: Frames) -> None:
        lost, first_reason = self._believable(frames.lost)
        self._heard_s, self._stray_bytes = time.monotonic(), 0
        self._heard.set()
        for first, end in pairwise(sorted({0, len(lost), *np.flatnonzero(lost == UNKNOWN).tolist()})):
            if lost[first] == UNKNOWN:
                self._samples.begin_stream(self._why_unknown() if first else first_reason)
                lost[first] = 0
            self._samples.arrived(int(lost[first:end].sum()) + end - first)
            for begins, ends in pairwise(sorted({first, end, *(first + np.flatnonzero(lost[first:end])).tolist()})):
                for name, bits in self._bits.items():
                    self._samples.skip(name, int(lost[begins]), "lost on the link")
                    self._samples.put(name, frames.values[name][begins:ends].ravel(), bits)

    def _believable(self, counted: np.ndarray) -> tuple[np.ndarray, str]:
        """The counter's word, unless the clock shows that it has restarted or may have come round unseen."""
        rate_hz, layout, passed_s = self.settings.rate_hz, self.settings.layout, time.monotonic() - self._heard_s
        slack_s = _BURST_S + _DRIFT * passed_s
        lost = np.where(counted / rate_hz > passed_s + slack_s, UNKNOWN, counted)
        frames = int(lost.clip(0).sum()) + len(lost)
        if not self._heard.is_set():
            round_s = layout.counter_span / layout.counter_step / rate_hz
            if not self._heard_s or round_s < passed_s + 2 * slack_s or abs(frames / rate_hz - passed_s) > slack_s:
                lost[0] = UNKNOWN
            return lost, "the link was down"
        if self._samples.is_after_pause(frames):
            lost[0] = UNKNOWN
            return lost, "the device paused"
        return lost, self._why_unknown()

    def _why_unknown(self) -> str:
        return "the counter jumped" if self.settings.layout.counter else "a frame was damaged"
