"""A stepper-servo controller that speaks TMCL. Its axes are recorded as channels, and moved by the daemon's stand."""

import asyncio
import contextlib
import itertools
import math
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ...core.translation import Text, _
from ...protocols.tmcl import HEARTBEAT, PROFILES, USER_BANK, VERSION_NUMBER, Op, Request
from ..base import Context, Driver
from ..rows import RowSamples
from ..transport.link import LinkError
from .axis import Axis, Counts
from .bus import Bus
from .settings import TmclSettings

_SLOW_POLLS = 10
_MARK_VARIABLE = 55
"""The user variable that holds our mark. It is high, and so the least likely to be used by a module's own program."""

RESTARTED = _("The controller has restarted and has lost its position")


@dataclass(frozen=True)
class Poll:
    """What the axes reported in one round, after which the controller was found not to have restarted."""

    began_s: float
    counts: dict[str, Counts]


class TmclDriver(Driver[TmclSettings]):
    """`axes` is empty while the link is down. Each connection begins by stopping them, and so does its end.

    A restart of the controller is noticed by `mark`, a random number that is kept in its RAM. Positions from two
    moments can be compared only if the mark was the same at both.
    """

    settings_type = TmclSettings

    def __init__(self, name: str, settings: TmclSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self.axes: dict[str, Axis] = {}
        self.on_fault: Callable[[Text], None] = lambda reason: None
        self.on_restart: Callable[[], None] = lambda: self.on_fault(RESTARTED)
        self.mark: int | None = None
        self.latest_poll: Poll | None = None
        self._may_be_moving = False
        self._bus = Bus(settings)
        self._modules = sorted({axis.module for axis in settings.axes.values()})
        self._samples = RowSamples(context, dict.fromkeys(settings.sampled_channels(), 1), settings.rate_hz)

    def resume(self, mark: int | None, may_be_moving: bool) -> None:
        """Takes what an earlier daemon knew of the controller. Call it before the first connection."""
        self.mark = mark
        self._may_be_moving = may_be_moving

    async def open(self) -> str:
        settings, self._bus = self.settings, Bus(self.settings)
        await self._bus.open()
        for module in self._modules:
            number = await self._bus.ask(Request(module, Op.VERSION, VERSION_NUMBER)) >> 16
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
        axes = self._make_axes()
        for axis in axes.values():
            await axis.set_up(may_be_homing=self._may_be_moving)
        self._may_be_moving = False
        if not await self._is_marked():
            mark = 1 + secrets.randbelow(2**31 - 1)
            for module in self._modules:
                await self._bus.ask(Request(module, Op.SET_GLOBAL, _MARK_VARIABLE, USER_BANK, mark))
            self.mark = mark
        await self._poll(axes)
        self.axes = axes

    async def arm(self) -> None:
        """Before any motion: the controller must promise to stop its motors when this process falls silent."""
        await self._check_for_restart()
        for module in self._modules:
            await self._ensure_heartbeat(module)
        self._may_be_moving = True
        for axis in self.axes.values():
            await axis.prepare()

    async def acquire(self) -> NoReturn:
        rate_hz, began_s, done = self.settings.rate_hz, time.monotonic(), 0
        self._samples.begin_stream()
        polls = itertools.cycle(range(_SLOW_POLLS))
        while True:
            await asyncio.sleep(began_s + done / rate_hz - time.monotonic())
            due = max(done, math.floor((time.monotonic() - began_s) * rate_hz))
            self._samples.arrived(due + 1 - done)
            await self._poll(self.axes)
            for axis in self.axes.values():
                for quantity, count in axis.counts._asdict().items():
                    self._samples.skip(f"{axis.name}_{quantity}", due - done, "the poll before took too long")
                    self._samples.put(f"{axis.name}_{quantity}", np.array([count], float))
            done = due + 1
            if not next(polls):
                for axis in self.axes.values():
                    self._report(await axis.driver_fault())

    async def close(self) -> None:
        """If only the replies are being lost, new attempts to connect would keep the heartbeat alive. So: stop."""
        axes = self.axes or (self._make_axes() if self._may_be_moving else {})
        self.axes = {}
        self.latest_poll = None
        for axis in axes.values():
            with contextlib.suppress(LinkError):
                await axis.stop(attempts=1)
        await self._bus.close()

    def _make_axes(self) -> dict[str, Axis]:
        profile = PROFILES[self.settings.model]
        return {name: Axis(name, each, profile, self._bus) for name, each in self.settings.axes.items()}

    async def _poll(self, axes: dict[str, Axis]) -> None:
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
                self.on_restart()
        return self.mark is not None

    async def _ensure_heartbeat(self, module: int) -> None:
        """It is written only if it differs, since each write wears the module's EEPROM."""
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
            self.on_fault(fault)
