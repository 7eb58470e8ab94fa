"""I/O modules and meters that are polled over Modbus RTU or TCP. It only ever reads."""

import math
import time
from collections.abc import Mapping
from typing import Annotated, Literal, NoReturn, Self

from pydantic import Field, model_validator

from ...core.records import Condition
from ...core.settings import Number, Whole, wrong
from ...core.translation import Text, _
from ...protocols.binary_numbers import ByteOrder
from ...protocols.modbus import BIT_TABLES, Point, Read, Refusal, Table, plan_reads
from ..base import Context, Driver
from ..channels import ChannelSettings
from ..rows import RowSamples
from ..settings import FieldName, SerialSettings
from ..transport.link import LinkError
from .master import Answer, Master

_SILENT_POLLS = 3
_LATEST_S = 0.2

_DeviceId = Annotated[Whole, Field(ge=0, le=255)]


class ModbusChannel(ChannelSettings):
    table: Table = "holding"
    address: Annotated[Whole, Field(ge=0, le=0xFFFF)]
    type: Literal["u16", "i16", "u32", "i32", "f32", "f64"] | None = None
    word_order: ByteOrder | None = None
    device_id: _DeviceId | None = None

    @model_validator(mode="after")
    def _bits_have_no_type(self) -> Self:
        if self.table in BIT_TABLES and self.type:
            raise wrong(f'is for registers; table = "{self.table}" holds bits', "type")
        return self


class ModbusSettings(SerialSettings):
    protocol: Literal["rtu", "tcp"] = "rtu"
    device_id: _DeviceId = 1
    rate_hz: Annotated[Number, Field(ge=0.001, le=1000)] = 1
    timeout_s: Annotated[Number, Field(gt=0, le=60)] = 0.5
    word_order: ByteOrder = "big"
    max_hole: Annotated[Whole, Field(ge=0)] = 0
    max_registers: Annotated[Whole, Field(ge=4, le=125)] = 125
    channels: Annotated[dict[FieldName, ModbusChannel], Field(min_length=1)]

    @model_validator(mode="after")
    def _check_addresses(self) -> Self:
        if self.protocol == "tcp" and not self.port.startswith("socket://"):
            raise wrong('must be socket://HOST:PORT for protocol = "tcp"; the usual port is 502', "port")
        for name, point in self.points().items():
            if point.end > 0x10000:
                raise wrong(f"leaves no room for {point.type}", "channels", name, "address")
            if self.protocol == "rtu" and not point.device_id:
                place = ("channels", name) if self.channels[name].device_id == 0 else ()
                raise wrong("0 is a broadcast, which no device answers", *place, "device_id")
        return self

    def points(self) -> dict[str, Point]:
        return {
            name: Point(
                self.device_id if each.device_id is None else each.device_id,
                each.table,
                each.address,
                each.type or "u16",
                each.word_order or self.word_order,
            )
            for name, each in self.channels.items()
        }

    def sampled_channels(self) -> Mapping[str, ChannelSettings]:
        return self.channels


class ModbusDriver(Driver[ModbusSettings]):
    """Polls keep to a grid of times, and each point of it is a sample or a gap."""

    settings_type = ModbusSettings

    def __init__(self, name: str, settings: ModbusSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self._master: Master | None = None
        self._reads = plan_reads(settings.points(), settings.max_hole, settings.max_registers)
        self._samples = RowSamples(context, dict.fromkeys(settings.channels, 1), settings.rate_hz)
        self._answered_s: dict[str, float] = {}
        self._reported_lost: dict[str, bool] = {}

    async def open(self) -> str:
        settings = self.settings
        self._master = await Master.open(settings, settings.protocol == "tcp", settings.timeout_s)
        answers = [(read, await self._master.ask(read)) for read in self._reads]
        for read, answer in answers:
            if isinstance(answer, Refusal) and answer.is_lasting:
                failure, names = _failure(read, answer), ", ".join(read.points)
                raise LinkError(
                    _(
                        "{port}: {failure}; check table and address of {channels}; addresses count from 0",
                        port=settings.port,
                        failure=failure,
                        channels=names,
                    )
                )
        failures = [_failure(read, answer) for read, answer in answers if not isinstance(answer, dict)]
        if len(failures) == len(answers):
            keys = "protocol" if "://" in settings.port else "baud, framing"
            raise LinkError(
                _(
                    "{port}: {failure}; check the cable, {keys} and device_id",
                    port=settings.port,
                    failure=failures[0],
                    keys=keys,
                )
            )
        return "; ".join([f"Modbus {settings.protocol.upper()} on {settings.port}", *map(str, failures)])

    async def acquire(self) -> NoReturn:
        assert self._master
        rate_hz, began_s, done, silent = self.settings.rate_hz, time.monotonic(), 0, 0
        self._samples.begin_stream()
        self._answered_s = dict.fromkeys(self.settings.channels, began_s)
        while silent < _SILENT_POLLS:
            due = max(done, math.ceil((time.monotonic() - began_s - min(_LATEST_S, 0.5 / rate_hz)) * rate_hz))
            await self._master.pause(began_s + due / rate_hz - time.monotonic())
            due = max(due, math.floor((time.monotonic() - began_s) * rate_hz))
            self._samples.arrived(due + 1 - done)
            for name in self.settings.channels:
                self._samples.skip(name, due - done, "the poll before took too long")
            answered = [self._take(read, await self._master.ask(read)) for read in self._reads]
            done, silent = due + 1, 0 if any(answered) else silent + 1
        raise LinkError(_("{port} gave no values in {polls} polls", port=self.settings.port, polls=_SILENT_POLLS))

    async def close(self) -> None:
        master, self._master = self._master, None
        if master:
            await master.close()

    def _take(self, read: Read, answer: Answer) -> bool:
        for name in read.points:
            if isinstance(answer, dict):
                self._samples.put(name, answer[name])
                self._answered_s[name] = time.monotonic()
                self._report(name, None)
            else:
                failure = _failure(read, answer)
                self._samples.skip(name, 1, failure.en)
                if time.monotonic() - self._answered_s[name] >= self.settings.lost_after_s:
                    self._report(name, failure)
        return isinstance(answer, dict)

    def _report(self, channel: str, failure: Text | None) -> None:
        """One module of a bus can fail while the others keep the device online."""
        if self._reported_lost.get(channel) != (lost := bool(failure)):
            self._reported_lost[channel] = lost
            if failure:
                words = _("No data from {channel}: {failure}.", channel=channel, failure=failure)
            else:
                words = _("{channel} is read again.", channel=channel)
            self.context.emit(Condition.saying(self.context.clock.now_ns(), "device_lost", channel, lost, words))


def _failure(read: Read, answer: Answer) -> Text:
    if answer:
        return _("{request} is refused: {refusal}", request=read, refusal=answer)
    return _("no answer for {request}", request=read)
