"""How the daemon, the fleet and `dopusk check` connect to an MQTT broker."""

import socket
from typing import Any
from urllib.parse import urlsplit

from ..config.outputs import MqttSettings
from ..config.secrets import read_secret
from .tls import certificate_problem, tls_context

LONGEST_PAUSE_S = 4
"""The longest pause between attempts to connect. An alert may wait this long after the broker is back."""

NO_DELAY = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
"""A client's `socket_options`. Without them, a message may wait 40 ms behind the packet before it."""

_PLAIN_PORT = 1883
_TLS_PORT = 8883

_TIMEOUT_S = 10
"""How long the broker may take to answer. This trades noticing a hung broker against giving up on a slow one."""

_KEEPALIVE_S = 15
"""The broker sends a client's will after one and a half times this much silence."""

_MOST_QUEUED_MESSAGES = 1000
"""A bound on the memory that a flood of incoming messages can take."""


def client_options(settings: MqttSettings) -> dict[str, Any]:
    """Gives the arguments of `aiomqtt.Client`.

    It reads the password and the certificates now, so that a wrong file is reported at the start.
    """
    url = urlsplit(settings.url)
    secure = url.scheme == "mqtts"
    default_port = _TLS_PORT if secure else _PLAIN_PORT
    return {
        "hostname": url.hostname,
        "port": url.port or default_port,
        "username": settings.user,
        "password": read_secret(settings.password_file),
        "tls_context": tls_context(settings.ca_file, settings.cert_file, settings.key_file) if secure else None,
        "timeout": _TIMEOUT_S,
        "keepalive": _KEEPALIVE_S,
        "max_queued_incoming_messages": _MOST_QUEUED_MESSAGES,
    }


def broker_problem(settings: MqttSettings, error: Exception) -> str:
    """Says why a connection to the broker has failed."""
    return f"{settings.url}: {certificate_problem(error) or error}"
