"""The firmware of a simulated АПИ-1 or АПИ-2 box, as docs/box-protocol.md specifies it."""

import math
from collections.abc import Sequence

import numpy as np

from ..core.errors import InputError
from ..protocols.box import messages as box
from ..protocols.box.framing import FrameDecoder
from .signals import BITS, FULL_SCALE, Signal, digitise
from .stylus import SimulatedStylus

_API_2 = 2
"""The model that has a memory, and can balance its bridges."""
_STOPPED = 0
"""In place of a stream's number."""

# These four are the protocol's.
_GAINS = (1, 2, 4, 8, 16, 32, 64, 128)
_MAX_RATE_HZ = 250_000
_LONGEST_WAIT_S = 0.02
"""A sample that has waited this long is sent, even if its frame is not full."""
_SILENCE_S = 0.1
"""An unfinished frame is forgotten after this long with no byte."""

_BALANCING_S = 0.02
"""How long a bridge is averaged to find its zero."""
_KEPT_REPLY_BYTES = 4096
"""Bounds the memory that replies take while the host does not read them."""


class SimulatedBox:
    """A sensor box with a signal at each input, as a `Device` for a `Port`.

    Signals are functions of the counter, so the box's memory is only a limit on how far back it will go. If its port
    runs faster than real time, give the same `speed`: its queue and its waits then last as long on the host's clock as
    they would in real time.
    """

    QUEUE_S = 2.0
    """How much the transmit queue holds. An АПИ-1 has no other memory."""

    def __init__(
        self,
        model: int,
        signals: Sequence[Signal],
        serial_number: str | None = None,
        memory_bytes: int = 64 << 20,
        speed: float = 1,
        stylus: SimulatedStylus | None = None,
    ) -> None:
        self.signals = signals
        self.stylus = stylus
        """If there is one, it is the input after the last signal."""
        self._speed = speed
        kinds = [signal.kind for signal in signals]
        if stylus:
            kinds.append(box.Kind.STYLUS)
        self.identity = box.Identity(
            version=box.VERSION,
            model=model,
            serial_number=serial_number or f"SIM-{model}-0001",
            firmware="simulator",
            memory_bytes=memory_bytes if model == _API_2 else 0,
            inputs=tuple(kinds),
        )
        self._zero_codes: dict[int, int] = {}
        """What balancing has trimmed away, by input."""
        self._decoder = FrameDecoder()
        self._heard_s = 0.0
        self.restart()

    def restart(self) -> None:
        """Cuts the power for an instant. The box comes up stopped, with no set-up."""
        self._setups: tuple[box.Setup, ...] = ()
        self._stream = _STOPPED
        self._started_s = 0.0
        self._replies = b""
        self.sent: dict[int, int] = {}
        """The counter of the next sample to be sent, for each input that is set up."""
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
            self._replies = self._replies[-_KEPT_REPLY_BYTES:] + box.encode(reply, frame.tag)

    def transmit(self, now_s: float) -> bytes:
        """Returns the waiting replies, or else one frame of the input whose next sample is oldest."""
        if self.stylus:
            self.stylus.tick(now_s)
        if self._replies:
            replies = self._replies
            self._replies = b""
            return replies
        if not self._is_running:
            return b""
        due = [setup for setup in self._setups if self._is_due(setup, now_s)]
        if not due:
            return b""
        return self._send_codes(min(due, key=self._next_sample_s), now_s)

    @property
    def _is_running(self) -> bool:
        return self._stream != _STOPPED

    # Requests.

    def _answer(self, request: box.Message, now_s: float) -> box.Reply:
        match request:
            case box.Identify():
                return self.identity
            case box.GetState():
                return self._state(now_s)
            case box.Configure(setups):
                return self._configure(setups)
            case box.Start(stream):
                return self._start(stream, now_s)
            case box.Stop():
                self._stream = _STOPPED
                return box.Done()
            case box.Rewind(input_number, first):
                return self._rewind(input_number, first)
            case box.Balance(input_number) if self.identity.model == _API_2:
                return self._balance(input_number, now_s)
            case box.Traverse(input=input_number) if self.stylus and input_number != len(self.signals):
                return box.Refused(box.Reason.WRONG_KIND, input_number)
            case box.Traverse() | box.ListTraces() | box.ReadTrace() if self.stylus:
                return self.stylus.answer(request, now_s)
        return box.Refused(box.Reason.UNKNOWN_REQUEST)

    def _state(self, now_s: float) -> box.State:
        elapsed_us = round((now_s - self._started_s) * 1e6) if self._is_running else 0
        sent = tuple(self.sent[setup.input] for setup in self._setups)
        return box.State(self._stream, elapsed_us, self._setups, sent)

    def _configure(self, setups: tuple[box.Setup, ...]) -> box.Reply:
        if self._is_running:
            return box.Refused(box.Reason.WRONG_STATE)
        for setup in setups:
            if reason := self._reason_to_refuse(setup):
                return box.Refused(reason, setup.input)
        self._setups = setups
        self._zero_codes = {}
        self.sent = {setup.input: 0 for setup in setups}
        return box.Done()

    def _reason_to_refuse(self, setup: box.Setup) -> box.Reason | None:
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

    def _start(self, stream: int, now_s: float) -> box.Reply:
        """Begins a stream. Asking again for the one that is running changes nothing."""
        runs_another = self._is_running and stream != self._stream
        if stream == _STOPPED or not self._setups or runs_another:
            return box.Refused(box.Reason.WRONG_STATE)
        if not self._is_running:
            self._stream = stream
            self._started_s = now_s
            self.sent = dict.fromkeys(self.sent, 0)
        return self._state(now_s)

    def _rewind(self, input_number: int, first: int) -> box.Reply:
        if not self.identity.memory_bytes:
            return box.Refused(box.Reason.NO_MEMORY)
        if not self._is_running:
            return box.Refused(box.Reason.WRONG_STATE)
        if input_number not in self.sent:
            return box.Refused(box.Reason.NO_SUCH_INPUT, input_number)
        self.sent[input_number] = min(first, self.sent[input_number])
        return box.Done()

    def _balance(self, input_number: int, now_s: float) -> box.Reply:
        """Takes a bridge's present mean for its zero, unless the bridge is at the end of its range."""
        if self._is_running:
            return box.Refused(box.Reason.WRONG_STATE)
        setup = next((setup for setup in self._setups if setup.input == input_number), None)
        if setup is None:
            return box.Refused(box.Reason.NO_SUCH_INPUT, input_number)
        if setup.kind not in (box.Kind.STRAIN, box.Kind.INDUCTIVE):
            return box.Refused(box.Reason.WRONG_KIND, input_number)
        count = math.ceil(_BALANCING_S * setup.rate_hz)
        codes = self.signals[input_number].codes(0, count, setup.rate_hz, setup.gain, now_s)
        if _is_clipped(codes).any():
            return box.Refused(box.Reason.OUT_OF_BALANCE, input_number)
        self._zero_codes[input_number] = round(codes.mean())
        return box.Done()

    # Samples.

    def _next_sample_s(self, setup: box.Setup) -> float:
        """When an input's next sample to be sent is taken, counted from the start of the stream."""
        return self.sent[setup.input] / setup.rate_hz

    def _taken_count(self, setup: box.Setup, now_s: float) -> int:
        """How many samples an input has taken in this stream. The first is taken at its very start."""
        count = math.floor((now_s - self._started_s) * setup.rate_hz) + 1
        length = self.signals[setup.input].length
        return min(count, length) if length else count

    def _is_due(self, setup: box.Setup, now_s: float) -> bool:
        """Whether an input has a full frame to send, or a sample that has waited long enough."""
        waiting_count = self._taken_count(setup, now_s) - self.sent[setup.input]
        if waiting_count >= box.codes_per_frame(BITS):
            return True
        waited_s = now_s - self._started_s - self._next_sample_s(setup)
        return waiting_count > 0 and waited_s >= _LONGEST_WAIT_S * self._speed

    def _kept_s(self) -> float:
        """How far back the box still has its samples. All inputs reach equally far."""
        if not self.identity.memory_bytes:
            return self.QUEUE_S * self._speed
        bytes_per_s = sum(setup.rate_hz for setup in self._setups) * box.code_type(BITS).itemsize
        return self.identity.memory_bytes / bytes_per_s

    def _send_codes(self, setup: box.Setup, now_s: float) -> bytes:
        """Makes an input's next frame of codes. An `Overflow` goes before it if samples have been lost."""
        first = self.sent[setup.input]
        taken_count = self._taken_count(setup, now_s)
        oldest_kept = taken_count - math.ceil(self._kept_s() * setup.rate_hz)
        overflow = b""
        if first < oldest_kept:
            overflow = box.encode(box.Overflow(self._stream, setup.input, oldest_kept))
            first = oldest_kept
        end = min(taken_count, first + box.codes_per_frame(BITS))
        self.sent[setup.input] = end

        codes = self.signals[setup.input].codes(first, end, setup.rate_hz, setup.gain, self._started_s)
        if zero_code := self._zero_codes.get(setup.input):
            balanced = digitise(codes.astype(int) - zero_code)
            codes = np.where(_is_clipped(codes), codes, balanced)  # what is out of range stays so
        return overflow + box.encode(box.Codes(self._stream, setup.input, BITS, first, codes))


def _is_clipped(codes: np.ndarray) -> np.ndarray:
    return np.abs(codes.astype(int)) >= FULL_SCALE
