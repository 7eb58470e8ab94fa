"""A simulated test stand with its TMCL controller. Motor 0 slides the sample, and motor 1 presses on it by a spring."""

import math
from collections import deque
from collections.abc import Callable
from threading import RLock
from typing import Literal

from ..core.errors import InputError, suggest
from ..protocols import tmcl
from ..protocols.tmcl import Op, Reply, Request, Status
from .axis import HOME_AT_START as HOME_AT_START  # the config of a simulated stand names it
from .axis import Axis, RefusedError, checked
from .motor import Motor
from .port import Epoch

STEPS_PER_REV = 51_200
"""A motor's 200 full steps, of 256 microsteps each."""

SLIDE_LEAD_MM = 10
"""How far the slide moves in one turn of its motor."""
SLIDE_END_MM = 250
"""The slide has a limit switch this far to each side of its start."""
SLIDE_STEPS_PER_MM = STEPS_PER_REV / SLIDE_LEAD_MM
TURNING_GEAR = 10
"""The motor's turns for one turn of a sample that turns instead of sliding."""

PRESS_LEAD_MM = 2
"""How far the press moves in one turn of its screw."""
PRESS_GEAR = 10
"""The motor's turns for one turn of that screw."""
PRESS_END_MM = 5
"""The press has a limit switch this far to each side of its start."""
PRESS_STEPS_PER_MM = STEPS_PER_REV * PRESS_GEAR / PRESS_LEAD_MM
CONTACT_MM = 0.2
"""How far the press moves from its start until it touches the sample."""
SPRING_N_MM = 250
"""The stiffness of the spring between the press and the sample."""
STALL_N = 800
"""The load at which the press's motor stalls."""

_HOST_ADDRESS = 2
_FIRMWARE_VERSION = 0x0100
"""Version 1.00, as a byte for each part."""
_SETTINGS_BANK = 0
"""The bank of global parameters that holds the heartbeat and the tick timer."""
_TICK_TIMER = 132
"""The global parameter that counts the milliseconds since the power came on."""
_USER_VARIABLE_COUNT = 56
_HEARTBEATS_MS = range(2**16)

_SILENCE_S = 0.02
"""An unfinished frame is forgotten after this long. With no start mark, only a pause lets the frames be found again."""
_STEP_S = 0.002
"""The step in which time passes while `on_step` is set. A shorter one would be more exact, and cost more."""
_MOST_STEPS = 5000
"""Bounds the work of catching up after a long pause. The steps then get longer."""

# These two bound the memory of a long run, and of a host that does not read.
_KEPT_REQUESTS = 10_000
_KEPT_REPLY_BYTES = 512 * tmcl.FRAME_BYTES


