"""The one owner of the stand's motion, which takes it through the states of states.py.

A fault stops the stand from memory at once, is recorded afterwards, and latches.
"""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Awaitable, Callable, Coroutine, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from ...core.errors import InputError, OperationError
from ...core.records import Condition, Input, Record, Samples, StandEvent, TrialResult
from ...core.tasks import running
from ...core.translation import Text, _, capitalised, joined, text_of
from ...drivers.tmcl.axis import Axis
from ...drivers.tmcl.driver import RESTARTED, TmclDriver
from ..config.stand import StandSettings
from ..monitor.stand.memory import StandMemory
from ..status.cell import Status
from .guards import guard_motion, guard_release
from .motion_requests import Order, home_order, jog_order, run_order
from .motions import come_to_rest, halt, is_at
from .requests import StandRequest
from .sensors import Sensors
from .states import TRANSITIONS, State
from .supervision import FIRST_READINGS_S, Load, LoadSupervisor
from .unloading import back_off, return_to

_Command = Literal["jog", "home", "run", "unload"]

_SUPERVISION_S = 0.05
_JOURNAL_LAG_S = 3

_DAEMON_ENDED = _("the daemon ended while the stand was moving")
_UNLOADING_HALTED = _("a stop has halted the unloading")
_MOTION_STOPPED = _("the motion was stopped on its way")
_MOTION_ENDED = _("the motion has ended without taking it off")

log = logging.getLogger(__name__)


@dataclass
class _Motion:
    """One command, from its start until the stand is at rest again."""

    number: int
    command: _Command
    order: Order
    axes: Mapping[str, Axis]
    """Those of the connection in which it began. It never goes on in another."""
    stops: int = 0
    outcome: Literal["done", "stop", "fault"] | None = None
    failure: Text | None = None
    """The first reason for a fault while it lasted."""
    reduced: asyncio.Event = field(default_factory=asyncio.Event)
    task: asyncio.Task[None] | None = None
    work: asyncio.Task[None] | None = None
    """What moves the stand in the states WORKING and UNLOADING."""

    @property
    def is_unloading_halted(self) -> bool:
        """The first stop of any other motion is what asks for the unloading, so there it takes a second."""
        return self.stops >= (1 if self.command == "unload" else 2)


