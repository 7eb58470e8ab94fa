"""The test stand's TMCL controller. Motor 0 slides the sample, and motor 1 presses on it through a spring."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from threading import RLock
from typing import Literal

from ..core.errors import InputError, suggest
from ..protocols import tmcl
from ..protocols.tmcl import Op, Parameter, Reply, Request, Status, wrapped
from .motor import Motor
from .port import Epoch

STEPS_PER_REV = 51_200
SLIDE_LEAD_MM, SLIDE_END_MM = 10, 250
TURNING_GEAR = 10
PRESS_LEAD_MM, PRESS_GEAR, PRESS_END_MM = 2, 10, 5
SLIDE_STEPS_PER_MM = STEPS_PER_REV / SLIDE_LEAD_MM
PRESS_STEPS_PER_MM = STEPS_PER_REV * PRESS_GEAR / PRESS_LEAD_MM
CONTACT_MM, SPRING_N_MM, STALL_N = 0.2, 250, 800

HOME_AT_LOWER_SWITCH, HOME_AT_START = 1, 7
"""The values of parameter 193. A sample that turns has no lower switch, and passes the start once a turn."""

_HOST = 2
_SILENCE_S = 0.02
_HANDSHAKE_S = 0.05
_STEP_S, _MOST_STEPS = 0.002, 5000
_USER_VARIABLES = 56
_TICK_TIMER = 132
_INTERNAL_SPEED_UNIT, _INTERNAL_ACCELERATION_UNIT = 16e6 / 2**24, 16e6**2 / 2**41
"""What one unit is worth in unit mode 0: those of a ramp generator that is clocked at 16 MHz."""
_RATES = Parameter.MAX_SPEED, Parameter.ACCELERATION, Parameter.HOME_SPEED, Parameter.HOME_SWITCH_SPEED


class _RefusedError(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


def _within(allowed: range | tuple[int, ...], value: int) -> int:
    if value not in allowed:
        raise _RefusedError(Status.WRONG_VALUE)
    return value


class _Axis:
    """What the firmware knows of one motor since the power came on.

    The motor counts in the finest microsteps, and the host in those of the resolution that is set.
    """

    def __init__(self, motor: Motor, profile: tmcl.Profile, saved: Mapping[int, int]) -> None:
        self.motor, self._profile, self.homing = motor, profile, False
        most = tmcl.MOST_INTERNAL_UNITS if profile.divisors else 2**31 - 1
        self._speeds = range(-most, most + 1)
        rates = (1000, 1000, 1000, 100) if profile.divisors else (204_800, 512_000, 204_800, 20_480)
        stored: dict[int, tuple[int, range | tuple[int, ...]]] = {
            **{number: (rate, range(1, most + 1)) for number, rate in zip(_RATES, rates, strict=True)},
            Parameter.RUN_CURRENT: (128, range(256)),
            Parameter.STANDBY_CURRENT: (8, range(256)),
            Parameter.HOME_MODE: (HOME_AT_START, (HOME_AT_LOWER_SWITCH, HOME_AT_START)),
            Parameter.ALLOWED_DEVIATION: (0, range(2**31)),
            **{handshake.start: (0, range(2)) for handshake in profile.closed_loop},
            **dict(zip(profile.divisors or (), [(3, range(14)), (7, range(14))], strict=False)),
        }
        if profile.has_deceleration:
            stored[Parameter.DECELERATION] = stored[Parameter.ACCELERATION]
        if profile.has_resolution:
            stored[Parameter.MICROSTEP_RESOLUTION] = tmcl.FINEST_RESOLUTION, range(tmcl.FINEST_RESOLUTION + 1)
        if profile.has_unit_mode:
            stored[Parameter.UNIT_MODE] = tmcl.MICROSTEP_UNITS, range(2)
        self._values = {number: saved.get(number, default) for number, (default, _) in stored.items()}
        self._allowed = {number: allowed for number, (_, allowed) in stored.items()}
        self._set_s: dict[int, float] = {}
        motor.halt()
        motor.stop_cause = motor.driver_faults = 0
        self._zero()

    def run(self, seconds: float) -> None:
        motor, (speed_unit, acceleration_unit) = self.motor, self._units()
        motor.max_speed = speed_unit * self._values[Parameter.HOME_SPEED if self.homing else Parameter.MAX_SPEED]
        motor.acceleration = acceleration_unit * self._values[Parameter.ACCELERATION]
        if self._profile.has_deceleration:
            motor.deceleration = acceleration_unit * self._values[Parameter.DECELERATION]
        motor.run(seconds)
        if self.homing and motor.arrived:
            self._zero()
        self.homing &= motor.target is not None and not motor.arrived
        if motor.lost_steps != self._lost_steps:
            self._lost_steps = motor.lost_steps
            if 0 < self._values[Parameter.ALLOWED_DEVIATION] < abs(wrapped(self._counter() - self._encoder())):
                motor.stop_cause |= tmcl.DEVIATION

    def rotate(self, speed: int) -> None:
        self.motor.rotate(_within(self._speeds, speed) * self._units()[0])
        self.homing = False

    def move(self, kind: int, value: int) -> None:
        """A relative move counts from the target of the last move, or from here after any other command."""
        if kind not in (tmcl.ABSOLUTE, tmcl.RELATIVE):
            raise _RefusedError(Status.WRONG_TYPE)
        motor = self.motor
        if kind == tmcl.ABSOLUTE:
            motor.move_to(round(motor.position) + wrapped(value * self._step_size() - self._counter()))
        else:
            motor.move_to(self._goal() + value * self._step_size())
        self.homing = False

    def home(self, kind: int) -> int:
        motor = self.motor
        if kind == tmcl.HOME_START:
            turn = STEPS_PER_REV * TURNING_GEAR
            start = round(motor.position / turn) * turn if math.isinf(motor.ends[0]) else 0
            motor.move_to(start if self._values[Parameter.HOME_MODE] == HOME_AT_START else motor.ends[0])
            self.homing = True
        elif kind == tmcl.HOME_STATUS:
            return int(self.homing)
        elif kind != tmcl.HOME_STOP:
            raise _RefusedError(Status.WRONG_TYPE)
        elif self.homing:
            self.rotate(0)
        return 0

    def write(self, number: int, value: int, now_s: float) -> None:
        match number:
            case Parameter.TARGET:
                self.move(tmcl.ABSOLUTE, value)
            case Parameter.TARGET_SPEED:
                self.rotate(value)
            case Parameter.POSITION:
                self._counter_offset += value * self._step_size() - self._counter()
            case Parameter.ENCODER:
                self._encoder_offset += value * self._step_size() - self._encoder()
            case _ if number in self._allowed:
                self._values[number], self._set_s[number] = _within(self._allowed[number], value), now_s
            case _:
                raise _RefusedError(Status.WRONG_TYPE)

    def read(self, number: int, now_s: float) -> int:
        motor = self.motor
        if number == Parameter.STOP_CAUSE:
            cause, motor.stop_cause = motor.stop_cause, 0
            return cause
        readings: dict[int, float] = {
            **self._values,
            **self._handshakes(now_s),
            Parameter.TARGET: (self._counter() + self._goal() - round(motor.position)) / self._step_size(),
            Parameter.POSITION: self._counter() / self._step_size(),
            Parameter.TARGET_SPEED: motor.target_speed / self._units()[0],
            Parameter.SPEED: motor.speed / self._units()[0],
            Parameter.ARRIVED: motor.arrived,
            Parameter.RIGHT_SWITCH: motor.position >= motor.ends[1],
            Parameter.LEFT_SWITCH: motor.position <= motor.ends[0],
            Parameter.DRIVER_FAULTS: motor.driver_faults,
            Parameter.ENCODER: self._encoder() / self._step_size(),
        }
        if number not in readings:
            raise _RefusedError(Status.WRONG_TYPE)
        return round(readings[number])

    def _handshakes(self, now_s: float) -> dict[int, int]:
        """Each takes a moment, and succeeds only after those before it."""
        readings, ready = {}, True
        for start, watch, value in self._profile.closed_loop:
            ready = ready and self._values[start] == 1 and now_s >= self._set_s[start] + _HANDSHAKE_S
            readings[watch] = value if ready else self._values.get(watch, 0)
        return readings

    def _units(self) -> tuple[float, float]:
        """One unit of the host's speed and one of its acceleration, in the motor's microsteps."""
        speed = acceleration = 1.0
        if divisors := self._profile.divisors:
            speed, acceleration = tmcl.internal_units(self._values[divisors[0]], self._values[divisors[1]])
        elif self._values.get(Parameter.UNIT_MODE) == 0:
            speed, acceleration = _INTERNAL_SPEED_UNIT, _INTERNAL_ACCELERATION_UNIT
        return speed * self._step_size(), acceleration * self._step_size()

    def _step_size(self) -> int:
        """How many of the motor's microsteps make one of the host's."""
        return 2 ** (tmcl.FINEST_RESOLUTION - self._values.get(Parameter.MICROSTEP_RESOLUTION, tmcl.FINEST_RESOLUTION))

    def _goal(self) -> int:
        return round(self.motor.position if self.homing or self.motor.target is None else self.motor.target)

    def _counter(self) -> int:
        return round(self.motor.position) + self.motor.lost_steps + self._counter_offset

    def _encoder(self) -> int:
        return round(self.motor.position) + self._encoder_offset

    def _zero(self) -> None:
        self._counter_offset = self._encoder_offset = -round(self.motor.position)
        self._lost_steps = self.motor.lost_steps = 0


class SimulatedStand:
    """Any frame for this module with a right checksum keeps the heartbeat alive.

    `on_request` is given each such frame before it is obeyed, and `on_step` the time, every 2 ms of the motors' run.
    `spoil_replies` says what happens to the replies to the next moves, which are made all the same.
    `saved` has the axis parameters that the module takes at power-on in place of its defaults, and `eeprom_writes`
    counts the writes of the heartbeat.
    """

    def __init__(self, address: int = 1, model: str = "simulator", turning: bool = False) -> None:
        if model not in tmcl.PROFILES:
            raise InputError(f'there is no profile for "{model}"; {suggest(model, tmcl.PROFILES)}')
        self.address, self.model, self.turning, self._profile = address, model, turning, tmcl.PROFILES[model]
        self.epoch, self.lock = Epoch(), RLock()
        slide_end = math.inf if turning else SLIDE_END_MM * SLIDE_STEPS_PER_MM
        press_end = PRESS_END_MM * PRESS_STEPS_PER_MM
        blocked_at = round((CONTACT_MM + STALL_N / SPRING_N_MM) * PRESS_STEPS_PER_MM)
        fitted = [Motor(self.lock, (-slide_end, slide_end)), Motor(self.lock, (-press_end, press_end), blocked_at)]
        self.motors = [fitted[i] if i < len(fitted) else Motor(self.lock) for i in range(self._profile.motors)]
        self.requests: deque[tuple[float, Request]] = deque(maxlen=10_000)
        self.on_request: Callable[[Request], object] | None = None
        self.on_step: Callable[[float], object] | None = None
        self.spoil_replies: deque[Literal["lost", "corrupt"]] = deque()
        self.heartbeat_works = True
        self.saved: dict[int, int] = {}
        self.eeprom_writes = 0
        self._heartbeat_ms = 0
        self.now_s = self._heard_s = 0.0
        self.restart()

    def restart(self) -> None:
        """As after a power cut: the motors stop dead, and count from where they stand. The heartbeat is kept."""
        with self.lock:
            self._axes = [_Axis(motor, self._profile, self.saved) for motor in self.motors]
            self._user_variables = [0] * _USER_VARIABLES
            self._powered_s = self.now_s
            self._wind_heartbeat()
            self._partial = self._replies = b""

    def receive(self, data: bytes, now_s: float) -> None:
        with self.lock:
            self.advance(now_s)
            if not data:
                return
            data = (self._partial if now_s - self._heard_s <= _SILENCE_S else b"") + data
            whole = len(data) - len(data) % tmcl.FRAME_BYTES
            self._partial, self._heard_s = data[whole:], now_s
            for start in range(0, whole, tmcl.FRAME_BYTES):
                if data[start] == self.address:
                    reply = self._reply_to(data[start : start + tmcl.FRAME_BYTES])
                    self._replies = self._replies[-512 * tmcl.FRAME_BYTES :] + reply

    def transmit(self, now_s: float) -> bytes:
        with self.lock:
            # A waiting reply goes first: running the motors would delay it.
            if not self._replies:
                self.advance(now_s)
            replies, self._replies = self._replies, b""
            return replies

    def advance(self, now_s: float) -> None:
        """Runs the motors up to this time, unless another thread has already taken them past it."""
        with self.lock:
            if self._stops_s <= now_s:
                self._run_until(self._stops_s)
                self._stops_s = math.inf
                for axis in self._axes:
                    axis.rotate(0)
            self._run_until(now_s)

    def _run_until(self, end_s: float) -> None:
        if end_s <= self.now_s:
            return
        steps = min(math.ceil((end_s - self.now_s) / _STEP_S), _MOST_STEPS) if self.on_step else 1
        step_s = (end_s - self.now_s) / steps
        for left in reversed(range(steps)):
            for axis in self._axes:
                axis.run(step_s)
            self.now_s = end_s - left * step_s
            if self.on_step:
                self.on_step(self.now_s)

    def _reply_to(self, frame: bytes) -> bytes:
        try:
            request = Request.decode(frame)
        except InputError:
            return Reply(_HOST, self.address, Status.WRONG_CHECKSUM, frame[1]).encode()
        self.requests.append((self.now_s, request))
        if self.on_request:
            self.on_request(request)
        try:
            reply = Reply(_HOST, self.address, Status.DONE, request.op, self._obey(request)).encode()
        except _RefusedError as refusal:
            reply = Reply(_HOST, self.address, refusal.status, request.op).encode()
        self._wind_heartbeat()
        if (request.op, request.type) == (Op.VERSION, tmcl.VERSION_TEXT):
            return bytes([_HOST]) + f"{self._profile.number:04}V100".encode()
        if request.op == Op.MOVE and self.spoil_replies:
            return b"" if self.spoil_replies.popleft() == "lost" else reply[:-2] + bytes([reply[-2] ^ 0x10, reply[-1]])
        return reply

    def _wind_heartbeat(self) -> None:
        self._stops_s = self.now_s + self._heartbeat_ms / 1000 if self._heartbeat_ms else math.inf

    def _obey(self, request: Request) -> int:
        _, op, kind, motor, value = request
        match op:
            case Op.ROTATE_RIGHT | Op.ROTATE_LEFT:
                self._axis(motor).rotate(value if op == Op.ROTATE_RIGHT else -value)
            case Op.STOP:
                self._axis(motor).rotate(0)
            case Op.MOVE:
                self._axis(motor).move(kind, value)
            case Op.SET_AXIS:
                self._axis(motor).write(kind, value, self.now_s)
            case Op.GET_AXIS:
                return self._axis(motor).read(kind, self.now_s)
            case Op.HOME:
                return self._axis(motor).home(kind)
            case Op.SET_GLOBAL if (kind, motor) == (tmcl.HEARTBEAT, 0):
                self._heartbeat_ms = _within(range(2**16), value) * self.heartbeat_works
                self.eeprom_writes += 1
            case Op.SET_GLOBAL if motor == tmcl.USER_BANK and kind < _USER_VARIABLES:
                self._user_variables[kind] = value
            case Op.GET_GLOBAL if motor == tmcl.USER_BANK and kind < _USER_VARIABLES:
                return self._user_variables[kind]
            case Op.GET_GLOBAL if (kind, motor) == (_TICK_TIMER, 0):
                return round(1000 * (self.now_s - self._powered_s))
            case Op.GET_GLOBAL if (kind, motor) == (tmcl.HEARTBEAT, 0):
                return self._heartbeat_ms * self.heartbeat_works
            case Op.VERSION if kind in (tmcl.VERSION_TEXT, tmcl.VERSION_NUMBER):
                return self._profile.number << 16 | 0x0100
            case Op.SET_GLOBAL | Op.GET_GLOBAL | Op.VERSION:
                raise _RefusedError(Status.WRONG_TYPE)
            case _:
                raise _RefusedError(Status.UNKNOWN_COMMAND)
        return value

    def _axis(self, motor: int) -> _Axis:
        return self._axes[_within(range(len(self._axes)), motor)]
