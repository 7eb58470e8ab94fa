"""Tries the broker, and the topics that the daemon uses. Only dopusk/<cell>/check ever carries a message."""

import asyncio
import contextlib
import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import aiomqtt

from ...daemon.config.model import Config
from ...daemon.network.tls import certificate_problem
from .finding import Finding, some_of
from .mqtt_offer import FIRST_FAILURE_CODE, NoOffersError, connected, denied_topics

_ECHO_TIMEOUT_S = 3
"""How long the test message is awaited. A user who may not read it always has to wait this out."""

_STRAGGLER_S = 0.3
"""Messages from two connections need not keep their order, so one that was sent first is awaited this much longer."""

_ID_FROM_MOSQUITTO = re.compile(r"auto-[0-9A-F]{8}(-[0-9A-F]{4}){3}-[0-9A-F]{12}")
"""The form of the id that Mosquitto gives to a client which brings none."""

_TEST_PAYLOAD = b"check"

_OFFER_PAYLOAD = b""
"""That of a message which is offered and never released. No broker should send it on."""


@dataclass
class _Trial:
    """What has been found out about a broker."""

    unreadable: list[str]
    """The subscriptions that it refused."""

    is_test_allowed: bool = True
    """False if it said that it takes no message on the test topic."""

    has_echoed: bool = False
    """Whether the test message came back."""

    keeps_retained: bool = True

    denied: list[str] | None = None
    """The daemon's topics on which it takes no message, or None if they could not be tried."""

    obstacle: str = ""
    """Why they could not, as a clause about the broker."""


async def check_mqtt(config: Config, options: Mapping[str, Any]) -> Finding:
    """Finds whether the daemon could publish and subscribe as it needs. `options` are those of `client_options`."""
    try:
        trial = await _try_broker(config, options)
    except aiomqtt.MqttError as error:
        advice = f"{error}; check url, user and password_file, and that the broker runs"
        return Finding("mqtt", False, certificate_problem(error) or advice)
    faults = _faults(config, trial)
    return Finding("mqtt", not faults, "; ".join(faults + _remarks(config, trial)))


def published_topics(config: Config) -> list[str]:
    """The topics on which a daemon with this config may publish."""
    states = [f"state/{name}" for name, parameter in config.parameters.items() if parameter.is_judged]
    names = ["alerts", "status", "summary", "failures", *states]
    if states:
        names.append("reliability")
    if _subscribed_topics(config):
        names.append("replies")
    return [_topic(config, name) for name in names]


def _subscribed_topics(config: Config) -> list[str]:
    """The topics to which a daemon with this config subscribes."""
    names = []
    if config.mqtt and config.mqtt.commands:
        names.append("commands")
    if config.senders:
        names.append("parts/+")
    return [_topic(config, name) for name in names]


def _topic(config: Config, name: str) -> str:
    return f"dopusk/{config.cell.name}/{name}"


def _new_identifier(config: Config) -> str:
    """A client id that is never the daemon's own, since a broker drops the older of two clients with one id."""
    return f"dopusk-{config.cell.name}-check-{secrets.token_hex(4)}"


async def _try_broker(config: Config, options: Mapping[str, Any]) -> _Trial:
    """Tries the test topic, and then the daemon's own topics if that has shown it to be harmless."""
    trial = await _try_test_topic(config, options)
    if trial.obstacle:
        return trial
    try:
        if trial.has_echoed or await _is_mosquitto(options):
            trial.denied = await denied_topics(options, _new_identifier(config), published_topics(config))
        else:
            trial.obstacle = "cannot be seen to hold back a message that is not released"
    except NoOffersError as error:
        trial.obstacle = str(error)
    return trial


