"""The book-keeping of a box's sample counters, by which every sample becomes a block or a gap, once and in order."""

from collections.abc import Mapping

from ...core.records import Gap, Samples
from ...protocols.box.messages import Codes, Overflow, Setup, State
from ..base import Context
from ..clock import DeviceClock


class BoxStream:
    """One run of a box's counters, from its start until it is restarted or set up anew.

    A box with memory is asked again for the samples that are missing. For one without, they are a gap at once.
    """

    def __init__(self, number: int, setups: Mapping[str, Setup], has_memory: bool, context: Context) -> None:
        self.number = number
        self.next_counter = {setup.input: 0 for setup in setups.values()}
        """For each input, the counter of the first sample that is not yet in a block or a gap."""
        self.inputs_behind: set[int] = set()
        """The inputs whose missing samples the driver has to ask for."""
        self.clock = DeviceClock(context.clock)
        self._names = {setup.input: name for name, setup in setups.items()}
        self._rates_hz = {setup.input: setup.rate_hz for setup in setups.values()}
        self._has_memory = has_memory
        self._emit = context.emit

    def take(self, message: Codes | Overflow) -> None:
        """Records the samples, or the loss of samples, in a message. One of another stream or input is ignored."""
        if message.stream != self.number or message.input not in self.next_counter:
            return
        if isinstance(message, Codes):
            self._take_codes(message)
        else:
            self._skip_to(message.input, message.resumes_at, "the box overflowed")

    def take_state(self, state: State, reason: str) -> None:
        """Looks for losses in the box's state. That travels in line with the samples, so it shows even the last one."""
        for setup, sent in zip(state.setups, state.sent, strict=True):
            self._check_for_loss(setup.input, sent, reason)

    def _take_codes(self, message: Codes) -> None:
        """Emits those of the message's samples that come next."""
        self._check_for_loss(message.input, message.first, "lost on the link")
        wanted = self.next_counter[message.input]
        message_end = message.first + len(message.codes)
        if not message.first <= wanted < message_end:
            return  # it repeats what is recorded, or lies beyond samples that are still to be fetched
        name = self._names[message.input]
        rate_hz = self._rates_hz[message.input]
        for first, end, timebase in self.clock.stamp(wanted, message_end, rate_hz):
            codes = message.codes[first - message.first : end - message.first]
            self._emit(Samples(name, self.number, first, rate_hz, message.bits, timebase, codes))
        self.next_counter[message.input] = message_end

    def _check_for_loss(self, input_number: int, sent: int, reason: str) -> None:
        """Deals with any samples that are missing, given that the box has sent all those before the counter `sent`."""
        if not self._has_memory:
            self._skip_to(input_number, sent, reason)
        elif sent > self.next_counter[input_number]:
            self.inputs_behind.add(input_number)

    def _skip_to(self, input_number: int, counter: int, reason: str) -> None:
        """Emits a gap for the samples before `counter` that have not been recorded."""
        first = self.next_counter[input_number]
        if first >= counter:
            return
        rate_hz = self._rates_hz[input_number]
        start_ns = self.clock.time_ns(first, rate_hz)
        end_ns = self.clock.time_ns(counter, rate_hz)
        self._emit(Gap(start_ns, end_ns, self._names[input_number], self.number, first, counter - first, reason))
        self.next_counter[input_number] = counter
