"""One motor of a TMCL controller, in millimetres. It is kept within its limits of speed and travel."""

import asyncio
import math
from typing import NamedTuple

from ...core.translation import Text, _
from ...protocols import tmcl
from ...protocols.tmcl import Handshake, Op, Parameter, Profile, Request, wrapped
from ..transport.ports import LinkError
from .bus import ATTEMPTS, Bus
from .settings import AxisSettings

LOWER_SWITCH = 1
"""The bit in `Counts.switches` of the limit switch at the lower end."""

UPPER_SWITCH = 2
"""The bit of the one at the upper end."""

_HANDSHAKE_S = 10
"""How long a module may take over one step of closing its loop, before that counts as failed."""

_LOOK_S = 0.05
"""The time between two questions to a module that is waited for. It trades delay against traffic on the line."""

_READ_BACK_TOLERANCE = 0.02
"""A module may round a ramp to its own units, so one that reads back within this share counts as set."""

_HOMING_SPEED_SHARE = 0.25
"""Without `home_speed_mm_s`, the search for the reference point goes at this share of the highest speed."""

_SWITCH_SPEED_DIVISOR = 4
"""The last approach to the switch is this many times slower again, so that it finds the point more exactly."""

_COMMON_FULL_STEPS = 200
"""The full steps in a turn of a 1.8° motor."""

_USUAL_FULL_STEPS = (_COMMON_FULL_STEPS, 400)
"""Those of 1.8° and 0.9° motors."""

_USUAL_STEPS_PER_REV = {_COMMON_FULL_STEPS * 2**power for power in range(tmcl.FINEST_RESOLUTION + 1)}
"""The microsteps in a turn of a 1.8° motor, at each resolution."""


class Counts(NamedTuple):
    """What an axis last reported. Each field is recorded as the channel `<axis>_<field>`."""

    position: float = 0
    """In microsteps. It goes on counting where the controller's 32 bits wrap round."""

    speed: float = 0
    """In microsteps a second."""

    encoder: float = 0
    """The position by the encoder, counted likewise."""

    switches: int = 0
    """The sum of `LOWER_SWITCH` and `UPPER_SWITCH`, of those that are pressed."""


