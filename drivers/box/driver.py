"""АПИ-1 and АПИ-2 sensor boxes, over the protocol of docs/box-protocol.md."""

import asyncio
import contextlib
import secrets
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, NamedTuple, NoReturn, Self, TypeVar

from pydantic import Field, model_validator

from ...core.errors import InputError
from ...core.records import Gap, Part, Position, Record
from ...core.settings import Whole, wrong
from ...core.translation import Text, _, pgettext
from ...protocols.box import messages as box
from ...protocols.box.framing import Frame, FrameDecoder
from ..base import Context, Driver
from ..channels import ChannelSettings
from ..clock import DeviceClock
from ..settings import FieldName, Rate, SerialSettings
from ..transport.link import LinkError, SerialLink
from .stream import BoxStream
from .stylus import Stylus, StylusSettings

_POLL_S, _TRAVERSING_POLL_S = 1.0, 0.05
_REPLY_S = 0.5
_ATTEMPTS = 6
_MODELS = {"api1": 1, "api2": 2}


class BoxChannel(ChannelSettings):
    input: Annotated[Whole, Field(ge=0, le=254)]
    kind: Literal["strain", "inductive", "thermocouple", "microphone"]
    rate_hz: Rate
    gain: Annotated[Whole, Field(ge=1, le=65535)] = 1
    balance: Annotated[bool, Field(strict=True)] = False

    def stuck_limit_s(self) -> float:
        """A live analogue input always has some noise, but a thermocouple's may be under one code."""
        usual_s = 600 if self.kind == "thermocouple" else max(1, 100 / self.rate_hz)
        return usual_s if self.stuck_after_s is None else self.stuck_after_s

    def setup(self) -> box.Setup:
        return box.Setup(self.input, box.Kind[self.kind.upper()], self.gain, round(1000 * self.rate_hz))


class BoxSettings(SerialSettings):
    serial_number: str | None = None
    channels: dict[FieldName, BoxChannel] = Field({})
    stylus: StylusSettings | None = None

    @model_validator(mode="after")
    def _model_can_do_it(self) -> Self:
        if not (self.channels or self.stylus):
            raise wrong("is missing", "channels")
        if self.driver == "api1" and self.stylus:
            raise wrong("only an api2 has a stylus", "stylus")
        for name, channel in self.channels.items():
            if channel.balance and (self.driver == "api1" or channel.kind not in ("strain", "inductive")):
                raise wrong("only the strain and inductive inputs of an api2 are balanced", "channels", name, "balance")
        return self

    @model_validator(mode="after")
    def _one_channel_an_input(self) -> Self:
        users: dict[int, str] = {}
        for name, channel in self.channels.items():
            if (other := users.setdefault(channel.input, name)) != name:
                raise wrong(f"input {channel.input} is already channel {other}", "channels", name, "input")
        return self

    def sampled_channels(self) -> Mapping[str, ChannelSettings]:
        return self.channels


class _Question(NamedTuple):
    tag: int
    asked_ns: int
    host_steps: int
    reply: asyncio.Future[box.Reply]


_R = TypeVar("_R", bound=box.Reply)