async def _try_test_topic(config: Config, options: Mapping[str, Any]) -> _Trial:
    """Subscribes as the daemon would. Then it offers one message on the test topic and sends another, and listens."""
    test_topic = _topic(config, "check")
    async with aiomqtt.Client(identifier=_new_identifier(config), **options) as client:
        trial = _Trial(
            unreadable=[topic for topic in _subscribed_topics(config) if not await _subscribe(client, topic)]
        )
        await _subscribe(client, test_topic)
        try:
            async with connected(options, _new_identifier(config)) as connection:
                trial.keeps_retained = bool(getattr(connection.properties, "RetainAvailable", True))
                trial.is_test_allowed = await connection.would_take(test_topic)
        except NoOffersError as error:
            trial.obstacle = str(error)
        heard = await _echo(client, test_topic) if trial.is_test_allowed else []
    trial.has_echoed = _TEST_PAYLOAD in heard
    if _OFFER_PAYLOAD in heard:
        trial.obstacle = "sends a message on before its sender has released it"
    return trial


async def _subscribe(client: aiomqtt.Client, topic: str) -> bool:
    """Subscribes, and returns whether the broker has granted that."""
    (answer,) = await client.subscribe(topic, qos=1)
    code = answer if isinstance(answer, int) else answer.value
    return code < FIRST_FAILURE_CODE


async def _echo(client: aiomqtt.Client, topic: str) -> list[bytes]:
    """Sends a message on the test topic, and returns all that is heard there."""
    heard = []
    await client.publish(topic, _TEST_PAYLOAD, qos=1)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_ECHO_TIMEOUT_S) as timeout:
            async for message in client.messages:
                if message.topic.value == topic and not message.retain:
                    heard.append(message.payload)
                    timeout.reschedule(asyncio.get_running_loop().time() + _STRAGGLER_S)
    return heard


async def _is_mosquitto(options: Mapping[str, Any]) -> bool:
    """Knows Mosquitto by the ids that it gives to nameless clients, which takes no right to any topic."""
    async with connected(options, "") as connection:
        assigned_id = getattr(connection.properties, "AssignedClientIdentifier", "")
        return bool(_ID_FROM_MOSQUITTO.fullmatch(assigned_id))


def _faults(config: Config, trial: _Trial) -> list[str]:
    """What would keep the daemon from working, each with its remedy."""
    faults = []
    if trial.denied:
        faults.append(f"the broker denies {some_of(trial.denied)}; let this user write there")
    if trial.unreadable:
        faults.append(f"the broker refuses a subscription to {some_of(trial.unreadable)}; let this user read there")
    if not trial.keeps_retained:
        faults.append("the broker keeps no retained messages, which the status and the states are; allow them")
    if not trial.has_echoed and _is_echo_needed(config, trial):
        remedy = "let this user read and write there"
        if subscribed := _subscribed_topics(config):
            remedy += f", and read {' and '.join(subscribed)}"
        faults.append(f"{_no_echo(config)}; {remedy}")
    return faults


def _remarks(config: Config, trial: _Trial) -> list[str]:
    """What has been shown to work, and what could not be tried."""
    remarks = []
    if trial.denied == []:
        remarks.append(f"the broker takes messages on all {len(published_topics(config))} of the daemon's topics")
    if trial.has_echoed:
        remarks.append("a test message came back")
    elif not _is_echo_needed(config, trial):
        remarks.append(f"{_no_echo(config)}, which the daemon does not need")
    if trial.denied is None:
        remarks.append(f"the daemon's own topics were not tried, since the broker {trial.obstacle}")
    unproven = [topic for topic in _subscribed_topics(config) if topic not in trial.unreadable]
    if unproven:
        remarks.append(
            f"reading {' and '.join(unproven)} was not tried beyond subscribing, "
            "which Mosquitto's acl_file never refuses"
        )
    return remarks


def _is_echo_needed(config: Config, trial: _Trial) -> bool:
    """Whether it is a fault if the test message does not come back.

    It is if nothing else shows that this user may write, or if it shows that they may not read though the daemon must.
    """
    has_no_other_proof = trial.denied is None
    would_show_write_only = trial.is_test_allowed and bool(_subscribed_topics(config))
    return has_no_other_proof or would_show_write_only


def _no_echo(config: Config) -> str:
    return f"a test message on {_topic(config, 'check')} did not come back"