class Axis:
    """One motor, for the length of one connection to its controller."""

    def __init__(self, name: str, settings: AxisSettings, profile: Profile, bus: Bus) -> None:
        self.name = name
        self.settings = settings
        self.counts = Counts()
        self.is_homing = False
        self._profile = profile
        self._bus = bus
        self._step_mm = settings.mm_per_step
        self._speed_unit = 1.0
        """The microsteps a second in one of the module's units of speed."""
        self._acceleration_unit = 1.0
        """Likewise for its unit of acceleration."""
        self._standing_orders: dict[Op, Request] = {}
        """What the module has confirmed since the last `stop` or `prepare`, and so need not be told again.

        The highest speed is under `Op.SET_AXIS`, and the order to move, rotate or rest is under `Op.MOVE`.
        """

    @property
    def position_mm(self) -> float:
        return self.counts.position * self._step_mm

    @property
    def speed_mm_s(self) -> float:
        return self.counts.speed * self._step_mm

    @property
    def encoder_mm(self) -> float:
        return self.counts.encoder * self._step_mm

    # Setting up

    async def set_up(self, may_be_homing: bool) -> None:
        """Stops the motor and learns its units. Moves nothing."""
        self.is_homing = may_be_homing
        await self.stop()
        if not self._profile.divisors:
            return
        pulse, ramp = [await self._get(parameter) for parameter in self._profile.divisors]
        self._speed_unit, self._acceleration_unit = tmcl.internal_units(pulse, ramp)
        highest_speed = self._speed(self.settings.max_speed_mm_s)
        if max(highest_speed, self._acceleration()) > tmcl.MOST_INTERNAL_UNITS:
            raise LinkError(
                _(
                    "the {axis}'s speed or acceleration needs smaller divisors than {pulse}, {ramp}",
                    axis=self.name,
                    pulse=pulse,
                    ramp=ramp,
                )
            )

    async def prepare(self) -> None:
        """Checks and sets the module's parameters, before each motion. Closing the loop may turn the motor a little."""
        self._standing_orders = {}
        await self.check_resolution()
        if self._profile.has_unit_mode:
            await self._set_and_verify(Parameter.UNIT_MODE, tmcl.MICROSTEP_UNITS)
        await self._set_and_verify(Parameter.ACCELERATION, self._acceleration())
        if self._profile.has_deceleration:
            await self._set_and_verify(Parameter.DECELERATION, self._acceleration())
        if self.settings.closed_loop:
            for handshake in self._profile.closed_loop:
                await self._complete(handshake)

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

    async def _complete(self, handshake: Handshake) -> None:
        """Takes one step of closing the encoder loop, unless the module has already taken it."""
        if await self._get(handshake.watch) == handshake.ready:
            return
        await self._set(handshake.start, 1)
        for _look in range(round(_HANDSHAKE_S / _LOOK_S)):
            if await self._get(handshake.watch) == handshake.ready:
                return
            await asyncio.sleep(_LOOK_S)
        raise LinkError(
            _(
                "the {axis}'s loop does not close: parameter {parameter} never became {ready}",
                axis=self.name,
                parameter=handshake.watch,
                ready=handshake.ready,
            )
        )

    # Reading

    async def locate(self) -> float:
        """Reads the position, and returns it in millimetres."""
        position = _unwrapped(await self._get(Parameter.POSITION), self.counts.position)
        self.counts = self.counts._replace(position=position)
        return self.position_mm

    async def poll(self) -> Text | None:
        """Reads all of `counts`, and returns any new fault. The controller forgets a fault once it has been read."""
        await self.locate()
        encoder = _unwrapped(await self._get(Parameter.ENCODER), self.counts.encoder)
        lost_before = self._bus.lost_replies
        stop_cause = await self._get(Parameter.STOP_CAUSE)
        may_have_missed_cause = self._bus.lost_replies > lost_before
        speed = await self._get(Parameter.SPEED) * self._speed_unit
        switches = self.counts.switches
        if switches or not speed:  # a switch stops the motor by itself, so one that runs cannot have met one
            switches = await self._read_switches()
        newly_pressed = switches & ~self.counts.switches
        has_run_onto_switch = newly_pressed and self._standing_orders and not self.is_homing
        self.counts = Counts(self.counts.position, speed, encoder, switches)

        if stop_cause:
            return self._describe_stop(stop_cause)
        if may_have_missed_cause and not speed and await self._is_held_up():
            return _("The {axis} has stopped, and the reply with the cause was lost", axis=self.name)
        if has_run_onto_switch:
            return _("The {axis} has run onto a limit switch", axis=self.name)
        return None

    async def driver_fault(self) -> Text | None:
        """Reads the flags of the power stage, if the config says which of them are faults, and returns any fault."""
        mask = self.settings.driver_faults
        if not mask:
            return None
        flags = await self._get(Parameter.DRIVER_FAULTS) & mask
        if not flags:
            return None
        return _("The {axis}'s power stage reports the fault flags {flags:#x}", axis=self.name, flags=flags)

    async def _read_switches(self) -> int:
        left = await self._get(Parameter.LEFT_SWITCH)
        right = await self._get(Parameter.RIGHT_SWITCH)
        lower, upper = (right, left) if self.settings.reverse else (left, right)
        switches = 0
        if lower:
            switches |= LOWER_SWITCH
        if upper:
            switches |= UPPER_SWITCH
        return switches

    def _describe_stop(self, cause: int) -> Text:
        if cause == tmcl.STALL:
            return _("The {axis} has stalled", axis=self.name)
        if cause == tmcl.DEVIATION:
            return _("The {axis} has strayed from its encoder", axis=self.name)
        return _("The {axis} has stopped with cause {cause}", axis=self.name, cause=cause)

    async def _is_held_up(self) -> bool:
        """Whether it stays where it is against its order. A speed of 0 alone may be that of a start or a reversal."""
        before_mm = self.position_mm
        order = self._standing_orders.get(Op.MOVE)
        await asyncio.sleep(_LOOK_S)
        if not order or await self.locate() != before_mm:
            return False
        if order.op == Op.MOVE:
            steps_to_go = wrapped(order.value - round(self.counts.position))
            return abs(steps_to_go) > 1
        return order.value != 0  # the speed of a rotation

    # Moving

    async def run(self, speed_mm_s: float) -> None:
        """Moves at this speed, whose sign is the direction.

        An axis with ends is sent to one of them, so that the controller itself keeps it within its travel.
        """
        if not self.settings.travel_mm:
            await self._rotate(speed_mm_s)
        elif speed_mm_s:
            limits = self.settings.limits_mm
            end_mm = limits.highest if speed_mm_s > 0 else limits.lowest
            await self.move_to(end_mm, abs(speed_mm_s))
        else:
            await self.rest()

    async def move_to(self, position_mm: float, speed_mm_s: float = math.inf, past_travel: bool = False) -> None:
        """Starts a move to this position, or to the nearest one within the travel. It does not wait for the arrival.

        `past_travel` is for unloading: after a restart of the controller, `travel_mm` counts from the wrong place.
        """
        if not past_travel:
            limits = self.settings.limits_mm
            position_mm = min(max(position_mm, limits.lowest), limits.highest)
        await self._order(Op.SET_AXIS, Parameter.MAX_SPEED, self._speed(speed_mm_s))
        await self._order(Op.MOVE, tmcl.ABSOLUTE, round(position_mm / self._step_mm))

    async def rest(self) -> None:
        """Stops as a part of a motion. Unlike `stop`, it sends nothing if the axis has been told so already."""
        await self._order(Op.STOP)

    async def stop(self, attempts: int = ATTEMPTS) -> None:
        """Tells the motor to stop, and ends a homing. It does not wait for the braking."""
        self._standing_orders = {}
        await self._bus.ask(self._request(Op.STOP), attempts)
        if self.is_homing:
            await self._bus.ask(self._request(Op.HOME, tmcl.HOME_STOP), attempts)
            self.is_homing = False

    async def home(self) -> None:
        """Has the module search for its reference point, which becomes 0, and waits until it has found that."""
        speed = self._speed(self.settings.home_speed_mm_s or _HOMING_SPEED_SHARE * self.settings.max_speed_mm_s)
        if self.settings.home_mode is not None:
            await self._set(Parameter.HOME_MODE, self.settings.home_mode)
        await self._set(Parameter.HOME_SPEED, speed)
        await self._set(Parameter.HOME_SWITCH_SPEED, max(speed // _SWITCH_SPEED_DIVISOR, 1))
        self.is_homing = True
        await self._bus.ask(self._request(Op.HOME, tmcl.HOME_START))
        while await self._bus.ask(self._request(Op.HOME, tmcl.HOME_STATUS)):  # noqa: ASYNC110 - it can only be asked
            await asyncio.sleep(_LOOK_S)
        self.is_homing = False
        self.counts = self.counts._replace(position=0, encoder=0)

    async def _rotate(self, speed_mm_s: float) -> None:
        speed = self._speed(abs(speed_mm_s)) if speed_mm_s else 0
        signed_speed = round(math.copysign(speed, speed_mm_s * self._step_mm))
        self._standing_orders.pop(Op.SET_AXIS, None)  # some models keep the speed of rotation as their highest
        await self._order(Op.ROTATE_RIGHT, 0, signed_speed)

    # Requests

    async def _order(self, op: Op, kind: int = 0, value: int = 0) -> None:
        """Sends a highest speed or an order to move, unless it is the same as the last of its sort."""
        request = self._request(op, kind, value)
        sort = Op.SET_AXIS if op == Op.SET_AXIS else Op.MOVE
        if self._standing_orders.get(sort) == request:
            return
        self._standing_orders.pop(sort, None)  # until the reply comes, it is not known which one the module has
        await self._bus.ask(request)
        self._standing_orders[sort] = request

    def _speed(self, mm_s: float) -> int:
        """A speed in the module's units: at most the axis's highest, and at least 1."""
        steps_per_s = min(mm_s, self.settings.max_speed_mm_s) / abs(self._step_mm)
        return max(math.floor(steps_per_s / self._speed_unit), 1)

    def _acceleration(self) -> int:
        """The axis's acceleration in the module's units, and at least 1."""
        steps_per_s2 = self.settings.acceleration_mm_s2 / abs(self._step_mm)
        return max(round(steps_per_s2 / self._acceleration_unit), 1)

    def _request(self, op: Op, kind: int = 0, value: int = 0) -> Request:
        return Request(self.settings.module, op, kind, self.settings.motor, value)

    async def _get(self, parameter: int) -> int:
        return await self._bus.ask(self._request(Op.GET_AXIS, parameter))

    async def _set(self, parameter: int, value: int) -> None:
        await self._bus.ask(self._request(Op.SET_AXIS, parameter, value))

    async def _set_and_verify(self, parameter: int, value: int) -> None:
        """Sets a parameter, and raises unless it reads back as set."""
        await self._set(parameter, value)
        found = await self._get(parameter)
        if not math.isclose(found, value, rel_tol=_READ_BACK_TOLERANCE):
            raise LinkError(
                _(
                    "the {axis}'s parameter {parameter} was set to {value} and reads {found}; check model",
                    axis=self.name,
                    parameter=parameter,
                    value=value,
                    found=found,
                )
            )


def _unwrapped(counter: int, before: float) -> float:
    """The count nearest to `before` that a 32-bit counter with this reading can stand for."""
    return before + wrapped(counter - round(before))
