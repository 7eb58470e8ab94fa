"""The firmware of an АПИ-1 or АПИ-2 box, as docs/box-protocol.md specifies it."""

import math
from collections.abc import Sequence

import numpy as np

from ..core.errors import InputError
from ..protocols.box import messages as box
from ..protocols.box.framing import FrameDecoder
from .signals import BITS, FULL_SCALE, Signal, digitise
from .stylus import SimulatedStylus

_GAINS = (1, 2, 4, 8, 16, 32, 64, 128)
_MAX_RATE_HZ = 250_000
_BATCH_S = 0.02
_SILENCE_S = 0.1
_BALANCING_S = 0.02


class SimulatedBox:
    """Signals are functions of the counter, so the box's memory is only a limit on how far back it will go.

    An АПИ-1 has no memory beyond its transmit queue. At more than real time, give `speed`: the queue then lasts as
    long on the host's clock as it would in real time.
    """

    QUEUE_S = 2.0

    def __init__(
        self,
        model: int,
        signals: Sequence[Signal],
        serial_number: str | None = None,
        memory_bytes: int = 64 << 20,
        speed: float = 1,
        stylus: SimulatedStylus | None = None,
    ) -> None:
        self.signals, self._speed, self.stylus = signals, speed, stylus
        self._zeros: dict[int, int] = {}
        serial_number = serial_number or f"SIM-{model}-0001"
        kinds = tuple(signal.kind for signal in signals) + (box.Kind.STYLUS,) * bool(stylus)
        self.identity = box.Identity(box.VERSION, model, serial_number, "simulator", memory_bytes * (model == 2), kinds)
        self._decoder = FrameDecoder()
        self._heard_s = 0.0
        self.restart()

    def restart(self) -> None:
        """As after a power cut."""
        self._setups: tuple[box.Setup, ...] = ()
        self._stream, self._started_s = 0, 0.0
        self._replies = b""
        self.sent: dict[int, int] = {}
        if self.stylus:
            self.stylus.restart()

    def receive(self, data: bytes, now_s: float) -> None:
        if now_s - self._heard_s > _SILENCE_S * self._speed:
            self._decoder = FrameDecoder()
        self._heard_s = now_s
        for frame in self._decoder.feed(data):
            try:
                reply = self._answer(box.decode(frame), now_s)
            except InputError:
                reply = box.Refused(box.Reason.UNKNOWN_REQUEST)
            self._replies = self._replies[-4096:] + box.encode(reply, frame.tag)

    def transmit(self, now_s: float) -> bytes:
        if self.stylus:
            self.stylus.tick(now_s)
        if self._replies:
            replies, self._replies = self._replies, b""
            return replies
        due = [setup for setup in self._setups if self._stream and self._is_due(setup, now_s)]
        if not due:
            return b""
        return self._send(min(due, key=lambda setup: self.sent[setup.input] / setup.rate_hz), now_s)

    def _answer(self, request: box.Message, now_s: float) -> box.Reply:
        match request:
            case box.Identify():
                return self.identity
            case box.GetState():
                return self._state(now_s)
            case box.Stop():
                self._stream = 0
            case box.Configure(setups) if not self._stream:
                for setup in setups:
                    if reason := self._fault_of(setup):
                        return box.Refused(reason, setup.input)
                self._zeros = {}
                self._setups, self.sent = setups, {setup.input: 0 for setup in setups}
            case box.Start(stream) if stream and self._setups and self._stream in (0, stream):
                if not self._stream:
                    self._stream, self._started_s, self.sent = stream, now_s, dict.fromkeys(self.sent, 0)
                return self._state(now_s)
            case box.Rewind() if not self.identity.memory_bytes:
                return box.Refused(box.Reason.NO_MEMORY)
            case box.Rewind(number, first) if self._stream:
                if number not in self.sent:
                    return box.Refused(box.Reason.NO_SUCH_INPUT, number)
                self.sent[number] = min(first, self.sent[number])
            case box.Balance(number) if self.identity.model == 2 and not self._stream:
                return self._balance(number, now_s)
            case box.Traverse(input=number) if self.stylus and number != len(self.signals):
                return box.Refused(box.Reason.WRONG_KIND, number)
            case box.Traverse() | box.ListTraces() | box.ReadTrace() if self.stylus:
                return self.stylus.answer(request, now_s)
            case box.Balance() if self.identity.model == 2:
                return box.Refused(box.Reason.WRONG_STATE)
            case box.Configure() | box.Start() | box.Rewind():
                return box.Refused(box.Reason.WRONG_STATE)
            case _:
                return box.Refused(box.Reason.UNKNOWN_REQUEST)
        return box.Done()

    def _balance(self, number: int, now_s: float) -> box.Reply:
        if not (setup := next((each for each in self._setups if each.input == number), None)):
            return box.Refused(box.Reason.NO_SUCH_INPUT, number)
        if setup.kind not in (box.Kind.STRAIN, box.Kind.INDUCTIVE):
            return box.Refused(box.Reason.WRONG_KIND, number)
        count = math.ceil(_BALANCING_S * setup.rate_hz)
        codes = self.signals[number].codes(0, count, setup.rate_hz, setup.gain, now_s)
        if np.abs(codes.astype(int)).max() >= FULL_SCALE:
            return box.Refused(box.Reason.OUT_OF_BALANCE, number)
        self._zeros[number] = round(codes.mean())
        return box.Done()

    def _fault_of(self, setup: box.Setup) -> box.Reason | None:
        if setup.input >= len(self.signals):
            return box.Reason.NO_SUCH_INPUT
        signal = self.signals[setup.input]
        if setup.kind != signal.kind:
            return box.Reason.WRONG_KIND
        if setup.gain not in _GAINS:
            return box.Reason.UNSUPPORTED_GAIN
        if not 0 < setup.rate_hz <= _MAX_RATE_HZ or not signal.can_run_at(setup.rate_hz):
            return box.Reason.UNSUPPORTED_RATE
        return None

    def _state(self, now_s: float) -> box.State:
        elapsed_us = round((now_s - self._started_s) * 1e6) if self._stream else 0
        return box.State(self._stream, elapsed_us, self._setups, tuple(self.sent[each.input] for each in self._setups))

    def _taken(self, setup: box.Setup, now_s: float) -> int:
        taken = math.floor((now_s - self._started_s) * setup.rate_hz) + 1
        return min(taken, self.signals[setup.input].length or taken)

    def _is_due(self, setup: box.Setup, now_s: float) -> bool:
        sent = self.sent[setup.input]
        waiting = self._taken(setup, now_s) - sent
        waited_s = now_s - self._started_s - sent / setup.rate_hz
        return waiting >= box.codes_per_frame(BITS) or (waiting > 0 and waited_s >= _BATCH_S * self._speed)

    def _send(self, setup: box.Setup, now_s: float) -> bytes:
        first, taken = self.sent[setup.input], self._taken(setup, now_s)
        bytes_per_s = sum(each.rate_hz for each in self._setups) * box.code_type(BITS).itemsize
        kept_s = self.identity.memory_bytes / bytes_per_s or self.QUEUE_S * self._speed
        oldest = taken - math.ceil(kept_s * setup.rate_hz)
        report = box.encode(box.Overflow(self._stream, setup.input, oldest)) if first < oldest else b""
        first = max(first, oldest)
        self.sent[setup.input] = end = min(taken, first + box.codes_per_frame(BITS))
        codes = self.signals[setup.input].codes(first, end, setup.rate_hz, setup.gain, self._started_s)
        if zero := self._zeros.get(setup.input):
            codes = np.where(np.abs(codes.astype(int)) >= FULL_SCALE, codes, digitise(codes.astype(int) - zero))
        return report + box.encode(box.Codes(self._stream, setup.input, BITS, first, codes))