class Stand:
    """Obeys requests, watches each motion, and supervises the load between motions until `close`.

    `was_moving` says that the journal ends in the midst of a motion, and `memory` what was known of the stand then.
    """

    def __init__(
        self,
        driver: TmclDriver,
        live: Status,
        record: Callable[[Input], Awaitable[None]],
        was_moving: bool,
        memory: StandMemory,
    ) -> None:
        self._driver = driver
        self._live = live
        self._record = record
        self._emit = driver.context.emit
        self._now_ns = driver.context.clock.now_ns
        self._settings = live.config.stand or StandSettings()
        self._senses = Sensors(live.config, driver.context.clock)
        self._state = State.AT_REST
        self._motion: _Motion | None = None
        self._stops = 0
        self._is_closing = False
        self._memory = memory
        self._recorded_memory = asdict(memory)
        self._recorded_s = time.monotonic()
        open_alerts = {alert.kind: alert.words for alert in live.alerts.values()}
        self.fault = open_alerts.get("stand_fault")
        self._supervisor = LoadSupervisor(driver, self._senses, self._settings, memory, open_alerts.get("stand_loaded"))
        driver.resume(memory.controller_mark, was_moving)
        driver.on_fault = self._on_controller_fault
        driver.on_restart = self._on_controller_restart
        live.listeners.append(self._notice)
        if was_moving:
            self._supervisor.resume(_DAEMON_ENDED, is_still=False)
            self.trip(capitalised(_DAEMON_ENDED))
        self._supervision = asyncio.create_task(self._supervise())

    def take(self, record: Input) -> None:
        """Hears of each record as a driver makes it."""
        if isinstance(record, Samples) and (breach := self._senses.take(record)):
            is_releasing = self._is_moving and self._motion and self._motion.order.release
            if not is_releasing:
                self.trip(breach)

    def trip(self, reason: Text) -> None:
        """Ends the work, if there is any, and latches the fault."""
        if self._motion and self._is_moving:
            self._motion.failure = self._motion.failure or reason
        self._interrupt("fault")
        if self.fault:
            return
        sentences = [_("{reason}. The stand is stopped: mend the cause, then reset it.", reason=reason)]
        if self._driver.settings.press and not self._memory.is_free:
            sentences.append(_("Unless the press has gone back, the stand may still be loaded."))
        self.fault = joined(" ", sentences)
        self._announce("fault", reason=reason.en)
        self._emit(Condition.saying(self._now_ns(), "stand_fault", self._driver.name, True, self.fault))

    def status(self) -> dict[str, Any]:
        axes = self._driver.axes
        motion = self._motion
        problem = self._problem()
        return {
            "state": "fault" if self.fault else "moving" if self._is_moving else "idle" if axes else "offline",
            "phase": self._state.value,
            "fault": self.fault and self.fault.en,
            "problem": problem and problem.en,
            "messages": words.in_every_language() if (words := self.fault or problem) else None,
            "load": self._supervisor.status(),
            "remote_start": self._settings.remote_start,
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
                "outcome": None if self._is_moving else motion.outcome,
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
            case "jog" | "home" | "run" | "unload":
                await self._begin(request, request.command)
        return self.status()

    async def stop(self, by: str) -> None:
        """A second stop ends the unloading too. A first one does not, even if a fault began it."""
        self._announce("stop", by=by)
        self._stops += 1
        motion = self._motion
        if not motion or not self._is_moving:
            await halt(self._driver.axes)
            return
        motion.stops += 1
        self._interrupt("stop")
        if self._state is State.UNLOADING and motion.is_unloading_halted and motion.work:
            motion.work.cancel()

    async def close(self) -> None:
        """Ends a motion as a stop would, and says what load is left while that can still be recorded."""
        if self._state is State.CLOSED:
            return
        self._is_closing = True
        if self._interrupt("stop"):
            self._announce("stop", by="the daemon's end")
        if self._motion and self._motion.task:
            await asyncio.wait([self._motion.task])
        await self._supervisor.settle()
        self._supervision.cancel()
        await asyncio.wait([self._supervision])
        self._note_memory()
        self._enter(State.CLOSED)

    @property
    def _is_moving(self) -> bool:
        return self._state not in (State.AT_REST, State.CLOSED)

    def _enter(self, state: State) -> None:
        if state not in TRANSITIONS[self._state]:
            raise RuntimeError(f"the stand cannot go from {self._state} to {state}")
        self._state = state

    # At rest

    async def _supervise(self) -> None:
        # A daemon that runs for one command records what it has found with that command's motion, or at its end.
        noting_from_s = time.monotonic() + FIRST_READINGS_S
        while True:
            await asyncio.sleep(_SUPERVISION_S)
            self._supervisor.review()
            if self._state is not State.AT_REST:
                continue
            if time.monotonic() > noting_from_s:
                self._note_memory()
            if any(axis.speed_mm_s for axis in self._driver.axes.values()):
                await halt(self._driver.axes)  # the last stop was lost, and our polls keep the heartbeat alive

    async def _reset(self, by: str) -> None:
        if not self._is_moving:
            await self._supervisor.settle()  # or the cell would look fine for a moment, with the load on
        if self._is_moving:
            raise OperationError("the stand is still moving")
        if breach := self._senses.breach:
            raise OperationError(f"{breach}, so the fault stays. The press can always be unloaded or jogged back")
        if self.fault:
            self.fault = None
            words = _("The stand has been reset.")
            self._emit(Condition.saying(self._now_ns(), "stand_fault", self._driver.name, False, words))
            await self._record(StandEvent(self._now_ns(), "reset", {"by": by}))

    async def _begin(self, request: StandRequest, command: _Command) -> None:
        stops = self._stops if request.stops is None else request.stops
        if not self._is_moving:
            await self._supervisor.settle()  # which notes the place to unload to
        axes = self._driver.axes
        if self._is_moving:
            raise OperationError("the stand is busy; wait, or stop it")
        if self._is_closing:
            raise OperationError("the daemon is ending; give the command again")
        if not axes:
            raise OperationError("the controller is not connected; see `dopusk check`")
        if request.axis and request.axis not in axes:
            raise InputError(f"the stand has no {request.axis}")
        if stops != self._stops:
            raise OperationError("the stand was stopped")
        order = self._checked_order(request, axes)
        motion = _Motion(self._motion.number + 1 if self._motion else 1, command, order, axes)
        self._motion = motion
        self._enter(State.UNLOADING if command == "unload" else State.WORKING)
        self._supervisor.pause()
        event = self._first_event(request, motion)
        if order.release:
            self._emit(event)  # a failing journal must not keep the load on
        motion.work = asyncio.create_task(self._work(motion, event))
        motion.task = asyncio.create_task(self._see_through(motion))

    def _checked_order(self, request: StandRequest, axes: Mapping[str, Axis]) -> Order:
        match request.command:
            case "unload":
                return self._unload_order(axes)
            case "jog":
                order = jog_order(request, axes)
            case "home":
                order = home_order(request, axes)
            case _:
                order = run_order(request, axes, self._live.config, self._senses, self._announce)
        if not order.release and (reason := self.fault or self._problem()):
            raise OperationError(reason)
        load_n = self._senses.load_n
        if request.command != "jog" and "press" in axes and abs(load_n) >= self._settings.free_n:
            raise OperationError(f"the load is {load_n:.3g} N; unload, jog the press back, or tare the channel")
        return order

    def _unload_order(self, axes: Mapping[str, Axis]) -> Order:
        if "press" not in axes:
            raise InputError("the stand has no press")
        if self._supervisor.load is Load.UNKNOWN and self._memory.free_steps is None:
            raise OperationError(
                "the load cannot be read, and it is not known where the press stands free; "
                "mend the load sensor, or watch the stand and use `dopusk stand jog press --by -MM`"
            )
        is_needed = self._supervisor.load is not Load.OFF
        return Order(lambda: self._unload(axes["press"], until_seen_off=True), moves_press=is_needed, release=True)

    def _first_event(self, request: StandRequest, motion: _Motion) -> StandEvent:
        """Forgets what the motion is about to change, and gives the event that says so to the next start."""
        order = motion.order
        self._memory.is_displaced = True
        if order.moves_press:
            self._supervisor.press_moves()
            if motion.command == "home":
                self._memory.free_steps = None
        detail = request.model_dump(mode="json", exclude={"action", "command", "stops"}, exclude_none=True)
        if order.progress:
            detail |= {"duration_s": order.progress.duration_s, "trial": request.trial}
        return self._event_with_memory(motion.command, detail)

    # In motion

    async def _work(self, motion: _Motion, event: StandEvent) -> None:
        order = motion.order
        if motion.command == "unload":
            await order.work()
            return
        if not order.release:
            await self._record(event)
        if motion.outcome:  # before Python 3.12, wait_for swallows a cancellation that comes with its result
            return
        await self._driver.arm()
        async with running([self._guard(motion)]):
            await order.work()

    def _guard(self, motion: _Motion) -> Coroutine[None, None, None]:
        if motion.order.release:
            return guard_release(self._senses, self._settings)
        return guard_motion(self._driver, motion.axes, motion.command != "home", self._problem)

    async def _see_through(self, motion: _Motion) -> None:
        """Whatever becomes of the work, this takes the stand back to rest."""
        await self._stop_after_work(motion)
        is_still = False
        if not self._must_unload(motion):
            is_still = await self._come_to_rest(motion)
            if not motion.order.release:
                await self._senses.next_load()  # the last of a jog may have made an overload that is still on its way
        if self.fault and not motion.order.release:
            motion.outcome = "fault"
        if self._must_unload(motion):
            self._enter(State.UNLOADING)
            motion.work = asyncio.create_task(self._unload(motion.axes["press"], until_seen_off=False))
            await self._stop_after_work(motion)
            is_still = await self._come_to_rest(motion)
        self._enter(State.WEIGHING)
        try:
            await self._weigh_and_record(motion, is_still)
        finally:
            self._enter(State.AT_REST)

    async def _stop_after_work(self, motion: _Motion) -> None:
        assert motion.work
        await asyncio.wait([motion.work])
        self._enter(State.STOPPING)
        if motion.work.cancelled():
            motion.outcome = motion.outcome or "stop"
        elif error := motion.work.exception():
            self._fail(motion, error)
        motion.outcome = motion.outcome or "done"
        await halt(motion.axes)

    async def _come_to_rest(self, motion: _Motion) -> bool:
        """Gives whether every axis was seen to stand still."""
        try:
            for axis in motion.axes.values():
                await come_to_rest(axis)
        except Exception as error:  # even after a bug, the load must still be weighed
            self._fail(motion, error)
            await halt(motion.axes)
            return False
        return True

    def _fail(self, motion: _Motion, error: BaseException) -> None:
        if not isinstance(error, OperationError):
            log.error("the stand's motion failed", exc_info=error)
        motion.outcome = "fault"
        self.trip(capitalised(text_of(error)))

    def _must_unload(self, motion: _Motion) -> bool:
        is_cut_short = bool(self.fault) or (motion.command == "run" and motion.outcome != "done")
        return is_cut_short and "press" in motion.axes and not (motion.order.release or motion.is_unloading_halted)

    async def _unload(self, press: Axis, until_seen_off: bool) -> None:
        """Goes to the free place, or by the sensor if there is none. `until_seen_off` goes on past that place."""
        if self._supervisor.load is Load.OFF:
            return
        self._supervisor.press_moves()
        free_steps = self._memory.free_steps
        if free_steps is None:
            await back_off(self._driver, press, self._senses, self._settings, lowest_mm=-math.inf)
            return
        await return_to(self._driver, press, free_steps * press.settings.mm_per_step)
        if until_seen_off and self._senses.load_since() is not None:
            lowest_mm = (press.settings.travel_mm or (-math.inf, math.inf))[0]
            await back_off(self._driver, press, self._senses, self._settings, lowest_mm)

    async def _weigh_and_record(self, motion: _Motion, is_still: bool) -> None:
        if is_still:
            screws = [axis for axis in motion.axes.values() if axis.settings.travel_mm]
            self._memory.is_displaced = not all(is_at(axis, 0) for axis in screws)
        is_asked_for = motion.command == "jog" and motion.order.moves_press and motion.outcome == "done"
        self._supervisor.resume(self._cause_of_load(motion), is_still, is_asked_for)
        await self._supervisor.settle()
        with contextlib.suppress(OperationError, TimeoutError):  # a failing journal has its own alert
            await self._record(self._event_with_memory("rest", {"outcome": motion.outcome}))
            if motion.command == "run" and motion.outcome == "done":
                async with asyncio.timeout(_JOURNAL_LAG_S):
                    await motion.reduced.wait()

    def _cause_of_load(self, motion: _Motion) -> Text:
        """Why a load would be on after this motion."""
        if motion.outcome == "done":
            return _MOTION_ENDED
        if motion.is_unloading_halted and (motion.command != "jog" or motion.outcome == "fault"):
            return _UNLOADING_HALTED
        if reason := motion.failure:
            return _("a fault has ended the motion ({reason})", reason=reason)
        return _DAEMON_ENDED if self._is_closing else _MOTION_STOPPED

    def _interrupt(self, outcome: Literal["stop", "fault"]) -> bool:
        """Ends the work of a jog, a homing or a program. Gives whether there was any."""
        motion = self._motion
        if self._state is not State.WORKING or not motion or not motion.work or motion.outcome:
            return False
        motion.outcome = outcome
        motion.work.cancel()
        return True

    # What the stand hears and says

    def _on_controller_fault(self, reason: Text) -> None:
        self._memory.may_have_slipped = True
        self.trip(reason)

    def _on_controller_restart(self) -> None:
        """A stand that is switched on where it was left, at 0, has lost nothing and needs no reset."""
        if self._memory.is_displaced or self._motion:
            self.trip(RESTARTED)
        self._memory.free_steps = None
        self._memory.is_displaced = False
        self._note_memory()

    def _problem(self) -> Text | None:
        if not self._driver.axes:
            return _("The controller is not connected")
        if self._live.journal_fault or time.monotonic() - self._recorded_s > _JOURNAL_LAG_S:
            return _("The journal is not being written")
        return self._senses.problem()

    def _notice(self, records: Sequence[Record]) -> None:
        if records:
            self._recorded_s = time.monotonic()
        if self._motion and any(isinstance(record, TrialResult) for record in records):
            self._motion.reduced.set()

    def _announce(self, event: Any, **detail: object) -> None:
        self._emit(StandEvent(self._now_ns(), event, detail))

    def _note_memory(self) -> None:
        """Records what is known of the stand, if that has changed."""
        if self._known() != self._recorded_memory:
            self._emit(self._event_with_memory("noted", {}))

    def _event_with_memory(self, event: Any, detail: dict[str, Any]) -> StandEvent:
        self._recorded_memory = self._known()
        return StandEvent(self._now_ns(), event, {**detail, "memory": self._recorded_memory})

    def _known(self) -> dict[str, Any]:
        return {**vars(self._memory), "controller_mark": self._driver.mark}


def _describe(axis: Axis) -> dict[str, Any]:
    return {
        "position_mm": axis.position_mm,
        "speed_mm_s": axis.speed_mm_s,
        "encoder_mm": axis.counts.encoder * axis.settings.mm_per_step,
        "switch": [None, "lower", "upper", "both"][axis.counts.switches],
    }
