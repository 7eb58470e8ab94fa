"""The one owner of the stand's motion. A fault stops it from memory at once, is recorded afterwards, and latches."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from ...drivers.tmcl import TmclDriver
from ...drivers.tmcl_axis import Axis
from ...protocols.errors import InputError, OperationError
from ...protocols.languages import Words, comma, words_of
from ...protocols.records import Condition, Input, Record, Samples, StandEvent, TrialResult
from ..live import Live
from ..monitor.stand import StandMemory
from ..tasks import running
from .motions import come_to_rest, go_to
from .orders import Order, home_order, jog_order, run_order
from .requests import StandRequest
from .senses import Senses
from .settings import StandSettings

_GUARD_S = 0.01
_JOURNAL_LAG_S = 3
_OVERSPEED, _OVERTRAVEL = 1.1, 0.01

log = logging.getLogger(__name__)


@dataclass
class _Motion:
    number: int
    command: Literal["jog", "home", "run"]
    order: Order
    stops: int = 0
    outcome: Literal["done", "stop", "fault"] | None = None
    reduced: asyncio.Event = field(default_factory=asyncio.Event)
    task: asyncio.Task[None] | None = None
    work: asyncio.Future[None] | None = None

    @property
    def is_on(self) -> bool:
        return bool(self.task and not self.task.done())


class Stand:
    """`was_moving` says that the journal ends in the midst of a motion."""

    def __init__(
        self,
        driver: TmclDriver,
        live: Live,
        record: Callable[[Input], Awaitable[None]],
        was_moving: bool,
        memory: StandMemory,
    ) -> None:
        self._driver, self._live, self._record = driver, live, record
        self._emit, self._now_ns = driver.context.emit, driver.context.clock.now_ns
        self._settings = live.config.stand or StandSettings()
        self._senses = Senses(live.config, driver.context.clock)
        self._motion: _Motion | None = None
        self._stops = 0
        self._free_mm: float | None = None
        self._recorded_s = time.monotonic()
        self.fault = next((alert.words for alert in live.alerts.values() if alert.kind == "stand_fault"), None)
        driver.on_fault = self.trip
        live.listeners.append(self._notice)
        if was_moving:
            self.trip(
                Words(
                    "The daemon ended while the stand was moving, and it may still be loaded",
                    "Служба завершилась во время движения, стенд может оставаться под нагрузкой",
                )
            )

    def take(self, record: Input) -> None:
        """Hears of each record as a driver makes it."""
        if isinstance(record, Samples) and (breach := self._senses.take(record)):
            motion = self._motion
            if not (motion and motion.is_on and motion.order.release):
                self.trip(breach)

    def trip(self, reason: Words) -> None:
        self._interrupt("fault")
        if not self.fault:
            self.fault = Words(
                f"{reason}. The stand is stopped: mend the cause, then reset it.",
                f"{reason.ru}. Стенд остановлен: устраните причину и выполните сброс.",
            )
            self._announce("fault", reason=reason.en)
            self._emit(Condition(self._now_ns(), "stand_fault", self._driver.name, True, *self.fault))

    def status(self) -> dict[str, Any]:
        axes, motion = self._driver.axes, self._motion
        is_moving, problem = bool(motion and motion.is_on), self._problem()
        return {
            "state": "fault" if self.fault else "moving" if is_moving else "idle" if axes else "offline",
            "fault": self.fault and self.fault.en,
            "problem": problem and problem.en,
            "messages": words._asdict() if (words := self.fault or problem) else None,
            "stops": self._stops,
            "axes": {name: _describe(axis) for name, axis in axes.items()},
            "sensors": {
                name: sense.value if math.isfinite(sense.value) else None for name, sense in self._senses.latest.items()
            },
            "result": self._live.view(self._live.trials[-1]) if motion and motion.reduced.is_set() else None,
            "motion": motion
            and {
                "number": motion.number,
                "command": motion.command,
                "outcome": None if is_moving else motion.outcome,
                **(vars(motion.order.progress) if motion.order.progress else {}),
            },
        }

    async def obey(self, request: StandRequest, remote: bool) -> dict[str, Any]:
        if remote and not (request.is_harmless or self._settings.remote_start):
            raise InputError(f"{request.command} is not allowed over the network without stand.remote_start")
        match request.command:
            case "trials":
                return {"trials": [self._live.view(each) for each in self._live.trials]}
            case "stop":
                await self.stop(request.by)
            case "reset":
                await self._reset(request.by)
            case "jog" | "home" | "run":
                await self._begin(request, request.command)
        return self.status()

    async def stop(self, by: str) -> None:
        """A second stop ends the unloading too. A first one does not, even if a fault began it."""
        self._announce("stop", by=by)
        self._stops += 1
        if (motion := self._motion) and motion.work and motion.is_on:
            motion.stops += 1
            if self._interrupt("stop") or motion.stops == 1:
                return
            motion.work.cancel()
        await _halt(self._driver.axes)

    async def close(self) -> None:
        if self._motion and self._motion.task and self._motion.is_on:
            if self._interrupt("stop"):
                self._announce("stop", by="the daemon's end")
            await asyncio.wait([self._motion.task])

    async def _reset(self, by: str) -> None:
        if self._motion and self._motion.is_on:
            raise OperationError("the stand is still moving")
        if breach := self._senses.breach:
            raise OperationError(f"{breach}, so the fault stays. The press can always be jogged back")
        if self.fault:
            self.fault = None
            words = Words("The stand has been reset.", "Авария стенда сброшена.")
            self._emit(Condition(self._now_ns(), "stand_fault", self._driver.name, False, *words))
            await self._record(StandEvent(self._now_ns(), "reset", {"by": by}))

    async def _begin(self, request: StandRequest, command: Literal["jog", "home", "run"]) -> None:
        axes, last = self._driver.axes, self._motion
        if last and last.is_on:
            raise OperationError("the stand is busy; wait, or stop it")
        if not axes:
            raise OperationError("the controller is not connected; see `dopusk check`")
        if request.axis and request.axis not in axes:
            raise InputError(f"the stand has no {request.axis}")
        if request.stops not in (None, self._stops):
            raise OperationError("the stand was stopped")
        if command == "run":
            order = run_order(request, axes, self._live.config, self._senses, self._announce)
        else:
            order = (jog_order if command == "jog" else home_order)(request, axes)
        if not order.release and (reason := self.fault or self._problem()):
            raise OperationError(reason)
        if "press" in axes:
            self._note_free_place(command, axes["press"])
        detail = request.model_dump(mode="json", exclude={"action", "command", "stops"}, exclude_none=True)
        detail |= {"duration_s": order.progress.duration_s, "trial": request.trial} if order.progress else {}
        motion = self._motion = _Motion(last.number + 1 if last else 1, command, order)
        motion.work = asyncio.ensure_future(self._work(motion, StandEvent(self._now_ns(), command, detail), axes))
        motion.task = asyncio.create_task(self._see_through(motion, axes))

    def _note_free_place(self, command: str, press: Axis) -> None:
        """Only a jog may begin under load."""
        load_n, free_n = self._senses.load_n, self._settings.free_n
        if command != "jog" and abs(load_n) >= free_n:
            raise OperationError(f"the load is {load_n:.3g} N; jog the press back, or tare the channel")
        if command == "home":
            self._free_mm = None
        elif not self._senses.problem() and load_n < free_n:
            self._free_mm = press.position_mm

    async def _work(self, motion: _Motion, event: StandEvent, axes: Mapping[str, Axis]) -> None:
        release = motion.order.release
        self._emit(event) if release else await self._record(event)
        if motion.outcome:  # before Python 3.12, wait_for swallows a cancellation that comes with its result
            return
        await self._driver.arm()
        async with running([self._guard_release() if release else self._guard(axes, motion.command != "home")]):
            await motion.order.work()

    async def _see_through(self, motion: _Motion, axes: Mapping[str, Axis]) -> None:
        """Whatever becomes of the work, the axes are stopped after it."""
        is_done = await self._succeeds(motion)
        motion.outcome = motion.outcome or ("done" if is_done else "fault")
        await _halt(axes)
        motion.work = asyncio.ensure_future(self._wind_down(motion, axes))
        await self._succeeds(motion)
        await _halt(axes)
        with contextlib.suppress(OperationError, TimeoutError):  # a failing journal has its own alert
            await self._record(StandEvent(self._now_ns(), "rest", {"outcome": motion.outcome}))
            if motion.command == "run" and motion.outcome == "done":
                async with asyncio.timeout(_JOURNAL_LAG_S):
                    await motion.reduced.wait()

    async def _succeeds(self, motion: _Motion) -> bool:
        assert motion.work
        await asyncio.wait([motion.work])
        if not motion.work.cancelled() and (error := motion.work.exception()):
            if not isinstance(error, OperationError):
                log.error("the stand's motion failed", exc_info=error)
            motion.outcome = "fault"
            self.trip(Words(*(text[:1].upper() + text[1:] for text in words_of(error))))
        return not (motion.work.cancelled() or motion.work.exception())

    async def _wind_down(self, motion: _Motion, axes: Mapping[str, Axis]) -> None:
        press = axes.get("press")
        if not self._must_unload(motion):
            await _come_to_rest(axes)
            await self._senses.next_load()  # the last of a jog may have made an overload that is still on its way
        if self.fault and not motion.order.release:
            motion.outcome = "fault"
        if self._must_unload(motion):
            if press and self._free_mm is not None and await press.locate() > self._free_mm:
                await self._driver.arm()
                await go_to(press, self._free_mm)
            await _come_to_rest(axes)

    def _must_unload(self, motion: _Motion) -> bool:
        is_cut_short = bool(self.fault) or (motion.command == "run" and motion.outcome != "done")
        return is_cut_short and not motion.order.release and motion.stops < 2

    def _interrupt(self, outcome: Literal["stop", "fault"]) -> bool:
        if not (motion := self._motion) or not motion.work or not motion.is_on or motion.outcome:
            return False
        motion.outcome = outcome
        motion.work.cancel()
        return True

    async def _guard(self, axes: Mapping[str, Axis], knows_travel: bool) -> None:
        inside = [axis for axis in axes.values() if knows_travel and not _is_outside(axis)]
        while True:
            if self._driver.axes is not axes:
                raise OperationError(
                    Words(
                        "The link to the controller was lost, and the stand may still be loaded",
                        "Связь с контроллером потеряна, стенд может оставаться под нагрузкой",
                    )
                )
            for axis in axes.values():
                _check_limits(axis, axis in inside)
            if problem := self._problem():
                raise OperationError(problem)
            looked_s = time.monotonic()
            await asyncio.sleep(_GUARD_S)
            if time.monotonic() - looked_s > self._driver.settings.heartbeat_ms / 1000:
                raise OperationError(
                    Words(
                        "The daemon was held up for longer than heartbeat_ms",
                        "Задержка в работе службы превысила heartbeat_ms",
                    )
                )

    async def _guard_release(self) -> None:
        most_n = max(self._settings.max_load_n or 0, abs(self._senses.load_n) + self._settings.free_n)
        while True:
            if (load_n := abs(self._senses.load_n)) > most_n:
                raise OperationError(
                    Words(
                        f"The load grows to {load_n:.4g} N as the press goes back; check its reverse",
                        f"При отводе оси press нагрузка растёт до {comma(load_n, '.4g')} Н; проверьте её ключ reverse",
                    )
                )
            await asyncio.sleep(_GUARD_S)

    def _problem(self) -> Words | None:
        if not self._driver.axes:
            return Words("The controller is not connected", "Контроллер не подключён")
        if self._live.journal_fault or time.monotonic() - self._recorded_s > _JOURNAL_LAG_S:
            return Words("The journal is not being written", "Запись в журнал не ведётся")
        return self._senses.problem()

    def _notice(self, records: Sequence[Record]) -> None:
        if records:
            self._recorded_s = time.monotonic()
        if self._motion and any(isinstance(record, TrialResult) for record in records):
            self._motion.reduced.set()

    def _announce(self, event: Any, **detail: object) -> None:
        self._emit(StandEvent(self._now_ns(), event, detail))


async def _halt(axes: Mapping[str, Axis]) -> None:
    """The press first. If the link is gone, the heartbeat does it."""
    for name in sorted(axes):
        with contextlib.suppress(OperationError):
            await axes[name].stop()


async def _come_to_rest(axes: Mapping[str, Axis]) -> None:
    for axis in axes.values():
        await come_to_rest(axis)


def _check_limits(axis: Axis, was_inside: bool) -> None:
    if abs(axis.speed_mm_s) > _OVERSPEED * axis.settings.max_speed_mm_s:
        raise OperationError(
            Words(
                f"The {axis.name} runs at {axis.speed_mm_s:.4g} mm/s, over its limit",
                f"Скорость оси {axis.name} выше допустимой: {comma(axis.speed_mm_s, '.4g')} мм/с",
            )
        )
    if was_inside and _is_outside(axis):
        raise OperationError(
            Words(
                f"The {axis.name} is at {axis.position_mm:.4g} mm, out of its travel",
                f"Ось {axis.name} вышла за пределы хода: {comma(axis.position_mm, '.4g')} мм",
            )
        )


def _is_outside(axis: Axis) -> bool:
    lowest, highest = axis.settings.travel_mm or (-math.inf, math.inf)
    return max(lowest - axis.position_mm, axis.position_mm - highest) > _OVERTRAVEL * (highest - lowest)


def _describe(axis: Axis) -> dict[str, Any]:
    return {
        "position_mm": axis.position_mm,
        "speed_mm_s": axis.speed_mm_s,
        "encoder_mm": axis.counts.encoder * axis.settings.mm_per_step,
        "switch": [None, "lower", "upper", "both"][axis.counts.switches],
    }
