"""Write requests to InfluxDB, on whichever of its two write paths the server has."""

import asyncio
import base64
import contextlib
import json
import re
from collections.abc import AsyncIterator, Iterator
from http import HTTPStatus
from typing import Any, NamedTuple

import aiohttp
from influxdb_client.client.influxdb_client_async import InfluxDBClientAsync
from influxdb_client.service.write_service import WriteService

from ....core.text import quoted
from ....protocols.redaction import secret_pattern
from ...config.outputs import InfluxSettings
from ...config.secrets import read_secret
from ...network.tls import certificate_problem, tls_context
from ..window import MOST_REQUESTS

ACCEPTED = 204
"""The only status by which InfluxDB says that it has stored all lines."""

NO_ANSWER = 0
"""This stands in for the status of a request that got none."""

TOO_LARGE = 413

ADVICE = {
    400: "check url, org and bucket",
    401: "check token_file or user",
    403: "check the token's rights",
    404: "create the bucket or database",
}
"""What to do about each status that blames the config or the server's set-up."""

_PARTIAL_WRITE = 201
"""InfluxDB Cloud Dedicated answers so when it rejects some lines, with the reasons in the body."""

_BAD_CONTENT = HTTPStatus.BAD_REQUEST, HTTPStatus.UNPROCESSABLE_ENTITY
"""The statuses with which the other servers reject lines."""

# What the text of an answer is about. The servers word it in many ways.
_ABOUT_TYPE = re.compile("conflict|column.type", re.IGNORECASE)
_ABOUT_AGE = re.compile("retention", re.IGNORECASE)
_ABOUT_LINES = re.compile(
    f"pars(e|ing)|partial write|(line|point)s? .*rejected|{_ABOUT_TYPE.pattern}|{_ABOUT_AGE.pattern}", re.IGNORECASE
)
_ABOUT_SET_UP = re.compile(r"https|\borg|bucket|database|\bdb\b", re.IGNORECASE)
_ABOUT_BUCKET_NAME = re.compile(r"\bdb name |database (or rp )?name|retention policy not found", re.IGNORECASE)
_WEB_PAGE = re.compile(r"<(!doctype|html|head|body)\b", re.IGNORECASE)

_BUCKET_NAME_ADVICE = "check bucket, which should be DATABASE or DATABASE/POLICY"
_NOT_INFLUXDB = "this is not how InfluxDB answers; is it a login page?"

_TIMEOUT_S = 20
"""How long a request may take. This trades noticing a hung server against giving up on a slow link."""

_MOST_REQUEST_BYTES = 1_000_000
"""This is under the default limit of an nginx in front of the server."""

_MOST_REPLY_BYTES = 1 << 16
"""How much of an answer is read, so that an endless one cannot fill the memory."""

_MOST_QUOTED_LETTERS = 300
"""How much of an answer's text goes into the log and the alerts."""

_LONGEST_RETRY_AFTER_S = 600
"""A server's wish for a pause is heeded only up to this, so that a wrong one cannot stop the delivery for good."""


