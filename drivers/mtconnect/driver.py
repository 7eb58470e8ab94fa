"""A CNC's MTConnect agent, polled over HTTP. It records what the agent says; the monitor makes parts of it."""

import asyncio
import zlib
from collections.abc import Callable, Sequence
from typing import NoReturn, TypeVar
from urllib.parse import quote, urlsplit

import aiohttp

from ...core.errors import InputError
from ...core.records import Change, Gap, Observed, Position, agent_of
from ...core.text import quoted
from ...core.translation import _
from ...protocols import mtconnect
from ...protocols.mtconnect import DataItem, Observation, RefusedError, Streams
from ..base import Context, Driver
from ..clock import SECOND
from ..transport.link import LinkError
from .settings import MtconnectSettings

_PAGE = 1000
_SAME_CLOCK_NS = 2 * SECOND  # an agent states its time in whole seconds

_T = TypeVar("_T")


class _OverrunError(LinkError):
    pass


class MtconnectDriver(Driver[MtconnectSettings]):
    """A stream is one instance of the agent and one choice of items. Within it, each sequence number is read once."""

    settings_type = MtconnectSettings

    def __init__(self, name: str, settings: MtconnectSettings, context: Context) -> None:
        super().__init__(name, settings, context)
        self._http: aiohttp.ClientSession | None = None
        self._position = context.positions.get(agent_of(name))
        self._url = settings.url
        self._quantities: dict[str, list[str]] = {}
        self._current: Streams | None = None
        self._offset_ns = 0

    async def open(self) -> str:
        self._http = aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(self.settings.timeout_s), trust_env=False)
        return await self._look()

    async def acquire(self) -> NoReturn:
        assert self._current
        if not self._position or self._position.stream != self._stream(self._current):
            self._begin("the agent has restarted, or other items are read")
        while True:
            assert self._position
            count, asked_ns = max(min(_PAGE, self._current.buffer_size - 1), 1), self.context.clock.now_ns()
            try:
                page = await self._get(
                    f"{self._url}/sample?from={self._position.next}&count={count}", mtconnect.read_streams
                )
            except _OverrunError:
                page = None
            if page and self._stream(page) == self._position.stream and page.next >= self._position.next:
                if self._take(page, self._position, asked_ns):
                    continue
            else:
                await self._look()
                is_same = self._stream(self._current) == self._position.stream
                is_ahead = is_same and self._current.next > self._position.next
                self._begin("the agent's buffer has overrun" if is_ahead else "the agent has restarted")
            await asyncio.sleep(self.settings.poll_s)

    async def close(self) -> None:
        http, self._http = self._http, None
        if http:
            await http.close()

    async def _look(self) -> str:
        settings = self.settings
        probe = await self._get(f"{settings.url}/probe", mtconnect.read_probe)
        try:
            device = mtconnect.choose_device(probe, settings.device)
            items = mtconnect.choose_items(device, settings.items.model_dump(exclude_none=True))
            self._quantities = {}
            for role, item in items.items():
                self._quantities.setdefault(item.id, []).append(mtconnect.quantity_of(role, item))
        except InputError as error:
            raise LinkError(f"{settings.url}: {error}") from None
        if len(probe.devices) > 1 and not urlsplit(settings.url).path:
            self._url = f"{settings.url}/{quote(device.name, safe='')}"
        self._current = current = await self._get(f"{self._url}/current", mtconnect.read_streams)
        behind_ns = self.context.clock.now_ns() - current.created_ns if current.created_ns else 0
        self._offset_ns = behind_ns if abs(behind_ns) > _SAME_CLOCK_NS else 0
        values = {each.item: each.value for each in current.observations}
        found = [_describe(role, item, values.get(item.id)) for role, item in items.items()]
        found += [f"no {role}" for role in mtconnect.ROLES if role not in items]
        clock = f"; its clock is {-self._offset_ns / SECOND:+.0f} s off, which is allowed for" * bool(self._offset_ns)
        return f"{quoted(device.name)} at {settings.url}, MTConnect {quoted(probe.version)}: {', '.join(found)}{clock}"

    async def _get(self, url: str, read: Callable[[bytes], _T]) -> _T:
        assert self._http
        place, body = url.partition("?")[0], bytearray()
        try:
            async with self._http.get(url, allow_redirects=False, headers={"Accept": "application/xml"}) as reply:
                while len(body) <= mtconnect.MAX_BYTES and (chunk := await reply.content.readany()):
                    body += chunk
        except TimeoutError:
            raise LinkError(
                _(
                    "{place} has not answered in {seconds:g} s; check the network",
                    place=place,
                    seconds=self.settings.timeout_s,
                )
            ) from None
        except aiohttp.ClientError as error:
            raise LinkError(
                _("{place}: {error}; check the url, and that the agent runs", place=place, error=error)
            ) from None
        if 300 <= reply.status < 400:
            target = quoted(reply.headers.get("Location", ""), 200)
            raise LinkError(f"{place} redirects to {target}, which is not followed; give the agent's own url")
        try:
            return await asyncio.to_thread(read, bytes(body))
        except RefusedError as error:
            raise (_OverrunError if error.is_out_of_range else LinkError)(f"{place}: {error}") from None
        except InputError as error:
            problem = error if reply.status == 200 else f"HTTP {reply.status}; check the url"
            raise LinkError(f"{place}: {problem}") from None

    def _stream(self, streams: Streams) -> int:
        return zlib.crc32(repr((streams.instance, self._quantities)).encode())

    def _begin(self, reason: str) -> None:
        assert self._current
        now_ns, current = self.context.clock.now_ns(), self._current
        if was := self._position:
            gap = Gap(min(was.time_ns, now_ns), now_ns, agent_of(self.name), was.stream, was.next, None, reason)
            self.context.emit(gap)
        said = {each.item: each for each in current.observations}
        ours = [said.get(item, Observation(0, None, item, None))._replace(time_ns=None) for item in self._quantities]
        self._emit(current, ours, [now_ns] * len(ours), now_ns, afresh=True)

    def _take(self, page: Streams, at: Position, asked_ns: int) -> bool:
        """Says whether the agent has more."""
        ours = [each for each in page.observations if each.item in self._quantities and each.sequence >= at.next]
        now_ns, has_more = self.context.clock.now_ns(), at.next < page.next <= page.last
        since_ns = min(at.time_ns, now_ns)
        times_ns = self._on_our_clock(ours, since_ns, now_ns)
        self._emit(page, ours, times_ns, max([since_ns if has_more else asked_ns, *times_ns]), afresh=False)
        return has_more

    def _on_our_clock(self, observations: Sequence[Observation], since_ns: int, now_ns: int) -> list[int]:
        """They were made between two polls, whatever their stamps say. The offset moves no more than that demands."""
        if stamps := [each.time_ns for each in observations if each.time_ns is not None]:
            self._offset_ns = min(max(self._offset_ns, since_ns - stamps[0]), now_ns - stamps[-1])
        times_ns = []
        for each in observations:
            if each.time_ns is not None:
                since_ns = min(max(each.time_ns + self._offset_ns, since_ns), now_ns)
            times_ns.append(since_ns)
        return times_ns

    def _emit(
        self, page: Streams, observations: Sequence[Observation], times_ns: Sequence[int], until_ns: int, afresh: bool
    ) -> None:
        changes = tuple(
            Change(time_ns, each.time_ns, quantity, each.value)
            for each, time_ns in zip(observations, times_ns, strict=True)
            for quantity in self._quantities[each.item]
        )
        self._position = Position(self._stream(page), page.next, until_ns)
        self.context.emit(Observed(self.context.clock.now_ns(), self.name, self._position, changes, afresh))


def _describe(role: str, item: DataItem, value: str | None) -> str:
    return f"{role} {quoted(item.id)} is {'UNAVAILABLE' if value is None else quoted(value)}"
