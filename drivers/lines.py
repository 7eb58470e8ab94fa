"""Gauges and microcontrollers that print a line of text for each part or each sample."""

import asyncio
import math
import time
from collections.abc import Mapping
from typing import Annotated, Literal, NoReturn, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from ..core.errors import InputError, suggest
from ..core.records import Part, Unreadable
from ..core.settings import Name, Positive, wrong
from ..core.text import is_missing, parse_number, quoted
from ..protocols.gauges.lines import LineSplitter, split_line
from .base import Context, Driver
from .channels import ChannelSettings
from .rows import RowSamples
from .settings import Rate, SerialSettings
from .transport.link import LinkError, SerialLink, silence

# Bytes that come this soon after opening may be the end of a line: "9.98" for "19.98". It covers a USB adapter's
# batching and a character at 300 baud.
_SETTLE_S = 0.05


def _check_encoding(name: str) -> str:
    try:
        if "1\n".encode(name).endswith(b"1\n"):
            return name
    except LookupError:
        pass
    raise ValueError("should be an encoding that keeps ASCII as it is, such as utf-8 or cp1251")


class LinesSettings(SerialSettings):
    columns: Annotated[list[Name], Field(min_length=1)]
    each_line: Literal["part", "sample"] = "part"
    separator: Annotated[str, Field(min_length=1)] | None = None
    encoding: Annotated[str, AfterValidator(_check_encoding)] = "utf-8"
    silent_after_s: Positive | None = None
    rate_hz: Rate | None = None
    channels: dict[Name, ChannelSettings] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        if len(set(self.columns)) < len(self.columns):
            raise wrong("each column needs a name of its own", "columns")
        if self.each_line == "part" and (self.rate_hz or self.channels):
            raise wrong('needs each_line = "sample"', "rate_hz" if self.rate_hz else "channels")
        for name in self.channels.keys() - set(self.columns):
            raise wrong(f"is not one of the columns; {suggest(name, self.columns)}", "channels", name)
        return self

    def sampled_channels(self) -> Mapping[str, ChannelSettings]:
        names = self.columns if self.each_line == "sample" else []
        return {name: self.channels.get(name, ChannelSettings()) for name in names}

    def part_columns(self) -> tuple[str, ...]:
        return tuple(self.columns) if self.each_line == "part" else ()


class LinesDriver(Driver[LinesSettings]):
    settings_type = LinesSettings

    def __init__(self, name: str, settings: LinesSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self._link: SerialLink | None = None
        self._splitter = LineSplitter()
        self._samples = RowSamples(context, dict.fromkeys(settings.sampled_channels(), 1), settings.rate_hz)
        self._line = 0
        self._settling = self._began_in_a_line = False
        self._heard, self._heard_s = asyncio.Event(), 0.0

    async def open(self) -> str:
        self._splitter, self._settling, self._began_in_a_line = LineSplitter(), True, False
        self._heard.clear()
        self._samples.begin_stream()
        self._link = await SerialLink.open(self.settings, self._on_data)
        await asyncio.sleep(_SETTLE_S)
        self._settling = False
        return f"text lines on {self.settings.port}"

    async def start(self) -> None:
        assert self._link
        limit_s = self.settings.silent_after_s
        if limit_s and not await self._link.wait_for(self._heard.wait(), limit_s):
            raise self._silence()

    async def acquire(self) -> NoReturn:
        assert self._link
        await self._link.wait_silence(lambda: self._heard_s, self.settings.silent_after_s or math.inf)
        raise self._silence()

    async def close(self) -> None:
        link, self._link = self._link, None
        if link:
            await link.close()
            if self._splitter.unfinished:
                self._line += 1
                self._set_aside(self._splitter.unfinished, "was cut short when the port closed")

    def _silence(self) -> LinkError:
        return silence(self.settings.port, self.settings.silent_after_s or 0)

    def _on_data(self, data: bytes) -> None:
        self._heard.set()
        self._heard_s = time.monotonic()
        if self._settling:
            self._settling, self._began_in_a_line = False, True
        rows = []
        for line in self._splitter.feed(data):
            self._line += 1
            try:
                fields = self._split(line)
                if fields and self.settings.each_line == "part":
                    self.context.emit(Part(self.context.clock.now_ns(), self.name, self._line, fields))
                elif fields:
                    rows.append([_sample(text, column) for column, text in fields.items()])
            except InputError as error:
                self._set_aside(line, str(error))
                if self.settings.each_line == "sample":
                    rows.append([np.nan] * len(self.settings.columns))
        if rows:
            self._emit_samples(np.array(rows))

    def _emit_samples(self, rows: np.ndarray) -> None:
        if self._samples.is_after_pause(len(rows)):
            self._samples.begin_stream("the device paused")
        self._samples.arrived(len(rows))
        for name, values in zip(self.settings.columns, rows.T, strict=True):
            self._samples.put(name, values)

    def _split(self, line: bytes) -> dict[str, str] | None:
        doubtful, self._began_in_a_line = self._began_in_a_line, False
        if doubtful and line:
            raise InputError("may have begun before the port was opened")
        return split_line(line, self.settings.columns, self.settings.separator, self.settings.encoding)

    def _set_aside(self, line: bytes, reason: str) -> None:
        text = line.decode(self.settings.encoding, errors="backslashreplace")
        self.context.emit(Unreadable(self.context.clock.now_ns(), self.name, self._line, text, reason))


def _sample(text: str, column: str) -> float:
    if (number := parse_number(text)) is not None:
        return number
    if is_missing(text):
        return np.nan
    raise InputError(f"has {quoted(text)} in column {column}, which is not a number")