class Reply(NamedTuple):
    """The answer to a write request."""

    status: int
    text: str = ""
    """The server's reason, cut short and with no secret in it."""
    retry_after_s: float = 0
    """The pause that the server asks for."""

    @property
    def is_verdict(self) -> bool:
        """Whether the server has judged the request, so that sending it again would change nothing."""
        return self.status in (ACCEPTED, TOO_LARGE) or self.rejects_lines

    @property
    def rejects_lines(self) -> bool:
        """Whether the lines themselves are to blame.

        A proxy, or a server that wants TLS, an org or another bucket, also answers 400, and would to any lines.
        """
        if _WEB_PAGE.search(self.text) or _ABOUT_BUCKET_NAME.search(self.text):
            return False
        if _ABOUT_LINES.search(self.text):
            return self.status in (_PARTIAL_WRITE, *_BAD_CONTENT)
        return self.status in _BAD_CONTENT and not _ABOUT_SET_UP.search(self.text)

    @property
    def is_conflict(self) -> bool:
        """Whether a field has another type in the database."""
        return self.rejects_lines and bool(_ABOUT_TYPE.search(self.text))

    @property
    def is_about_age(self) -> bool:
        """Whether lines are older than the bucket keeps, which is no fault of any one field."""
        return self.rejects_lines and not self.is_conflict and bool(_ABOUT_AGE.search(self.text))

    @property
    def problem(self) -> str:
        """What went wrong and what to do, as the rest of a sentence that begins with the URL."""
        answer = "cannot be reached" if self.status == NO_ANSWER else f"answers {self.status}"
        advice = _BUCKET_NAME_ADVICE if _ABOUT_BUCKET_NAME.search(self.text) else ADVICE.get(self.status)
        if advice:
            return f"{answer}: {self.text}; {advice}"
        return f"{answer}: {self.text}"


def requests_of(lines: bytes) -> Iterator[bytes]:
    """Splits the lines into pieces that each fit a request. From a line that is too long, the rest is one piece."""
    start = 0
    while True:
        newline = lines.rfind(b"\n", start, start + _MOST_REQUEST_BYTES)
        end = newline + 1 if newline >= 0 else len(lines)
        yield lines[start:end]
        if end == len(lines):
            return
        start = end


class _CutResponse(aiohttp.ClientResponse):
    """A response of which only the beginning is read. influxdb-client would read one of any length."""

    async def read(self) -> bytes:
        try:
            return await self.content.readexactly(_MOST_REPLY_BYTES)
        except asyncio.IncompleteReadError as short:
            return short.partial
        finally:
            self.release()


class _Clients(NamedTuple):
    """The open clients of the two write paths."""

    v1: aiohttp.ClientSession
    v2: InfluxDBClientAsync


