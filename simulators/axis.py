"""One axis of a simulated TMCL controller: its parameters, its counters, and the commands that move its motor."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..protocols import tmcl
from ..protocols.tmcl import Parameter, Status, wrapped
from .motor import Motor

# The values of `Parameter.HOME_MODE`. A sample that turns has no lower switch, and passes the start once a turn.
HOME_AT_LOWER_SWITCH = 1
HOME_AT_START = 7

_HANDSHAKE_S = 0.05
"""How long a step of closing the loop takes. A host that does not wait for it finds it unfinished."""
_LARGEST_VALUE = 2**31 - 1

# What one unit is worth in unit mode 0. They are those of a ramp generator that is clocked at 16 MHz.
_INTERNAL_SPEED_UNIT = 16e6 / 2**24
_INTERNAL_ACCELERATION_UNIT = 16e6**2 / 2**41

_DEFAULT_RATES = {
    Parameter.MAX_SPEED: 204_800,
    Parameter.ACCELERATION: 512_000,
    Parameter.HOME_SPEED: 204_800,
    Parameter.HOME_SWITCH_SPEED: 20_480,
}
"""In microsteps and seconds."""
_DEFAULT_INTERNAL_RATES = {
    Parameter.MAX_SPEED: 1000,
    Parameter.ACCELERATION: 1000,
    Parameter.HOME_SPEED: 1000,
    Parameter.HOME_SWITCH_SPEED: 100,
}
"""For a model that has divisors, in its internal units."""


class RefusedError(Exception):
    """The controller answers a request with this status, and does not carry it out."""

    def __init__(self, status: Status) -> None:
        self.status = status


def checked(value: int, allowed: range | tuple[int, ...]) -> int:
    """Returns the value if it is allowed, and otherwise refuses the request."""
    if value not in allowed:
        raise RefusedError(Status.WRONG_VALUE)
    return value


@dataclass(frozen=True)
class _Setting:
    """An axis parameter that keeps whatever is written to it."""

    default: int
    allowed: range | tuple[int, ...]


@dataclass(slots=True)
class _Units:
    """What one unit of the host's speed, and one of its acceleration, is in the motor's microsteps and seconds."""

    speed: float
    acceleration: float


def _highest_rate(profile: tmcl.Profile) -> int:
    """The highest speed or acceleration that a model accepts."""
    return tmcl.MOST_INTERNAL_UNITS if profile.divisors else _LARGEST_VALUE


def _settings_of(profile: tmcl.Profile) -> dict[int, _Setting]:
    """Lists a model's settings by their parameters' numbers."""
    settings: dict[int, _Setting] = {
        Parameter.RUN_CURRENT: _Setting(default=128, allowed=range(256)),
        Parameter.STANDBY_CURRENT: _Setting(default=8, allowed=range(256)),
        Parameter.HOME_MODE: _Setting(default=HOME_AT_START, allowed=(HOME_AT_LOWER_SWITCH, HOME_AT_START)),
        Parameter.ALLOWED_DEVIATION: _Setting(default=0, allowed=range(_LARGEST_VALUE + 1)),
    }
    default_rates = _DEFAULT_INTERNAL_RATES if profile.divisors else _DEFAULT_RATES
    for number, rate in default_rates.items():
        settings[number] = _Setting(default=rate, allowed=range(1, _highest_rate(profile) + 1))
    for handshake in profile.closed_loop:
        settings[handshake.start] = _Setting(default=0, allowed=range(2))
    if profile.divisors:
        settings[profile.divisors.pulse] = _Setting(default=3, allowed=range(14))
        settings[profile.divisors.ramp] = _Setting(default=7, allowed=range(14))
    if profile.has_deceleration:
        settings[Parameter.DECELERATION] = settings[Parameter.ACCELERATION]
    if profile.has_resolution:
        finest = tmcl.FINEST_RESOLUTION
        settings[Parameter.MICROSTEP_RESOLUTION] = _Setting(default=finest, allowed=range(finest + 1))
    if profile.has_unit_mode:
        settings[Parameter.UNIT_MODE] = _Setting(default=tmcl.MICROSTEP_UNITS, allowed=range(2))
    return settings


class Axis:
    """What the firmware knows of one motor since the power came on.

    The motor counts in the finest microsteps, and the host in those of the resolution that is set.
    """

    def __init__(self, motor: Motor, profile: tmcl.Profile, saved: Mapping[int, int], steps_per_turn: int) -> None:
        """Powers the axis on, with the `saved` parameters in place of their defaults.

        `steps_per_turn` is how often a motor with no ends passes the start.
        """
        self._motor = motor
        self._profile = profile
        self._steps_per_turn = steps_per_turn
        self._settings = _settings_of(profile)
        self._values = {number: saved.get(number, setting.default) for number, setting in self._settings.items()}
        self._written_s: dict[int, float] = {}
        """When each setting was last written."""
        self._is_homing = False
        self._counter_offset = 0
        self._encoder_offset = 0
        self._checked_lost_steps = 0
        """The motor's lost steps when the deviation was last checked."""
        motor.halt()
        motor.stop_cause = 0
        motor.driver_faults = 0
        self._zero_counters()

    def run(self, seconds: float) -> None:
        """Lets time pass, with the motor's ramp as the parameters now have it."""
        motor = self._motor
        units = self._units()
        speed_parameter = Parameter.HOME_SPEED if self._is_homing else Parameter.MAX_SPEED
        motor.max_speed = units.speed * self._values[speed_parameter]
        motor.acceleration = units.acceleration * self._values[Parameter.ACCELERATION]
        if self._profile.has_deceleration:
            motor.deceleration = units.acceleration * self._values[Parameter.DECELERATION]
        motor.run(seconds)

        if self._is_homing and motor.arrived:
            self._zero_counters()
            self._is_homing = False
        if motor.target is None:  # a stall takes the target away
            self._is_homing = False
        if motor.lost_steps != self._checked_lost_steps:
            self._check_deviation()

    def rotate(self, speed: int) -> None:
        highest = _highest_rate(self._profile)
        self._motor.rotate(checked(speed, range(-highest, highest + 1)) * self._units().speed)
        self._is_homing = False

    def move(self, kind: int, value: int) -> None:
        """Starts a move. A relative one counts from the last move's target, or from here after any other command."""
        steps = value * self._step_size()
        if kind == tmcl.ABSOLUTE:
            self._motor.move_to(round(self._motor.position) + wrapped(steps - self._counter()))
        elif kind == tmcl.RELATIVE:
            self._motor.move_to(self._goal() + steps)
        else:
            raise RefusedError(Status.WRONG_TYPE)
        self._is_homing = False

    def home(self, kind: int) -> int:
        """Starts, stops or reports on the search for the home position. Returns the reply's value."""
        if kind == tmcl.HOME_STATUS:
            return int(self._is_homing)
        if kind == tmcl.HOME_START:
            self._motor.move_to(self._home_position())
            self._is_homing = True
        elif kind == tmcl.HOME_STOP:
            if self._is_homing:
                self.rotate(0)
        else:
            raise RefusedError(Status.WRONG_TYPE)
        return 0

    def write(self, number: int, value: int, now_s: float) -> None:
        """Sets an axis parameter."""
        match number:
            case Parameter.TARGET:
                self.move(tmcl.ABSOLUTE, value)
            case Parameter.TARGET_SPEED:
                self.rotate(value)
            case Parameter.POSITION:
                self._counter_offset += value * self._step_size() - self._counter()
            case Parameter.ENCODER:
                self._encoder_offset += value * self._step_size() - self._encoder()
            case _ if number in self._settings:
                self._values[number] = checked(value, self._settings[number].allowed)
                self._written_s[number] = now_s
            case _:
                raise RefusedError(Status.WRONG_TYPE)

    def read(self, number: int, now_s: float) -> int:
        """Gets an axis parameter. Reading the cause of a stop clears it."""
        motor = self._motor
        if number == Parameter.STOP_CAUSE:
            cause = motor.stop_cause
            motor.stop_cause = 0
            return cause
        lower_end, upper_end = motor.ends
        step_size = self._step_size()
        speed_unit = self._units().speed
        steps_to_go = self._goal() - round(motor.position)
        readings: dict[int, float] = {
            **self._values,
            **self._handshake_readings(now_s),
            Parameter.TARGET: (self._counter() + steps_to_go) / step_size,
            Parameter.POSITION: self._counter() / step_size,
            Parameter.TARGET_SPEED: motor.target_speed / speed_unit,
            Parameter.SPEED: motor.speed / speed_unit,
            Parameter.ARRIVED: motor.arrived,
            Parameter.RIGHT_SWITCH: motor.position >= upper_end,
            Parameter.LEFT_SWITCH: motor.position <= lower_end,
            Parameter.DRIVER_FAULTS: motor.driver_faults,
            Parameter.ENCODER: self._encoder() / step_size,
        }
        if number not in readings:
            raise RefusedError(Status.WRONG_TYPE)
        return round(readings[number])

    def _check_deviation(self) -> None:
        """Flags a counter that is further from the encoder than is allowed. An allowance of 0 turns the check off."""
        self._checked_lost_steps = self._motor.lost_steps
        deviation = abs(wrapped(self._counter() - self._encoder()))
        if 0 < self._values[Parameter.ALLOWED_DEVIATION] < deviation:
            self._motor.stop_cause |= tmcl.DEVIATION

    def _home_position(self) -> float:
        lower_end, _ = self._motor.ends
        if self._values[Parameter.HOME_MODE] != HOME_AT_START:
            return lower_end
        if math.isinf(lower_end):  # the nearest whole turn
            return round(self._motor.position / self._steps_per_turn) * self._steps_per_turn
        return 0

    def _handshake_readings(self, now_s: float) -> dict[int, int]:
        """What the watched parameters of the closed loop read. Each step takes a moment, and needs those before it."""
        readings = {}
        is_done = True
        for step in self._profile.closed_loop:
            is_started = self._values[step.start] == 1
            is_done = is_done and is_started and now_s >= self._written_s[step.start] + _HANDSHAKE_S
            readings[step.watch] = step.ready if is_done else self._values.get(step.watch, 0)
        return readings

    def _units(self) -> _Units:
        if divisors := self._profile.divisors:
            speed, acceleration = tmcl.internal_units(self._values[divisors.pulse], self._values[divisors.ramp])
        elif self._values.get(Parameter.UNIT_MODE) == 0:
            speed = _INTERNAL_SPEED_UNIT
            acceleration = _INTERNAL_ACCELERATION_UNIT
        else:
            speed = 1.0
            acceleration = 1.0
        step_size = self._step_size()
        return _Units(speed * step_size, acceleration * step_size)

    def _step_size(self) -> int:
        """How many of the motor's microsteps make one of the host's."""
        resolution = self._values.get(Parameter.MICROSTEP_RESOLUTION, tmcl.FINEST_RESOLUTION)
        return 2 ** (tmcl.FINEST_RESOLUTION - resolution)

    def _goal(self) -> int:
        """The target of the motor's move or, if it is making none, its present position."""
        if self._is_homing or self._motor.target is None:
            return round(self._motor.position)
        return round(self._motor.target)

    def _counter(self) -> int:
        """The position that the controller believes in. It includes the steps that the shaft has not made."""
        return round(self._motor.position) + self._motor.lost_steps + self._counter_offset

    def _encoder(self) -> int:
        """The position that the encoder on the shaft shows."""
        return round(self._motor.position) + self._encoder_offset

    def _zero_counters(self) -> None:
        self._counter_offset = -round(self._motor.position)
        self._encoder_offset = self._counter_offset
        self._motor.lost_steps = 0
        self._checked_lost_steps = 0
