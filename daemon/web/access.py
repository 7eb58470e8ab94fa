"""Who may look and who may act (docs/web.md)."""

import hashlib
import hmac
import ipaddress
import socket
from urllib.parse import urlsplit

from aiohttp import web

from ..config.model import WebSettings

_PROXY_HEADERS = "Forwarded", "X-Forwarded-For", "X-Real-IP"


class Access:
    """Each check gives the reason for a refusal, or None."""

    def __init__(self, settings: WebSettings, token: str | None = None) -> None:
        self._token, self._hosts = token, set(settings.hosts)
        machine = socket.gethostname().lower()
        self._names = {*settings.hosts, settings.address[0].lower(), machine, f"{machine}.local"}
        self.is_local = is_loopback(settings.address[0])

    def forged_host(self, request: web.Request) -> str | None:
        """A page elsewhere can point its own name at our address, but cannot make the browser send ours."""
        host = _host_of("//" + request.headers.get("Host", "localhost"))
        arrived_at = request.get_extra_info("sockname", ("",))[0]
        if is_loopback(host) or (host and host in (*self._names, arrived_at)) or self._bears_token(request):
            return None
        return "this server does not answer to that name; use its address, or add the name to hosts under [web]"

    def foreign_site(self, request: web.Request) -> str | None:
        """Browsers say where a request comes from. Other programs say nothing, and are not a page's tool."""
        site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
        is_ours = origin is None or origin.partition("://")[2] == request.host or _host_of(origin) in self._hosts
        if is_ours and site in (None, "same-origin", "none"):
            return None
        return "a request from another site is refused"

    def no_token(self, request: web.Request) -> str | None:
        if not self._token:
            return "this route is closed; set token_file under [web], and restart the daemon"
        if not self._bears_token(request):
            return 'send the header "Authorization: Bearer TOKEN" with the token in [web] token_file'
        return None

    def needs(self, request: web.Request) -> str:
        """What an action needs: `nothing`, the `token`, or a `token_file` that the config lacks."""
        is_relayed = any(header in request.headers for header in _PROXY_HEADERS)
        is_here = self.is_local and is_loopback(_host_of("//" + request.host)) and not is_relayed
        return "token" if self._token else "nothing" if is_here else "token_file"

    def _bears_token(self, request: web.Request) -> bool:
        """Digests are compared, so that the time does not tell even the token's length."""
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        ours, theirs = (
            hashlib.sha256(each.strip().encode(errors="surrogateescape")).digest()
            for each in (self._token or "", given)
        )
        return hmac.compare_digest(ours, theirs) and scheme.lower() == "bearer" and bool(given.strip())


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _host_of(url: str) -> str:
    try:
        parts = urlsplit(url)
    except ValueError:
        return ""
    return "" if "@" in parts.netloc or parts.path else (parts.hostname or "").removesuffix(".")
