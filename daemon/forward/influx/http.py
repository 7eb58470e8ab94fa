"""Write requests to InfluxDB, on whichever of its two write paths the server has."""

import asyncio
import base64
import contextlib
import json
import re
from collections.abc import AsyncIterator, Iterator
from typing import Any, NamedTuple

import aiohttp
from influxdb_client.client.influxdb_client_async import InfluxDBClientAsync
from influxdb_client.service.write_service import WriteService

from ....core.text import quoted
from ....protocols.redaction import secret_pattern
from ...config.model import InfluxSettings, read_secret
from ..tls import certificate_problem, tls_context
from ..window import MOST_REQUESTS

ACCEPTED, NO_ANSWER, TOO_LARGE = 204, 0, 413
ADVICE = {
    400: "check url, org and bucket",
    401: "check token_file or user",
    403: "check the token's rights",
    404: "create the bucket or database",
}

_PARTIAL_WRITE = 201  # from InfluxDB Cloud Dedicated, with the reasons in its body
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
_MOST_REQUEST_BYTES = 1_000_000  # under the default limit of an nginx in front
_MOST_REPLY_BYTES = 1 << 16
_LONGEST_RETRY_AFTER_S = 600


class Reply(NamedTuple):
    """The answer to a write request."""

    status: int
    text: str = ""
    retry_after_s: float = 0

    @property
    def is_verdict(self) -> bool:
        """Whether the server has judged the request, so that sending it again would change nothing."""
        return self.status in (ACCEPTED, TOO_LARGE) or self.rejects_lines

    @property
    def rejects_lines(self) -> bool:
        """A proxy, or a server that wants TLS, an org or another bucket, also answers 400, and would to any lines."""
        if _WEB_PAGE.search(self.text) or _ABOUT_BUCKET_NAME.search(self.text):
            return False
        if _ABOUT_LINES.search(self.text):
            return self.status in (_PARTIAL_WRITE, 400, 422)
        return self.status in (400, 422) and not _ABOUT_SET_UP.search(self.text)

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
        answer = "cannot be reached" if self.status == NO_ANSWER else f"answers {self.status}"
        advice = _BUCKET_NAME_ADVICE if _ABOUT_BUCKET_NAME.search(self.text) else ADVICE.get(self.status)
        return f"{answer}: {self.text}" + (f"; {advice}" if advice else "")


def requests_of(lines: bytes) -> Iterator[bytes]:
    """The lines in pieces that each fit a request."""
    start = 0
    while True:
        end = lines.rfind(b"\n", start, start + _MOST_REQUEST_BYTES) + 1 or len(lines)
        yield lines[start:end]
        if end == len(lines):
            return
        start = end


class _CutResponse(aiohttp.ClientResponse):
    """influxdb-client would read a reply of any length."""

    async def read(self) -> bytes:
        try:
            return await self.content.readexactly(_MOST_REPLY_BYTES)
        except asyncio.IncompleteReadError as short:
            return short.partial
        finally:
            self.release()


class InfluxHttp:
    """Tries `/api/v2/write` through influxdb-client. A server that lacks it, as those before 1.8 do, gets `/write`."""

    def __init__(self, settings: InfluxSettings) -> None:
        self._settings, self._tls = settings, tls_context(settings.ca_file)
        token, password = read_secret(settings.token_file), read_secret(settings.password_file)
        login = settings.user and f"{settings.user}:{password or ''}"
        self._token, self._secrets = token or login, secret_pattern([token or "", password or ""])
        basic = login and f"Basic {base64.b64encode(login.encode()).decode()}"
        authorization = f"Token {token}" if token else basic
        self._v1_headers = {"Authorization": authorization} if authorization else {}
        self._is_old = False
        self._clients: tuple[InfluxDBClientAsync, aiohttp.ClientSession] | None = None

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        url, timeout = self._settings.url, aiohttp.ClientTimeout(_TIMEOUT_S)
        cut: dict[str, Any] = {"response_class": _CutResponse}
        async with (
            InfluxDBClientAsync(
                url,
                self._token or "",
                timeout=1000 * _TIMEOUT_S,
                allow_redirects=False,
                connection_pool_maxsize=MOST_REQUESTS,
                ssl_context=self._tls,
                client_session_kwargs=cut,
            ) as client,
            aiohttp.ClientSession(timeout=timeout, connector=aiohttp.TCPConnector(ssl=self._tls), **cut) as session,
        ):
            self._clients = client, session
            yield

    async def post(self, lines: bytes) -> Reply:
        """Ends at the first request that is not accepted. A line that is sent again only overwrites itself."""
        for body in requests_of(lines):
            reply = await self._post(body)
            if reply.status != ACCEPTED:
                return reply
        return Reply(ACCEPTED)

    async def _post(self, body: bytes) -> Reply:
        was_old = self._is_old  # another request may change it meanwhile
        first, second = (self._post_v1, self._post_v2) if was_old else (self._post_v2, self._post_v1)
        try:
            reply = await first(body)
            if reply.status == 404:
                other = await second(body)
                if other.status == ACCEPTED or other.rejects_lines:  # only a server that has read the lines answers so
                    self._is_old = not was_old
                    return other
                return other if other.status != 404 or "page not found" in reply.text else reply
        except OSError as error:
            return Reply(NO_ANSWER, certificate_problem(error) or str(error) or f"no answer in {_TIMEOUT_S} s")
        except aiohttp.ClientError as error:  # its text quotes scraps of the answer, which may echo a secret
            garbled = f"the answer is cut short or is not HTTP ({type(error).__name__})"
            return Reply(NO_ANSWER, certificate_problem(error) or garbled)
        return reply

    async def _post_v2(self, body: bytes) -> Reply:
        """The client's `write` takes 201 for a success and drops its body, so the layer below it is called."""
        assert self._clients
        response: Any = await WriteService(self._clients[0].api_client).post_write_async(
            self._settings.org or "-",
            self._settings.bucket,
            body,
            precision="ns",
            content_type="text/plain; charset=utf-8",
            _preload_content=False,
        )
        async with response:
            return await self._reply(response)

    async def _post_v1(self, body: bytes) -> Reply:
        assert self._clients
        database, _, policy = self._settings.bucket.partition("/")
        url, query = f"{self._settings.url}/write", {"db": database, **({"rp": policy} if policy else {})}
        async with self._clients[1].post(
            url, params=query, data=body, headers=self._v1_headers, allow_redirects=False
        ) as response:
            return await self._reply(response)

    async def _reply(self, response: aiohttp.ClientResponse) -> Reply:
        body = await response.read()
        if response.status == ACCEPTED:
            return Reply(ACCEPTED)
        text = message_in(body) or response.headers.get("X-Influxdb-Error") or response.reason or ""
        text = self._secrets.sub("…", text)
        retry_after = response.headers.get("Retry-After", "")
        wait_s = float(retry_after) if retry_after.isdecimal() else 0
        reply = Reply(response.status, quoted(text.strip(), 300)[1:-1], min(wait_s, _LONGEST_RETRY_AFTER_S))
        is_false_success = 200 <= reply.status < 300 and not reply.rejects_lines
        return Reply(reply.status, _NOT_INFLUXDB) if is_false_success else reply


def message_in(body: bytes) -> str:
    """InfluxDB 2 and Cloud answer with JSON that has a `message`. Anything else is taken whole."""
    with contextlib.suppress(ValueError, TypeError, KeyError, RecursionError):
        return str(json.loads(body)["message"]).encode(errors="replace").decode()
    return body.decode(errors="replace")