class InfluxHttp:
    """Posts lines to one bucket, within `connected`.

    It tries `/api/v2/write` through influxdb-client. A server that lacks it, as those before 1.8 do, gets `/write`.
    """

    def __init__(self, settings: InfluxSettings) -> None:
        self._settings = settings
        self._tls = tls_context(settings.ca_file)
        token = read_secret(settings.token_file) or ""
        password = read_secret(settings.password_file) or ""
        login = f"{settings.user}:{password}" if settings.user else ""
        self._v2_token = token or login  # InfluxDB 1.8 takes USER:PASSWORD for a token
        self._v1_headers = _v1_headers(token, login)
        self._secrets = secret_pattern([token, password])
        self._prefers_v1 = False
        self._clients: _Clients | None = None

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Keeps the pools of connections open while the block lasts."""
        session_options: dict[str, Any] = {"response_class": _CutResponse}
        async with (
            InfluxDBClientAsync(
                self._settings.url,
                self._v2_token,
                timeout=1000 * _TIMEOUT_S,  # in milliseconds
                allow_redirects=False,
                connection_pool_maxsize=MOST_REQUESTS,
                ssl_context=self._tls,
                client_session_kwargs=session_options,
            ) as v2,
            aiohttp.ClientSession(
                timeout=aiohttp.ClientTimeout(_TIMEOUT_S),
                connector=aiohttp.TCPConnector(ssl=self._tls),
                **session_options,
            ) as v1,
        ):
            self._clients = _Clients(v1, v2)
            yield

    async def post(self, lines: bytes) -> Reply:
        """Sends the lines, and stops at the first request that is not accepted.

        All of them may then be sent again, since a line only overwrites itself.
        """
        for body in requests_of(lines):
            reply = await self._post(body)
            if reply.status != ACCEPTED:
                return reply
        return Reply(ACCEPTED)

    async def _post(self, body: bytes) -> Reply:
        """Makes one request. A failure of the network becomes a reply too."""
        try:
            return await self._post_on_either_path(body)
        except OSError as error:
            return Reply(NO_ANSWER, certificate_problem(error) or str(error) or f"no answer in {_TIMEOUT_S} s")
        except aiohttp.ClientError as error:  # its text quotes scraps of the answer, which may echo a secret
            garbled = f"the answer is cut short or is not HTTP ({type(error).__name__})"
            return Reply(NO_ANSWER, certificate_problem(error) or garbled)

    async def _post_on_either_path(self, body: bytes) -> Reply:
        """Tries the write path that last worked and, if that is not found, the other."""
        preferred_v1 = self._prefers_v1  # another request may change it meanwhile
        first = await self._post_on_path(body, use_v1=preferred_v1)
        if first.status != HTTPStatus.NOT_FOUND:
            return first
        second = await self._post_on_path(body, use_v1=not preferred_v1)
        if second.status == ACCEPTED or second.rejects_lines:  # only a server that has read the lines answers so
            self._prefers_v1 = not preferred_v1
            return second
        # Of two answers of 404, the one about a missing bucket says more than the one about a missing path.
        if second.status == HTTPStatus.NOT_FOUND and "page not found" not in first.text:
            return first
        return second

    async def _post_on_path(self, body: bytes, use_v1: bool) -> Reply:
        assert self._clients
        if use_v1:
            return await self._post_v1(self._clients.v1, body)
        return await self._post_v2(self._clients.v2, body)

    async def _post_v2(self, client: InfluxDBClientAsync, body: bytes) -> Reply:
        """The client's `write` takes 201 for a success and drops its body, so the layer below it is called."""
        response: Any = await WriteService(client.api_client).post_write_async(
            self._settings.org or "-",
            self._settings.bucket,
            body,
            precision="ns",
            content_type="text/plain; charset=utf-8",
            _preload_content=False,
        )
        async with response:
            return await self._read_reply(response)

    async def _post_v1(self, session: aiohttp.ClientSession, body: bytes) -> Reply:
        database, _, policy = self._settings.bucket.partition("/")
        query = {"db": database}
        if policy:
            query["rp"] = policy
        url = f"{self._settings.url}/write"
        request = session.post(url, params=query, data=body, headers=self._v1_headers, allow_redirects=False)
        async with request as response:
            return await self._read_reply(response)

    async def _read_reply(self, response: aiohttp.ClientResponse) -> Reply:
        body = await response.read()
        if response.status == ACCEPTED:
            return Reply(ACCEPTED)
        text = message_in(body) or response.headers.get("X-Influxdb-Error") or response.reason or ""
        redacted = self._secrets.sub("…", text).strip()
        shown = quoted(redacted, _MOST_QUOTED_LETTERS)[1:-1]  # without the quotation marks
        reply = Reply(response.status, shown, _retry_after_s(response))
        looks_like_success = HTTPStatus.OK <= reply.status < HTTPStatus.MULTIPLE_CHOICES
        if looks_like_success and not reply.rejects_lines:
            return Reply(reply.status, _NOT_INFLUXDB)
        return reply


def _v1_headers(token: str, login: str) -> dict[str, str]:
    """Makes the headers that authorise a request on `/write`. `login` is USER:PASSWORD, and either may be empty."""
    if token:
        return {"Authorization": f"Token {token}"}
    if login:
        return {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}
    return {}


def _retry_after_s(response: aiohttp.ClientResponse) -> float:
    """Reads the pause that the server asks for. One that is given as a date is ignored."""
    header = response.headers.get("Retry-After", "")
    return min(float(header), _LONGEST_RETRY_AFTER_S) if header.isdecimal() else 0


def message_in(body: bytes) -> str:
    """Finds the text of an answer. InfluxDB 2 and Cloud send JSON with a `message`; anything else is taken whole."""
    with contextlib.suppress(ValueError, TypeError, KeyError, RecursionError):
        message = str(json.loads(body)["message"])
        return message.encode(errors="replace").decode()  # JSON may hold half of a surrogate pair
    return body.decode(errors="replace")
