"""The book-keeping of one run of a box's counters: every sample becomes a block or a gap, once and in order."""

from collections.abc import Mapping

from ...core.records import Gap, Samples
from ...protocols.box.messages import Codes, Overflow, Setup, State
from ..base import Context
from ..clock import DeviceClock


class BoxStream:
    """A box with memory is asked again for what is missing. For one without, it is a gap at once."""

    def __init__(self, number: int, setups: Mapping[str, Setup], has_memory: bool, context: Context) -> None:
        self.number = number
        self.next = {setup.input: 0 for setup in setups.values()}
        self.behind: set[int] = set()
        self.clock = DeviceClock(context.clock)
        self._channels = {setup.input: (name, setup.rate_hz) for name, setup in setups.items()}
        self._has_memory, self._emit = has_memory, context.emit

    def take_codes(self, message: Codes) -> None:
        self._box_is_at(message.input, message.first, "lost on the link")
        first, end = self.next[message.input], message.first + len(message.codes)
        if not message.first <= first < end:
            return
        name, rate_hz = self._channels[message.input]
        for begins, ends, timebase in self.clock.stamp(first, end, rate_hz):
            codes = message.codes[begins - message.first : ends - message.first]
            self._emit(Samples(name, self.number, begins, rate_hz, message.bits, timebase, codes))
        self.next[message.input] = end

    def take_overflow(self, message: Overflow) -> None:
        self._skip_to(message.input, message.resumes_at, "the box overflowed")

    def take_state(self, state: State, reason: str) -> None:
        """The state travels in line with the samples, so it shows a loss that no later frame would."""
        for setup, sent in zip(state.setups, state.sent, strict=True):
            self._box_is_at(setup.input, sent, reason)

    def _box_is_at(self, number: int, counter: int, reason: str) -> None:
        if not self._has_memory:
            self._skip_to(number, counter, reason)
        elif counter > self.next[number]:
            self.behind.add(number)

    def _skip_to(self, number: int, counter: int, reason: str) -> None:
        if (first := self.next[number]) < counter:
            name, rate_hz = self._channels[number]
            span = self.clock.time_ns(first, rate_hz), self.clock.time_ns(counter, rate_hz)
            self._emit(Gap(*span, name, self.number, first, counter - first, reason))
            self.next[number] = counter
