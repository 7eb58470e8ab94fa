"""Fetching documents from an MTConnect agent over HTTP."""

import asyncio
from collections.abc import Callable
from http import HTTPStatus
from typing import TypeVar

import aiohttp

from ...core.errors import InputError
from ...core.text import quoted
from ...core.translation import _
from ...protocols.mtconnect import MAX_BYTES, RefusedError
from ..transport.ports import LinkError

_REDIRECTS = range(300, 400)
"""The HTTP statuses that send a client elsewhere."""

_QUOTED_URL_CHARS = 200
"""A message quotes this much of a redirect's target: enough for an address, while a reply can be of any length."""

_T = TypeVar("_T")


class OverrunError(LinkError):
    """The agent's buffer does not hold the sequence number that was asked for."""


class AgentClient:
    """An HTTP session with an agent. It uses no proxy, follows no redirect, and turns each failure into `LinkError`."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._http = aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(timeout_s), trust_env=False)

    async def close(self) -> None:
        await self._http.close()

    async def get(self, url: str, parse: Callable[[bytes], _T]) -> _T:
        """Fetches a document, and parses it in a thread."""
        place = url.partition("?")[0]  # without the query, the same fault has the same message each time
        reply, body = await self._download(url, place)
        if reply.status in _REDIRECTS:
            target = quoted(reply.headers.get("Location", ""), _QUOTED_URL_CHARS)
            raise LinkError(f"{place} redirects to {target}, which is not followed; give the agent's own url")
        try:
            return await asyncio.to_thread(parse, body)
        except RefusedError as error:
            error_type = OverrunError if error.is_out_of_range else LinkError
            raise error_type(f"{place}: {error}") from None
        except InputError as error:
            problem = error if reply.status == HTTPStatus.OK else f"HTTP {reply.status}; check the url"
            raise LinkError(f"{place}: {problem}") from None

    async def _download(self, url: str, place: str) -> tuple[aiohttp.ClientResponse, bytes]:
        """Gives the reply and its body. It stops reading once that is over `MAX_BYTES`, which the parsers refuse."""
        body = bytearray()
        try:
            async with self._http.get(url, allow_redirects=False, headers={"Accept": "application/xml"}) as reply:
                while len(body) <= MAX_BYTES:
                    chunk = await reply.content.readany()
                    if not chunk:
                        break
                    body += chunk
        except TimeoutError:
            raise LinkError(
                _("{place} has not answered in {seconds:g} s; check the network", place=place, seconds=self._timeout_s)
            ) from None
        except aiohttp.ClientError as error:
            raise LinkError(
                _("{place}: {error}; check the url, and that the agent runs", place=place, error=str(error))
            ) from None
        return reply, bytes(body)
