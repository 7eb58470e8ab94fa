"""The table of outputs, and the settings that they share.

The table lies here because it says which sections a config may have. It names each class and does not import it, so
that an output's libraries are loaded only if its section is in the config: each takes a noticeable time on a small PC.
"""

import importlib
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from ...core.settings import Name, Positive, Settings, wrong
from .values import File, Flag, url_with

OUTPUTS = {
    "influx": ".influx.forwarder:InfluxForwarder",
    "mqtt": ".mqtt:MqttForwarder",
}
"""For each section of the config that is an output, its forwarder as `module:class`, relative to `daemon/forward`."""

SERVERS = OUTPUTS.keys()
"""The names of all outputs, whether or not a config has them."""

SUMMARISED_OVER_HZ = 1000
"""A faster channel goes to InfluxDB only as summaries, unless `whole` names it."""

_FORWARD_PACKAGE = "dopusk.daemon.forward"


def load_output(name: str) -> Any:
    """Imports an output, and gives its subclass of `Forwarder`."""
    module, _, class_name = OUTPUTS[name].partition(":")
    return getattr(importlib.import_module(module, _FORWARD_PACKAGE), class_name)


class OutputSettings(Settings):
    """The base of every output's section."""

    lost_after_s: Positive = 60
    """How long delivery may fail before the alert `server_failing` is raised."""


class _LoginSettings(Settings):
    """The keys by which a server and the daemon trust each other."""

    user: str | None = None
    password_file: File | None = None
    ca_file: File | None = None
    """The authority that signed the server's certificate. Without it, the system's authorities are trusted."""

    @model_validator(mode="after")
    def _password_has_user(self) -> Self:
        if self.password_file and not self.user:
            raise wrong("needs user", "password_file")
        return self


class ServerSettings(OutputSettings, _LoginSettings):
    """The base of the section of an output whose server may want a login and TLS."""


class InfluxSettings(ServerSettings):
    """The section `[influx]`."""

    url: Annotated[str, url_with("http", "https")]
    bucket: Annotated[str, Field(min_length=1)]
    """For InfluxDB 1, this is DATABASE or DATABASE/POLICY."""
    org: str | None = None
    token_file: File | None = None
    whole: tuple[Name, ...] = ()
    """The fast channels of which every sample is sent."""


class MqttSettings(ServerSettings):
    """The section `[mqtt]`."""

    url: Annotated[str, url_with("mqtt", "mqtts")]
    cert_file: File | None = None
    """This computer's own certificate, for a broker that asks for one."""
    key_file: File | None = None
    commands: Flag = True
    """Whether requests that arrive through the broker are obeyed."""

    @model_validator(mode="after")
    def _certificates_need_tls(self) -> Self:
        if (self.ca_file or self.cert_file) and urlsplit(self.url).scheme != "mqtts":
            raise wrong("must begin with mqtts:// for the certificates to be used", "url")
        if self.key_file and not self.cert_file:
            raise wrong("needs cert_file", "key_file")
        return self
