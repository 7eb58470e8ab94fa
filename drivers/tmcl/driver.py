"""A stepper-servo controller that speaks TMCL. Its axes are recorded as channels, and moved by the daemon's stand."""

import asyncio
import contextlib
import math
import secrets
import time
from dataclasses import dataclass
from typing import NoReturn, Protocol

import numpy as np

from ...core.translation import Text, _
from ...protocols.tmcl import HEARTBEAT, PROFILES, USER_BANK, VERSION_NUMBER, Op, Request
from ..base import Context, Driver
from ..rows import RowSamples
from ..transport.ports import LinkError
from .axis import Axis, Counts
from .bus import Bus
from .settings import TmclSettings

_POLLS_PER_POWER_STAGE_CHECK = 10
"""The flags of the power stages are read in only one of this many polls, which keeps the others short."""

_MARK_VARIABLE = 55
"""The user variable that holds our mark. It is high, and so the least likely to be used by a module's own program."""

_HIGHEST_MARK = 2**31 - 1
"""A user variable is a signed number of 32 bits. A mark is never 0, which is what a restart leaves there."""

_MODEL_SHIFT = 16
"""A module's version has the number of its model in the upper 16 bits."""


@dataclass(frozen=True)
class Poll:
    """What the axes reported in one round, after which the controller was found not to have restarted."""

    began_s: float
    """When the round began, by `time.monotonic`."""

    counts: dict[str, Counts]


class ControllerListener(Protocol):
    """Whoever must know at once when the controller reports a fault or has restarted. See `TmclDriver.subscribe`."""

    def on_controller_fault(self, reason: Text) -> None:
        """An axis has stalled, strayed from its encoder or met a limit switch, or its power stage has a fault."""

    def on_controller_restart(self) -> None:
        """The controller has restarted, and so counts positions from where its axes then stood."""


