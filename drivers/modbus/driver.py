"""The driver of I/O modules and meters that are polled over Modbus RTU or TCP. It only ever reads."""

import math
import time
from typing import NoReturn

from ...core.records import Condition
from ...core.translation import Text, _
from ...protocols.modbus import Read, Refusal, plan_reads
from ..base import Context, Driver
from ..rows import RowSamples
from ..transport.ports import LinkError
from .master import Answer, Master
from .settings import ModbusSettings

_MOST_SILENT_POLLS = 3
"""After this many polls in a row with no value at all, the link is made anew. A single lost poll is only a gap."""

_MOST_LATE_S = 0.2
"""A poll that would begin later than this, or than half a period, is left out, since its time would be untrue."""


class ModbusDriver(Driver[ModbusSettings]):
    """Polls every channel on a fixed grid of times. Each point of that grid becomes a sample or a gap."""

    settings_type = ModbusSettings

    def __init__(self, name: str, settings: ModbusSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self._master: Master | None = None
        self._reads = plan_reads(settings.points(), settings.max_hole, settings.max_registers)
        self._samples = RowSamples(context, dict.fromkeys(settings.channels, 1), settings.rate_hz)
        self._answered_s: dict[str, float] = {}
        """When each channel last gave a value."""
        self._reported_lost: dict[str, bool] = {}
        """What was last recorded of each channel: that it is lost, or that it is read."""

    async def open(self) -> str:
        """Makes every request once. It fails if the config asks for what the device lacks, or if none succeeds."""
        settings = self.settings
        self._master = await Master.open(settings, settings.protocol == "tcp", settings.timeout_s)
        answers = [await self._master.ask(read) for read in self._reads]
        failures = []
        for read, answer in zip(self._reads, answers, strict=True):
            if isinstance(answer, Refusal) and answer.is_lasting:
                raise self._wrong_address(read, answer)
            if not isinstance(answer, dict):
                failures.append(_describe_failure(read, answer))
        if len(failures) == len(self._reads):
            raise self._unreachable(failures[0])
        found = f"Modbus {settings.protocol.upper()} on {settings.port}"
        return "; ".join([found, *(failure.en for failure in failures)])

    async def acquire(self) -> NoReturn:
        assert self._master
        began_s = time.monotonic()
        self._samples.begin_stream()
        self._answered_s = dict.fromkeys(self.settings.channels, began_s)
        next_poll = 0
        silent_polls = 0
        while silent_polls < _MOST_SILENT_POLLS:
            poll = await self._wait_for_poll(self._master, began_s, next_poll)
            missed = poll - next_poll
            self._samples.arrived(missed + 1)
            for name in self.settings.channels:
                self._samples.skip(name, missed, "the poll before took too long")
            has_values = await self._poll(self._master)
            silent_polls = 0 if has_values else silent_polls + 1
            next_poll = poll + 1
        raise LinkError(_("{port} gave no values in {polls} polls", port=self.settings.port, polls=_MOST_SILENT_POLLS))

    async def close(self) -> None:
        master = self._master
        self._master = None
        if master:
            await master.close()

    async def _wait_for_poll(self, master: Master, began_s: float, next_poll: int) -> int:
        """Waits for the first point of the grid, from `next_poll` on, that can still be met, and returns its number."""
        rate_hz = self.settings.rate_hz
        tolerance_s = min(_MOST_LATE_S, 0.5 / rate_hz)
        first_in_time = math.ceil((time.monotonic() - began_s - tolerance_s) * rate_hz)
        poll = max(next_poll, first_in_time)
        await master.pause(began_s + poll / rate_hz - time.monotonic())
        reached = math.floor((time.monotonic() - began_s) * rate_hz)  # the pause itself may have overrun
        return max(poll, reached)

    async def _poll(self, master: Master) -> bool:
        """Records a sample or a gap in every channel, and returns whether there was any sample."""
        has_values = False
        for read in self._reads:
            answer = await master.ask(read)
            if isinstance(answer, dict):
                has_values = True
                for name in read.points:
                    self._samples.put(name, answer[name])
                    self._answered_s[name] = time.monotonic()
                    self._report(name, None)
            else:
                self._record_failure(read, _describe_failure(read, answer))
        return has_values

    def _record_failure(self, read: Read, failure: Text) -> None:
        for name in read.points:
            self._samples.skip(name, 1, failure.en)
            if time.monotonic() - self._answered_s[name] >= self.settings.lost_after_s:
                self._report(name, failure)

    def _report(self, channel: str, failure: Text | None) -> None:
        """Raises or clears `device_lost` for one channel, since one module of a bus can fail while others answer."""
        is_lost = failure is not None
        if self._reported_lost.get(channel) == is_lost:
            return
        self._reported_lost[channel] = is_lost
        if is_lost:
            text = _("No data from {channel}: {failure}.", channel=channel, failure=failure)
        else:
            text = _("{channel} is read again.", channel=channel)
        self.context.emit(Condition.saying(self.context.clock.now_ns(), "device_lost", channel, is_lost, text))

    def _wrong_address(self, read: Read, refusal: Refusal) -> LinkError:
        return LinkError(
            _(
                "{port}: {failure}; check table and address of {channels}; addresses count from 0",
                port=self.settings.port,
                failure=_describe_failure(read, refusal),
                channels=", ".join(read.points),
            )
        )

    def _unreachable(self, failure: Text) -> LinkError:
        port = self.settings.port
        keys = "protocol" if "://" in port else "baud, framing"
        return LinkError(
            _("{port}: {failure}; check the cable, {keys} and device_id", port=port, failure=failure, keys=keys)
        )


def _describe_failure(read: Read, answer: Answer) -> Text:
    if answer:
        return _("{request} is refused: {refusal}", request=read, refusal=answer)
    return _("no answer for {request}", request=read)
