"""The driver of АПИ-1 and АПИ-2 sensor boxes, over the protocol of docs/box-protocol.md."""

import asyncio
import contextlib
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn, TypeVar

from ...core.errors import InputError
from ...core.records import Gap, Position, Record
from ...core.translation import _
from ...protocols.box import messages as box
from ...protocols.box.framing import Frame, FrameDecoder
from ..base import Context, Driver
from ..clock import MICROSECOND, DeviceClock
from ..rows import random_id
from ..transport.link import SerialLink
from ..transport.ports import LinkError
from .identity import check_identity, describe_box
from .settings import BoxSettings
from .stream import BoxStream
from .stylus import Stylus

_POLL_S = 1.0
"""How often the box is asked for its state, which steers its clock and shows a loss or a restart."""

_TRAVERSING_POLL_S = 0.05
"""The box is asked this often while the stylus moves, so that the trace is fetched as soon as it is finished."""

_REPLY_TIMEOUT_S = 0.5
"""The wait for a reply, which may have to queue behind samples, before the request is repeated."""

_ATTEMPTS = 6
"""How often a request is sent. More attempts ride out a noisier link, and take longer to notice a dead box."""

_HIGHEST_TAG = 255
"""A request's tag is one byte, and is never 0."""


@dataclass(frozen=True)
class _PendingRequest:
    """The request whose reply is awaited."""

    tag: int
    asked_ns: int
    host_steps: int
    """How often the host's clock had stepped by then. A round trip across a further step cannot be timed."""
    reply: asyncio.Future[box.Reply]


_R = TypeVar("_R", bound=box.Reply)