class TmclDriver(Driver[TmclSettings]):
    """Polls a controller's axes and records them as channels. The stand moves them through `axes`.

    Each connection begins by stopping the axes, and ends so too.
    """

    settings_type = TmclSettings

    def __init__(self, name: str, settings: TmclSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self.axes: dict[str, Axis] = {}
        """It is empty while the link is down, and a new dictionary for each connection."""
        self.mark: int | None = None
        """A random number that is kept in the controller's RAM, so that its loss shows a restart.

        Positions from two moments can be compared only if the mark was the same at both.
        """
        self.latest_poll: Poll | None = None
        self._listeners: list[ControllerListener] = []
        self._may_be_moving = False
        """Whether a motion may have begun since a connection last stopped the axes."""
        self._bus = Bus(settings)
        self._modules = sorted({axis.module for axis in settings.axes.values()})
        self._samples = RowSamples(context, dict.fromkeys(settings.sampled_channels(), 1), settings.rate_hz)

    def subscribe(self, listener: ControllerListener) -> None:
        """Has `listener` told of every fault and restart from now on. Call it before the first connection.

        The listener is called in the midst of the poll that found the event, before anything of it is recorded, so
        that it can stop a motion without waiting for the journal. It must not block or raise. Each event is told only
        once, so one that comes with no listener is lost.
        """
        self._listeners.append(listener)

    def resume(self, mark: int | None, may_be_moving: bool) -> None:
        """Takes what an earlier daemon knew of the controller. Call it before the first connection."""
        self.mark = mark
        self._may_be_moving = may_be_moving

    async def open(self) -> str:
        settings = self.settings
        self._bus = Bus(settings)
        await self._bus.open()
        for module in self._modules:
            version = await self._bus.ask(Request(module, Op.VERSION, VERSION_NUMBER))
            number = version >> _MODEL_SHIFT
            if number != PROFILES[settings.model].number:
                raise LinkError(
                    _(
                        "module {module} on {port} is a TMCM-{number}, not a {model}",
                        module=module,
                        port=settings.port,
                        number=number,
                        model=settings.model,
                    )
                )
        return f"{settings.model} on {settings.port}"

    async def check(self) -> str:
        found = [await self.open()]
        for axis in self._make_axes().values():
            if full_steps := await axis.check_resolution():
                found.append(f"the {axis.name}'s motor is taken to have {full_steps:g} full steps")
        return "; ".join(found)

    async def start(self) -> None:
        """Stops the axes, and offers them in `axes` once they have been polled."""
        axes = self._make_axes()
        for axis in axes.values():
            await axis.set_up(may_be_homing=self._may_be_moving)
        self._may_be_moving = False
        if not await self._is_marked():
            await self._leave_new_mark()
        await self._poll(axes)
        self.axes = axes

    async def arm(self) -> None:
        """Prepares for a motion. The controller must promise to stop its motors if this process falls silent."""
        await self._check_for_restart()
        for module in self._modules:
            await self._ensure_heartbeat(module)
        self._may_be_moving = True
        for axis in self.axes.values():
            await axis.prepare()

    async def acquire(self) -> NoReturn:
        """Polls on a fixed grid of times. A point of it that has been missed becomes a gap."""
        rate_hz = self.settings.rate_hz
        began_s = time.monotonic()
        self._samples.begin_stream()
        next_point = 0
        polls = 0
        while True:
            await asyncio.sleep(began_s + next_point / rate_hz - time.monotonic())
            point = max(next_point, math.floor((time.monotonic() - began_s) * rate_hz))
            missed = point - next_point
            self._samples.arrived(missed + 1)
            await self._poll(self.axes)
            self._record_counts(missed)
            if polls % _POLLS_PER_POWER_STAGE_CHECK == 0:
                for axis in self.axes.values():
                    self._report(await axis.driver_fault())
            next_point = point + 1
            polls += 1

    async def close(self) -> None:
        """Tells the axes to stop, and closes the link.

        It does so after a failed attempt to connect too. If only the replies are being lost, those attempts keep the
        heartbeat alive, so that the controller would not stop by itself.
        """
        axes = self.axes
        if not axes and self._may_be_moving:
            axes = self._make_axes()
        self.axes = {}
        self.latest_poll = None
        for axis in axes.values():
            with contextlib.suppress(LinkError):
                await axis.stop(attempts=1)
        await self._bus.close()

    def _make_axes(self) -> dict[str, Axis]:
        profile = PROFILES[self.settings.model]
        return {name: Axis(name, axis, profile, self._bus) for name, axis in self.settings.axes.items()}

    def _record_counts(self, missed_polls: int) -> None:
        """Emits a sample in each channel, after a gap for any polls that were missed."""
        for axis in self.axes.values():
            for quantity, count in axis.counts._asdict().items():
                channel = f"{axis.name}_{quantity}"
                self._samples.skip(channel, missed_polls, "the poll before took too long")
                self._samples.put(channel, np.array([count], float))

    async def _poll(self, axes: dict[str, Axis]) -> None:
        """Reads every axis, reports its faults, and sets `latest_poll`."""
        began_s = time.monotonic()
        for axis in axes.values():
            self._report(await axis.poll())
        poll = Poll(began_s, {name: axis.counts for name, axis in axes.items()})
        await self._check_for_restart()
        self.latest_poll = poll

    async def _check_for_restart(self) -> None:
        """Ends the connection after a restart, since the controller now counts from where it stood."""
        if not await self._is_marked():
            raise LinkError(_("the controller on {port} has restarted", port=self.settings.port))

    async def _is_marked(self) -> bool:
        """Whether every module still has our mark. Its loss is reported once."""
        for module in self._modules:
            found = await self._bus.ask(Request(module, Op.GET_GLOBAL, _MARK_VARIABLE, USER_BANK))
            if self.mark not in (None, found):
                self.mark = None
                self.latest_poll = None
                for listener in self._listeners:
                    listener.on_controller_restart()
        return self.mark is not None

    async def _leave_new_mark(self) -> None:
        mark = 1 + secrets.randbelow(_HIGHEST_MARK)
        for module in self._modules:
            await self._bus.ask(Request(module, Op.SET_GLOBAL, _MARK_VARIABLE, USER_BANK, mark))
        self.mark = mark

    async def _ensure_heartbeat(self, module: int) -> None:
        """Makes sure that a module has our heartbeat. It is written only if it differs, as that wears the EEPROM."""
        wanted_ms = self.settings.heartbeat_ms
        question = Request(module, Op.GET_GLOBAL, HEARTBEAT)
        if await self._bus.ask(question) == wanted_ms:
            return
        await self._bus.ask(Request(module, Op.SET_GLOBAL, HEARTBEAT, 0, wanted_ms))
        if await self._bus.ask(question) != wanted_ms:
            raise LinkError(
                _("the controller on {port} does not keep its heartbeat, so nothing may move", port=self.settings.port)
            )

    def _report(self, fault: Text | None) -> None:
        if fault:
            for listener in self._listeners:
                listener.on_controller_fault(fault)
