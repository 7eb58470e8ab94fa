"""Who may look and who may act (docs/web.md)."""

import hashlib
import hmac
import ipaddress
import socket
from typing import Literal
from urllib.parse import urlsplit

from aiohttp import web

from ..config.sections import WebSettings

_PROXY_HEADERS = "Forwarded", "X-Forwarded-For", "X-Real-IP"
"""A request with one of these has come through a proxy, so its sender may be anywhere."""


class Access:
    """The checks of a request. Each `…_problem` gives the reason for a refusal, or None."""

    is_local: bool
    """Whether the server listens only on this computer's loopback address."""

    def __init__(self, settings: WebSettings, token: str | None = None) -> None:
        listen_host, _port = settings.address
        machine = socket.gethostname().lower()
        self.is_local = is_loopback(listen_host)
        self._token = token
        self._configured_hosts = set(settings.hosts)
        self._own_names = {*settings.hosts, listen_host.lower(), machine, f"{machine}.local"}

    def host_problem(self, request: web.Request) -> str | None:
        """Refuses a request that is addressed to a name which is not ours, as in DNS rebinding.

        A page elsewhere can point its own name at our address, but cannot make the browser send our name.
        """
        host = _host_of("//" + request.headers.get("Host", "localhost"))
        arrived_at, *_port = request.get_extra_info("sockname", ("",))
        is_ours = bool(host) and (is_loopback(host) or host in self._own_names or host == arrived_at)
        if is_ours or self._bears_token(request):
            return None
        return "this server does not answer to that name; use its address, or add the name to hosts under [web]"

    def origin_problem(self, request: web.Request) -> str | None:
        """Refuses a request that a page of another site has made.

        Browsers say where a request comes from. Other programs say nothing, and no page can make use of them.
        """
        fetch_site = request.headers.get("Sec-Fetch-Site")
        origin = request.headers.get("Origin")
        is_from_our_page = origin is None or self._is_own_origin(origin, request)
        if is_from_our_page and fetch_site in (None, "same-origin", "none"):
            return None
        return "a request from another site is refused"

    def token_problem(self, request: web.Request) -> str | None:
        """Refuses a request that lacks the token, and every request if the config has none."""
        if not self._token:
            return "this route is closed; set token_file under [web], and restart the daemon"
        if not self._bears_token(request):
            return 'send the header "Authorization: Bearer TOKEN" with the token in [web] token_file'
        return None

    def needs(self, request: web.Request) -> Literal["nothing", "token", "token_file"]:
        """Says what an action from this sender needs: nothing, the token, or a `token_file` that the config lacks."""
        if self._token:
            return "token"
        is_relayed = any(header in request.headers for header in _PROXY_HEADERS)
        is_from_here = self.is_local and is_loopback(_host_of("//" + request.host)) and not is_relayed
        return "nothing" if is_from_here else "token_file"

    def _is_own_origin(self, origin: str, request: web.Request) -> bool:
        _scheme, _, host_and_port = origin.partition("://")
        return host_and_port == request.host or _host_of(origin) in self._configured_hosts

    def _bears_token(self, request: web.Request) -> bool:
        """Whether the request has the token. Digests are compared, so that the time does not tell even its length."""
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        matches = hmac.compare_digest(_digest(self._token or ""), _digest(given))
        return matches and scheme.lower() == "bearer" and bool(given.strip())


def is_loopback(host: str) -> bool:
    """Whether a name or an address stands for this computer alone."""
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.strip().encode(errors="surrogateescape")).digest()


def _host_of(url: str) -> str:
    """Gives a URL's host in lower case. It is empty for a URL that is malformed, or that has a user or a path."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return ""
    if "@" in parts.netloc or parts.path or not parts.hostname:
        return ""
    return parts.hostname.removesuffix(".")