class SimulatedStand:
    """The stand's controller and its motors, as a `Device` for a `Port`.

    Any frame for this module that has a right checksum keeps the heartbeat alive. The public attributes let a test
    watch the stand and cause faults.
    """

    def __init__(self, address: int = 1, model: str = "simulator", turning: bool = False) -> None:
        if model not in tmcl.PROFILES:
            raise InputError(f'there is no profile for "{model}"; {suggest(model, tmcl.PROFILES)}')
        self.address = address
        self.model = model
        self.turning = turning
        """Whether the sample turns without end, instead of sliding between two switches."""
        self._profile = tmcl.PROFILES[model]
        self.epoch = Epoch()
        self.lock = RLock()
        """Held while the stand's state is used. Its own port's thread and that of a box both advance it."""
        self.motors = self._make_motors()
        self.now_s = 0.0
        """The simulated time up to which the motors have run."""

        self.requests: deque[tuple[float, Request]] = deque(maxlen=_KEPT_REQUESTS)
        """The latest requests, each after its time."""
        self.eeprom_writes = 0
        """How often the heartbeat has been written."""
        self.on_request: Callable[[Request], object] | None = None
        """Is given each request before that is obeyed."""
        self.on_step: Callable[[float], object] | None = None
        """Is given the time after each short step of the motors' run."""
        self.spoil_replies: deque[Literal["lost", "corrupt"]] = deque()
        """What is to happen to the replies to the next moves. The moves are made all the same."""
        self.heartbeat_works = True
        """If not, the module accepts a heartbeat, but reads it as 0 and never stops for it."""
        self.saved: dict[int, int] = {}
        """The axis parameters that the module takes at power-on in place of its defaults."""

        self._heartbeat_ms = 0
        self._heard_s = 0.0
        self.restart()

    def _make_motors(self) -> list[Motor]:
        """Makes as many motors as the model drives: the slide, the press, and then motors with nothing on them."""
        slide_end = math.inf if self.turning else SLIDE_END_MM * SLIDE_STEPS_PER_MM
        press_end = PRESS_END_MM * PRESS_STEPS_PER_MM
        stall_mm = CONTACT_MM + STALL_N / SPRING_N_MM
        motors = [
            Motor(self.lock, ends=(-slide_end, slide_end)),
            Motor(self.lock, ends=(-press_end, press_end), blocked_at=round(stall_mm * PRESS_STEPS_PER_MM)),
        ]
        while len(motors) < self._profile.motors:
            motors.append(Motor(self.lock))
        return motors[: self._profile.motors]

    def restart(self) -> None:
        """Cuts the power for an instant. The motors stop dead and count from where they stand. The heartbeat stays."""
        with self.lock:
            steps_per_turn = STEPS_PER_REV * TURNING_GEAR
            self._axes = [Axis(motor, self._profile, self.saved, steps_per_turn) for motor in self.motors]
            self._user_variables = [0] * _USER_VARIABLE_COUNT
            self._powered_s = self.now_s
            self._restart_heartbeat()
            self._unfinished_frame = b""
            self._replies = b""

    def receive(self, data: bytes, now_s: float) -> None:
        with self.lock:
            self.advance(now_s)
            if not data:
                return
            if now_s - self._heard_s <= _SILENCE_S:
                data = self._unfinished_frame + data
            self._heard_s = now_s
            whole_frames_end = len(data) - len(data) % tmcl.FRAME_BYTES
            self._unfinished_frame = data[whole_frames_end:]
            for start in range(0, whole_frames_end, tmcl.FRAME_BYTES):
                if data[start] == self.address:
                    reply = self._reply_to(data[start : start + tmcl.FRAME_BYTES])
                    self._replies = self._replies[-_KEPT_REPLY_BYTES:] + reply

    def transmit(self, now_s: float) -> bytes:
        with self.lock:
            # A waiting reply goes first: running the motors would delay it.
            if not self._replies:
                self.advance(now_s)
            replies = self._replies
            self._replies = b""
            return replies

    def advance(self, now_s: float) -> None:
        """Runs the motors up to this time, unless another thread has already taken them past it."""
        with self.lock:
            if self._heartbeat_ends_s <= now_s:
                self._run_until(self._heartbeat_ends_s)
                self._heartbeat_ends_s = math.inf
                for axis in self._axes:
                    axis.rotate(0)
            self._run_until(now_s)

    def _run_until(self, end_s: float) -> None:
        duration_s = end_s - self.now_s
        if duration_s <= 0:
            return
        step_count = min(math.ceil(duration_s / _STEP_S), _MOST_STEPS) if self.on_step else 1
        step_s = duration_s / step_count
        for steps_left in reversed(range(step_count)):
            for axis in self._axes:
                axis.run(step_s)
            self.now_s = end_s - steps_left * step_s
            if self.on_step:
                self.on_step(self.now_s)

    def _reply_to(self, frame: bytes) -> bytes:
        """Obeys one frame, and returns the bytes that answer it."""
        try:
            request = Request.decode(frame)
        except InputError:
            return Reply(_HOST_ADDRESS, self.address, Status.WRONG_CHECKSUM, op=frame[1]).encode()
        self.requests.append((self.now_s, request))
        if self.on_request:
            self.on_request(request)
        try:
            reply = Reply(_HOST_ADDRESS, self.address, Status.DONE, request.op, self._obey(request))
        except RefusedError as refusal:
            reply = Reply(_HOST_ADDRESS, self.address, refusal.status, request.op)
        self._restart_heartbeat()
        if request.op == Op.VERSION and request.type == tmcl.VERSION_TEXT:
            return bytes([_HOST_ADDRESS]) + f"{self._profile.number:04}V100".encode()
        if request.op == Op.MOVE and self.spoil_replies:
            return _spoilt(reply.encode(), self.spoil_replies.popleft())
        return reply.encode()

    def _restart_heartbeat(self) -> None:
        """Sets the time at which the motors stop unless another request comes first."""
        self._heartbeat_ends_s = self.now_s + self._heartbeat_ms / 1000 if self._heartbeat_ms else math.inf

    def _obey(self, request: Request) -> int:
        """Carries out a request, and returns the reply's value. Unless it asks for one, that is the request's own."""
        match request.op:
            case Op.ROTATE_RIGHT:
                self._axis(request).rotate(request.value)
            case Op.ROTATE_LEFT:
                self._axis(request).rotate(-request.value)
            case Op.STOP:
                self._axis(request).rotate(0)
            case Op.MOVE:
                self._axis(request).move(request.type, request.value)
            case Op.SET_AXIS:
                self._axis(request).write(request.type, request.value, self.now_s)
            case Op.GET_AXIS:
                return self._axis(request).read(request.type, self.now_s)
            case Op.HOME:
                return self._axis(request).home(request.type)
            case Op.SET_GLOBAL:
                self._set_global(bank=request.motor, number=request.type, value=request.value)
            case Op.GET_GLOBAL:
                return self._get_global(bank=request.motor, number=request.type)
            case Op.VERSION:
                if request.type not in (tmcl.VERSION_TEXT, tmcl.VERSION_NUMBER):
                    raise RefusedError(Status.WRONG_TYPE)
                return self._profile.number << 16 | _FIRMWARE_VERSION
            case _:
                raise RefusedError(Status.UNKNOWN_COMMAND)
        return request.value

    def _axis(self, request: Request) -> Axis:
        return self._axes[checked(request.motor, range(len(self._axes)))]

    def _set_global(self, bank: int, number: int, value: int) -> None:
        if bank == _SETTINGS_BANK and number == tmcl.HEARTBEAT:
            heartbeat_ms = checked(value, _HEARTBEATS_MS)
            self._heartbeat_ms = heartbeat_ms if self.heartbeat_works else 0
            self.eeprom_writes += 1
        elif bank == tmcl.USER_BANK and number < _USER_VARIABLE_COUNT:
            self._user_variables[number] = value
        else:
            raise RefusedError(Status.WRONG_TYPE)

    def _get_global(self, bank: int, number: int) -> int:
        if bank == _SETTINGS_BANK and number == tmcl.HEARTBEAT:
            return self._heartbeat_ms if self.heartbeat_works else 0
        if bank == _SETTINGS_BANK and number == _TICK_TIMER:
            return round(1000 * (self.now_s - self._powered_s))
        if bank == tmcl.USER_BANK and number < _USER_VARIABLE_COUNT:
            return self._user_variables[number]
        raise RefusedError(Status.WRONG_TYPE)


def _spoilt(reply: bytes, how: Literal["lost", "corrupt"]) -> bytes:
    """Loses a reply, or flips one bit of its value so that its checksum is wrong."""
    if how == "lost":
        return b""
    corrupt = bytearray(reply)
    corrupt[-2] ^= 0x10
    return bytes(corrupt)
