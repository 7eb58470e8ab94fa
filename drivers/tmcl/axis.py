"""One motor of a TMCL controller, in millimetres. It is kept within its limits of speed and travel."""

import asyncio
import math
from typing import NamedTuple

from ...core.translation import Text, _
from ...protocols import tmcl
from ...protocols.tmcl import Op, Parameter, Profile, Request, wrapped
from ..transport.link import LinkError
from .bus import Bus
from .settings import AxisSettings

_HANDSHAKE_S, _LOOK_S = 10, 0.05
_ROUNDING = 0.02
"""A module may round a ramp to its own units, so one that reads back within this share counts as set."""
_USUAL_FULL_STEPS = 200, 400
"""Those of 1.8° and 0.9° motors."""
_USUAL_STEPS_PER_REV = {_USUAL_FULL_STEPS[0] * 2**power for power in range(tmcl.FINEST_RESOLUTION + 1)}


class Counts(NamedTuple):
    """In microsteps, unwrapped. `switches` is 1 at the lower end and 2 at the upper."""

    position: float = 0
    speed: float = 0
    encoder: float = 0
    switches: int = 0


class Axis:
    def __init__(self, name: str, settings: AxisSettings, profile: Profile, bus: Bus) -> None:
        self.name, self.settings, self.counts = name, settings, Counts()
        self.is_homing = False
        self._profile, self._bus, self._step_mm = profile, bus, settings.mm_per_step
        self._speed_unit = self._acceleration_unit = 1.0
        self._sent: dict[int, Request] = {}

    @property
    def position_mm(self) -> float:
        return self.counts.position * self._step_mm

    @property
    def speed_mm_s(self) -> float:
        return self.counts.speed * self._step_mm

    async def set_up(self, may_be_homing: bool) -> None:
        """Stops the motor and learns its units. Moves nothing."""
        self.is_homing = may_be_homing
        await self.stop()
        if divisors := self._profile.divisors:
            pulse, ramp = [await self._get(each) for each in divisors]
            self._speed_unit, self._acceleration_unit = tmcl.internal_units(pulse, ramp)
            if max(self._speed(self.settings.max_speed_mm_s), self._acceleration()) > tmcl.MOST_INTERNAL_UNITS:
                raise LinkError(
                    _(
                        "the {axis}'s speed or acceleration needs smaller divisors than {pulse}, {ramp}",
                        axis=self.name,
                        pulse=pulse,
                        ramp=ramp,
                    )
                )

    async def prepare(self) -> None:
        """Before each motion. Closing the loop may turn the motor by a few steps."""
        self._sent = {}
        await self.check_resolution()
        if self._profile.has_unit_mode:
            await self._ensure(Parameter.UNIT_MODE, tmcl.MICROSTEP_UNITS)
        await self._ensure(Parameter.ACCELERATION, self._acceleration())
        if self._profile.has_deceleration:
            await self._ensure(Parameter.DECELERATION, self._acceleration())
        for start, watch, ready in self._profile.closed_loop if self.settings.closed_loop else ():
            if await self._get(watch) != ready:
                await self._set(start, 1)
                for _attempt in range(round(_HANDSHAKE_S / _LOOK_S)):
                    if await self._get(watch) == ready:
                        break
                    await asyncio.sleep(_LOOK_S)
                else:
                    raise LinkError(
                        _(
                            "the {axis}'s loop does not close: parameter {parameter} never became {ready}",
                            axis=self.name,
                            parameter=watch,
                            ready=ready,
                        )
                    )

    async def check_resolution(self) -> float | None:
        """Gives the full steps a turn that follow from the module's resolution, if the model tells it.

        It raises if they cannot be right. Without `full_steps_per_rev`, an unusual `steps_per_rev` is believed, since
        it may be that of a rare motor or have a gearbox folded into it.
        """
        if not self._profile.has_resolution:
            return None
        microsteps = 2 ** await self._get(Parameter.MICROSTEP_RESOLUTION)
        steps = self.settings.steps_per_rev
        full_steps = steps / microsteps
        if self.settings.full_steps_per_rev:
            is_right = math.isclose(full_steps, self.settings.full_steps_per_rev)
        else:
            is_right = full_steps in _USUAL_FULL_STEPS or steps not in _USUAL_STEPS_PER_REV
        if not is_right:
            raise LinkError(
                _(
                    "the {axis}'s module is set to {microsteps} microsteps, so steps_per_rev = {steps:g} means "
                    "{full_steps:g} full steps a turn; correct one of them, or give that as full_steps_per_rev",
                    axis=self.name,
                    microsteps=microsteps,
                    steps=steps,
                    full_steps=full_steps,
                )
            )
        return full_steps

    async def locate(self) -> float:
        position = _unwrapped(await self._get(Parameter.POSITION), self.counts.position)
        self.counts = self.counts._replace(position=position)
        return self.position_mm

    async def poll(self) -> Text | None:
        """Gives a fault, which the controller forgets once it has been read."""
        await self.locate()
        encoder = _unwrapped(await self._get(Parameter.ENCODER), self.counts.encoder)
        lost_before = self._bus.lost_replies
        cause = await self._get(Parameter.STOP_CAUSE)
        may_be_missed = self._bus.lost_replies > lost_before
        speed, switches = await self._get(Parameter.SPEED) * self._speed_unit, self.counts.switches
        if switches or not speed:  # a switch stops the motor by itself
            ends = [await self._get(each) for each in (Parameter.LEFT_SWITCH, Parameter.RIGHT_SWITCH)]
            lower, upper = reversed(ends) if self.settings.reverse else ends
            switches = bool(lower) + 2 * bool(upper)
        is_new = switches & ~self.counts.switches and self._sent and not self.is_homing
        self.counts = Counts(self.counts.position, speed, encoder, switches)
        if cause == tmcl.STALL:
            return _("The {axis} has stalled", axis=self.name)
        if cause == tmcl.DEVIATION:
            return _("The {axis} has strayed from its encoder", axis=self.name)
        if cause:
            return _("The {axis} has stopped with cause {cause}", axis=self.name, cause=cause)
        if may_be_missed and not speed and await self._is_held_up():
            return _("The {axis} has stopped, and the reply with the cause was lost", axis=self.name)
        if is_new:
            return _("The {axis} has run onto a limit switch", axis=self.name)
        return None

    async def driver_fault(self) -> Text | None:
        mask = self.settings.driver_faults
        flags = mask and await self._get(Parameter.DRIVER_FAULTS) & mask
        if not flags:
            return None
        return _("The {axis}'s power stage reports the fault flags {flags:#x}", axis=self.name, flags=flags)

    async def run(self, speed_mm_s: float) -> None:
        """An axis with ends is sent to one of them, so that the controller itself keeps it within its travel."""
        if travel := self.settings.travel_mm:
            await (self.move_to(travel[speed_mm_s > 0], abs(speed_mm_s)) if speed_mm_s else self.rest())
        else:
            speed = self._speed(abs(speed_mm_s)) if speed_mm_s else 0
            self._sent.pop(Op.SET_AXIS, None)  # some models keep the speed of rotation as their highest
            await self._order(Op.ROTATE_RIGHT, 0, round(math.copysign(speed, speed_mm_s * self._step_mm)))

    async def move_to(self, position_mm: float, speed_mm_s: float = math.inf, past_travel: bool = False) -> None:
        """`past_travel` is for unloading: after a restart, `travel_mm` counts from the wrong place."""
        lowest, highest = self.settings.travel_mm or (-math.inf, math.inf)
        if past_travel:
            lowest, highest = -math.inf, math.inf
        await self._order(Op.SET_AXIS, Parameter.MAX_SPEED, self._speed(speed_mm_s))
        await self._order(Op.MOVE, tmcl.ABSOLUTE, round(min(max(position_mm, lowest), highest) / self._step_mm))

    async def rest(self) -> None:
        await self._order(Op.STOP)

    async def stop(self, attempts: int = 3) -> None:
        self._sent = {}
        await self._bus.ask(self._request(Op.STOP), attempts)
        if self.is_homing:
            await self._bus.ask(self._request(Op.HOME, tmcl.HOME_STOP), attempts)
            self.is_homing = False

    async def home(self) -> None:
        speed = self._speed(self.settings.home_speed_mm_s or self.settings.max_speed_mm_s / 4)
        if self.settings.home_mode is not None:
            await self._set(Parameter.HOME_MODE, self.settings.home_mode)
        await self._set(Parameter.HOME_SPEED, speed)
        await self._set(Parameter.HOME_SWITCH_SPEED, max(speed // 4, 1))
        self.is_homing = True
        await self._bus.ask(self._request(Op.HOME, tmcl.HOME_START))
        while await self._bus.ask(self._request(Op.HOME, tmcl.HOME_STATUS)):  # noqa: ASYNC110 - it can only be asked
            await asyncio.sleep(_LOOK_S)
        self.is_homing, self.counts = False, self.counts._replace(position=0, encoder=0)

    async def _is_held_up(self) -> bool:
        """Whether it stays where it is against its order. A speed of 0 alone may be that of a start or a reversal."""
        before_mm, last = self.position_mm, self._sent.get(Op.MOVE)
        await asyncio.sleep(_LOOK_S)
        if not last or await self.locate() != before_mm:
            return False
        return abs(wrapped(last.value - round(self.counts.position))) > 1 if last.op == Op.MOVE else bool(last.value)

    async def _order(self, op: Op, kind: int = 0, value: int = 0) -> None:
        """Sent only if it differs from the last setting, or from the last order to move."""
        request, slot = self._request(op, kind, value), Op.SET_AXIS if op == Op.SET_AXIS else Op.MOVE
        if self._sent.get(slot) != request:
            self._sent.pop(slot, None)
            await self._bus.ask(request)
            self._sent[slot] = request

    def _speed(self, mm_s: float) -> int:
        return max(math.floor(min(mm_s, self.settings.max_speed_mm_s) / abs(self._step_mm) / self._speed_unit), 1)

    def _acceleration(self) -> int:
        return max(round(self.settings.acceleration_mm_s2 / abs(self._step_mm) / self._acceleration_unit), 1)

    def _request(self, op: Op, kind: int = 0, value: int = 0) -> Request:
        return Request(self.settings.module, op, kind, self.settings.motor, value)

    async def _get(self, parameter: int) -> int:
        return await self._bus.ask(self._request(Op.GET_AXIS, parameter))

    async def _ensure(self, parameter: int, value: int) -> None:
        """Sets a parameter, and reads it back."""
        await self._set(parameter, value)
        found = await self._get(parameter)
        if not math.isclose(found, value, rel_tol=_ROUNDING):
            raise LinkError(
                _(
                    "the {axis}'s parameter {parameter} was set to {value} and reads {found}; check model",
                    axis=self.name,
                    parameter=parameter,
                    value=value,
                    found=found,
                )
            )

    async def _set(self, parameter: int, value: int) -> None:
        await self._bus.ask(self._request(Op.SET_AXIS, parameter, value))


def _unwrapped(counter: int, before: float) -> float:
    return before + wrapped(counter - round(before))