class BoxDriver(Driver[BoxSettings]):
    """Leaves the box running when the link or the daemon goes, and later joins the same stream again.

    With no `serial_number` in the config it keeps to the first box that it finds.
    """

    settings_type = BoxSettings

    def __init__(self, name: str, settings: BoxSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        by_input = sorted(settings.channels.items(), key=lambda item: item[1].input)
        self._setups = {channel: each.setup() for channel, each in by_input}
        self._link: SerialLink | None = None
        self._decoder = FrameDecoder()
        self._question: _Question | None = None
        self._tag = secrets.randbelow(255)
        self._has_memory = False
        self._serial_number = settings.serial_number
        self._journal_ends = {name: at for name in self._setups if (at := context.positions.get(name))}
        self._stream: BoxStream | None = None
        self._joined = False
        self._wake = asyncio.Event()
        self._stylus = settings.stylus and Stylus(name, settings.stylus, context, self._ask, self._wake)

    async def open(self) -> str:
        self._decoder, self._joined = FrameDecoder(), False
        self._link = await SerialLink.open(self.settings, self._on_data)
        identity = await self._ask(box.Identify(), box.Identity)
        found = f"API-{identity.model} {identity.serial_number}"
        if mismatch := self._mismatch(identity, found):
            raise LinkError(mismatch)
        self._has_memory, self._serial_number = identity.memory_bytes > 0, identity.serial_number
        return f"{found}, firmware {identity.firmware}, on {self.settings.port}"

    async def start(self) -> None:
        if self._stylus:
            await self._stylus.set_up()
        if not self._setups:
            return
        self._stream = self._stream or self._stream_of_journal()
        state = await self._ask(box.GetState(), box.State)
        if not self._joined and self._adopt(state):
            await self._ask(box.GetState(), box.State)
        if self._joined:
            return
        await self._ask(box.Stop(), box.Done)
        await self._ask(box.Configure(tuple(self._setups.values())), box.Done)
        for channel in self.settings.channels.values():
            if channel.balance:
                await self._ask(box.Balance(channel.input), box.Done)
        self._mark_end_of_stream(self.context.clock.now_ns())
        self._stream = BoxStream(1 + secrets.randbelow(2**32 - 1), self._setups, self._has_memory, self.context)
        await self._ask(box.Start(self._stream.number), box.State)

    async def acquire(self) -> NoReturn:
        assert self._link
        while self._joined or not self._setups:
            if self._stylus:
                await self._stylus.serve()
            self._link.defer = self.context.defer
            await self._link.wait_for(
                self._wake.wait(), _TRAVERSING_POLL_S if self._stylus and self._stylus.moving else _POLL_S
            )
            self._wake.clear()
            if stream := self._stream:
                for number in sorted(stream.behind):
                    await self._ask(box.Rewind(number, stream.next[number]), box.Done)
                    stream.behind.discard(number)  # frames sent before the answer said nothing new
                await self._ask(box.GetState(), box.State)
        raise LinkError(_("the box on {port} has restarted", port=self.settings.port))

    def notice(self, records: Sequence[Record]) -> None:
        after = self.settings.stylus and self.settings.stylus.after
        if self._stylus and any(isinstance(record, Part) and record.device == after for record in records):
            self._stylus.order_traverse()

    async def close(self) -> None:
        link, self._link = self._link, None
        if link:
            await link.close()

    def _mismatch(self, identity: box.Identity, found: str) -> Text | None:
        settings = self.settings
        if identity.version != box.VERSION:
            return _(
                "port {port} has {found}, which speaks version {version} of the protocol, not {known_version}",
                port=settings.port,
                found=found,
                version=identity.version,
                known_version=box.VERSION,
            )
        if identity.model != _MODELS[settings.driver]:
            return _(
                'port {port} has {found}, but the config says driver = "{driver}"',
                port=settings.port,
                found=found,
                driver=settings.driver,
            )
        if self._serial_number not in (None, identity.serial_number):
            if settings.serial_number:
                return _(
                    "port {port} has {found}, not {serial_number}; check which box is plugged in there",
                    port=settings.port,
                    found=found,
                    serial_number=self._serial_number,
                )
            return _(
                "port {port} has {found}, not {serial_number}; check which box is plugged in there, or restart the "
                "daemon to accept this one",
                port=settings.port,
                found=found,
                serial_number=self._serial_number,
            )
        wanted = [(name, setup.input, box.Kind(setup.kind)) for name, setup in self._setups.items()]
        wanted += [("the stylus", settings.stylus.input, box.Kind.STYLUS)] if settings.stylus else []
        for name, number, kind in wanted:
            fitting = [str(at) for at, each in enumerate(identity.inputs) if each == kind]
            if str(number) not in fitting:
                listed = ", ".join(fitting) or pgettext("inputs of a box", "none")
                return _(
                    "port {port} has {found}, whose {kind} inputs are {inputs}, but {name} is on input {number}",
                    port=settings.port,
                    found=found,
                    kind=kind.name.lower(),
                    inputs=listed,
                    name=name,
                    number=number,
                )
        return None

    def _stream_of_journal(self) -> BoxStream | None:
        """The stream at which the journal ends, so that a restart of the daemon is no worse than a lost link."""
        known = self._journal_ends
        if len(known) < len(self._setups) or len({at.stream for at in known.values()}) > 1:
            return None
        fastest = max(known, key=lambda name: self._setups[name].rate_hz)
        stream = BoxStream(known[fastest].stream, self._setups, self._has_memory, self.context)
        stream.next = {setup.input: known[name].next for name, setup in self._setups.items()}
        stream.clock.anchor(known[fastest].next / self._setups[fastest].rate_hz, known[fastest].time_ns)
        return stream

    def _adopt(self, state: box.State) -> bool:
        """Takes up a stream that a daemon began and was killed before it had recorded some of every channel."""
        known, began_ns = self._journal_ends, self.context.clock.now_ns() - 1000 * state.elapsed_us
        begun = {name: at.next for name, at in known.items() if at.stream == state.stream}
        is_newer = all(at.time_ns - DeviceClock.JUMP_NS < began_ns for name, at in known.items() if name not in begun)
        is_alike = len(known) == len(self._setups) and state.setups == tuple(self._setups.values())
        if not (state.stream and is_newer and is_alike):
            return False
        self._journal_ends = {name: at for name, at in known.items() if name not in begun}
        self._mark_end_of_stream(began_ns)
        self._stream = BoxStream(state.stream, self._setups, self._has_memory, self.context)
        self._stream.next |= {self._setups[name].input: counter for name, counter in begun.items()}
        return True

    def _mark_end_of_stream(self, now_ns: int) -> None:
        stream = self._stream
        for name, setup in self._setups.items():
            at = self._journal_ends.pop(name, None)
            if stream and (counter := stream.next[setup.input]) and not (at and at.next == counter):
                at = Position(stream.number, counter, stream.clock.time_ns(counter, setup.rate_hz))
            if at:
                reason = "the box was restarted or set up anew"
                self.context.emit(Gap(at.time_ns, max(at.time_ns, now_ns), name, at.stream, at.next, None, reason))

    async def _ask(self, request: box.Request, expected: type[_R]) -> _R:
        """Every request is safe to repeat. Each attempt has its own tag, so a late reply is not taken for a new one."""
        assert self._link
        clock = self.context.clock
        for _attempt in range(_ATTEMPTS):
            self._tag = self._tag % 255 + 1
            answer = asyncio.get_running_loop().create_future()
            self._question = _Question(self._tag, clock.now_ns(), clock.steps, answer)
            self._link.defer = None  # the moment of a reply sets the clock
            self._link.write(box.encode(request, self._tag))
            if not await self._link.wait_for(answer, _REPLY_S):
                self._on_frames(self._decoder.skip_stalled())
            elif isinstance(reply := answer.result(), expected):
                return reply
            else:
                raise LinkError(self._refusal(request, reply))
        raise LinkError(_("no box answers on {port}; check its power, the cable and baud", port=self.settings.port))

    def _refusal(self, request: box.Request, reply: box.Reply) -> str:
        what, why = type(request).__name__, f"it answered {reply}"
        if isinstance(reply, box.Refused):
            with contextlib.suppress(ValueError):
                why = box.Reason(reply.reason).name.lower().replace("_", " ")
            what = next((f"channel {name}" for name, each in self._setups.items() if each.input == reply.input), what)
        return f"the box on {self.settings.port} refuses {what}: {why}"

    def _on_data(self, data: bytes) -> None:
        self._on_frames(self._decoder.feed(data))

    def _on_frames(self, frames: list[Frame]) -> None:
        stream = self._stream
        for frame in box.joined(frames):
            try:
                message = box.decode(frame)
            except InputError:
                continue  # newer firmware may send more kinds of frame
            if isinstance(message, box.Reply):
                self._on_reply(frame.tag, message)
            elif stream and self._joined and isinstance(message, box.Codes | box.Overflow):
                if message.stream != stream.number or message.input not in stream.next:
                    continue
                stream.take_codes(message) if isinstance(message, box.Codes) else stream.take_overflow(message)
        if stream and stream.behind:
            self._wake.set()

    def _on_reply(self, tag: int, reply: box.Reply) -> None:
        question, stream, clock = self._question, self._stream, self.context.clock
        if not question or question.tag != tag or question.reply.done():
            return
        if stream and isinstance(reply, box.State):
            now_ns = clock.now_ns()
            if clock.steps != question.host_steps:
                return  # the round trip cannot be timed, so it is made again
            reason = "lost on the link" if self._joined else "the link was down"
            self._joined = reply.stream == stream.number and reply.setups == tuple(self._setups.values())
            if self._joined:
                stream.clock.observe(reply.elapsed_us / 1e6, question.asked_ns, now_ns)
                stream.take_state(reply, reason)
        question.reply.set_result(reply)