class BoxDriver(Driver[BoxSettings]):
    """Records the channels and the stylus traces of a box.

    It leaves the box running when the link or the daemon goes, and later joins the same stream again.
    """

    settings_type = BoxSettings

    def __init__(self, name: str, settings: BoxSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        by_input = sorted(settings.channels.items(), key=lambda item: item[1].input)
        self._setups = {channel_name: channel.setup() for channel_name, channel in by_input}
        self._link: SerialLink | None = None
        self._decoder = FrameDecoder()
        self._pending: _PendingRequest | None = None
        self._tag = secrets.randbelow(_HIGHEST_TAG)
        self._has_memory = False
        self._serial_number = settings.serial_number
        self._journal_ends = {name: context.positions[name] for name in self._setups if name in context.positions}
        """Where each channel ended when the daemon started, until a gap has closed that stream."""
        self._stream: BoxStream | None = None
        self._is_joined = False
        """Whether the box has confirmed, in this connection, that it is sending `_stream`."""
        self._wake = asyncio.Event()
        """Is set when there is something to ask the box before the next poll."""
        self._stylus: Stylus | None = None
        if settings.stylus:
            self._stylus = Stylus(name, settings.stylus, context, self._ask, self._wake)

    async def open(self) -> str:
        self._decoder = FrameDecoder()
        self._is_joined = False
        self._link = await SerialLink.open(self.settings, self._on_data)
        identity = await self._ask(box.Identify(), box.Identity)
        check_identity(identity, self.settings, self._serial_number)
        self._has_memory = identity.memory_bytes > 0
        self._serial_number = identity.serial_number
        return f"{describe_box(identity)}, firmware {identity.firmware}, on {self.settings.port}"

    async def start(self) -> None:
        """Joins the stream that the box is sending if that is ours, and otherwise starts a new one."""
        if self._stylus:
            await self._stylus.set_up()
        if not self._setups:
            return
        self._stream = self._stream or self._stream_of_journal()
        # The reply to each GetState sets `_is_joined`, in `_take_state`.
        state = await self._ask(box.GetState(), box.State)
        if not self._is_joined and self._try_to_adopt(state):
            await self._ask(box.GetState(), box.State)
        if not self._is_joined:
            await self._start_new_stream()

    async def acquire(self) -> NoReturn:
        assert self._link
        while self._is_joined or not self._setups:
            if self._stylus:
                await self._stylus.serve()
            is_traversing = self._stylus is not None and self._stylus.is_moving
            self._link.defer = self.context.defer
            await self._link.wait_for(self._wake.wait(), _TRAVERSING_POLL_S if is_traversing else _POLL_S)
            self._wake.clear()
            if self._stream:
                await self._ask_for_missed_samples(self._stream)
                await self._ask(box.GetState(), box.State)
        raise LinkError(_("the box on {port} has restarted", port=self.settings.port))

    def notice(self, records: Sequence[Record]) -> None:
        if self._stylus:
            self._stylus.notice(records)

    async def close(self) -> None:
        link = self._link
        self._link = None
        if link:
            await link.close()

    # Streams

    def _make_stream(self, number: int) -> BoxStream:
        return BoxStream(number, self._setups, self._has_memory, self.context)

    async def _start_new_stream(self) -> None:
        """Sets the box up anew, closes the old stream with gaps, and starts the box."""
        await self._ask(box.Stop(), box.Done)
        await self._ask(box.Configure(tuple(self._setups.values())), box.Done)
        for channel in self.settings.channels.values():
            if channel.balance:
                await self._ask(box.Balance(channel.input), box.Done)
        self._close_old_stream(self.context.clock.now_ns())
        self._stream = self._make_stream(random_id())
        await self._ask(box.Start(self._stream.number), box.State)

    def _stream_of_journal(self) -> BoxStream | None:
        """The stream at which the journal ends, so that a restart of the daemon is no worse than a lost link."""
        ends = self._journal_ends
        stream_numbers = {end.stream for end in ends.values()}
        if len(ends) < len(self._setups) or len(stream_numbers) > 1:
            return None
        fastest = max(ends, key=lambda name: self._setups[name].rate_hz)
        stream = self._make_stream(ends[fastest].stream)
        for name, setup in self._setups.items():
            stream.next_counter[setup.input] = ends[name].next
        stream.clock.anchor(ends[fastest].next / self._setups[fastest].rate_hz, ends[fastest].time_ns)
        return stream

    def _try_to_adopt(self, state: box.State) -> bool:
        """Takes up the box's stream, if a daemon began it and was killed before it had recorded some of every channel.

        Returns whether it did.
        """
        began_ns = self.context.clock.now_ns() - MICROSECOND * state.elapsed_us
        ends_in_it = {name: end for name, end in self._journal_ends.items() if end.stream == state.stream}
        other_ends = {name: end for name, end in self._journal_ends.items() if end.stream != state.stream}
        is_newer = all(end.time_ns - DeviceClock.JUMP_NS < began_ns for end in other_ends.values())
        knows_every_channel = len(self._journal_ends) == len(self._setups)
        if not (state.stream and is_newer and knows_every_channel and self._has_our_setups(state)):
            return False
        self._journal_ends = other_ends
        self._close_old_stream(began_ns)
        self._stream = self._make_stream(state.stream)
        for name, end in ends_in_it.items():
            self._stream.next_counter[self._setups[name].input] = end.next
        return True

    def _has_our_setups(self, state: box.State) -> bool:
        return state.setups == tuple(self._setups.values())

    def _close_old_stream(self, now_ns: int) -> None:
        """Emits a gap of an unknown number of samples in each channel, from where that ended until `now_ns`."""
        for name, setup in self._setups.items():
            end = self._end_of_channel(setup, self._journal_ends.pop(name, None))
            if end:
                reason = "the box was restarted or set up anew"
                self.context.emit(Gap(end.time_ns, max(end.time_ns, now_ns), name, end.stream, end.next, None, reason))

    def _end_of_channel(self, setup: box.Setup, journal_end: Position | None) -> Position | None:
        """Where a channel's records end. That is where the journal ended, unless more has been recorded since."""
        stream = self._stream
        if not stream:
            return journal_end
        counter = stream.next_counter[setup.input]
        if not counter or (journal_end and journal_end.next == counter):
            return journal_end
        return Position(stream.number, counter, stream.clock.time_ns(counter, setup.rate_hz))

    async def _ask_for_missed_samples(self, stream: BoxStream) -> None:
        for number in sorted(stream.inputs_behind):
            await self._ask(box.Rewind(number, stream.next_counter[number]), box.Done)
            stream.inputs_behind.discard(number)  # frames sent before the answer said nothing new

    # Requests and replies

    async def _ask(self, request: box.Request, expected: type[_R]) -> _R:
        """Sends a request until it is answered, and returns the reply. Raises `LinkError` for one of another type.

        Every request is safe to repeat. Each attempt has its own tag, so a late reply is not taken for a new one.
        """
        assert self._link
        clock = self.context.clock
        for _attempt in range(_ATTEMPTS):
            self._tag = self._tag % _HIGHEST_TAG + 1
            answer = asyncio.get_running_loop().create_future()
            self._pending = _PendingRequest(self._tag, clock.now_ns(), clock.steps, answer)
            self._link.defer = None  # the moment of a reply sets the clock
            self._link.write(box.encode(request, self._tag))
            if await self._link.wait_for(answer, _REPLY_TIMEOUT_S):
                reply = answer.result()
                if not isinstance(reply, expected):
                    raise LinkError(self._describe_refusal(request, reply))
                return reply
            self._on_frames(self._decoder.skip_stalled())
        raise LinkError(_("no box answers on {port}; check its power, the cable and baud", port=self.settings.port))

    def _describe_refusal(self, request: box.Request, reply: box.Reply) -> str:
        subject = type(request).__name__
        reason = f"it answered {reply}"
        if isinstance(reply, box.Refused):
            with contextlib.suppress(ValueError):  # a reason that we do not know
                reason = box.Reason(reply.reason).name.lower().replace("_", " ")
            for name, setup in self._setups.items():
                if setup.input == reply.input:
                    subject = f"channel {name}"
        return f"the box on {self.settings.port} refuses {subject}: {reason}"

    def _on_data(self, data: bytes) -> None:
        self._on_frames(self._decoder.feed(data))

    def _on_frames(self, frames: list[Frame]) -> None:
        """Passes replies to the pending request, and samples to the stream."""
        stream = self._stream
        for frame in box.joined(frames):
            try:
                message = box.decode(frame)
            except InputError:
                continue  # newer firmware may send more kinds of frame
            if isinstance(message, box.Reply):
                self._on_reply(frame.tag, message)
            elif stream and self._is_joined and isinstance(message, box.Codes | box.Overflow):
                stream.take(message)
        if stream and stream.inputs_behind:
            self._wake.set()

    def _on_reply(self, tag: int, reply: box.Reply) -> None:
        pending = self._pending
        if not pending or pending.tag != tag or pending.reply.done():
            return
        if self._stream and isinstance(reply, box.State):
            answered_ns = self.context.clock.now_ns()
            if self.context.clock.steps != pending.host_steps:
                return  # the round trip cannot be timed, so the request times out and its sender asks again
            self._take_state(self._stream, reply, pending.asked_ns, answered_ns)
        pending.reply.set_result(reply)

    def _take_state(self, stream: BoxStream, state: box.State, asked_ns: int, answered_ns: int) -> None:
        """Finds whether the box is sending our stream. If so, it steers the stream's clock and looks for losses."""
        reason_of_loss = "lost on the link" if self._is_joined else "the link was down"
        self._is_joined = state.stream == stream.number and self._has_our_setups(state)
        if self._is_joined:
            stream.clock.observe(state.elapsed_us / 1e6, asked_ns, answered_ns)
            stream.take_state(state, reason_of_loss)
