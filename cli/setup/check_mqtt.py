"""Trying the broker, and the topics that the daemon uses. Only dopusk/<cell>/check ever carries a message."""

import asyncio
import contextlib
import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import aiomqtt

from ...daemon.config.model import Config
from ...daemon.forward.tls import certificate_problem
from .finding import Finding, some_of
from .mqtt_offer import FIRST_FAILURE_CODE, NoOffersError, connected, denied_topics

_ECHO_S = 3
_STRAGGLER_S = 0.3
"""Messages from two connections need not keep their order, so one that was sent first is awaited this much longer."""
_ID_FROM_MOSQUITTO = re.compile(r"auto-[0-9A-F]{8}(-[0-9A-F]{4}){3}-[0-9A-F]{12}")


@dataclass
class _Trial:
    """What has been found out about a broker."""

    unreadable: list[str]
    """Subscriptions that it refused."""
    is_test_allowed: bool = True
    """False if it said that it takes no message on the test topic."""
    has_echoed: bool = False
    keeps_retained: bool = True
    denied: list[str] | None = None
    """The daemon's topics on which it takes no message, or None if they could not be tried."""
    obstacle: str = ""
    """Why they could not."""


async def check_mqtt(config: Config, options: Mapping[str, Any]) -> Finding:
    """`options` are those of `client_options`."""
    try:
        trial = await _try_broker(config, options)
    except aiomqtt.MqttError as error:
        advice = f"{error}; check url, user and password_file, and that the broker runs"
        return Finding("mqtt", False, certificate_problem(error) or advice)
    return _finding(config, trial)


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
    names = ["commands"] if config.mqtt and config.mqtt.commands else []
    if config.senders:
        names.append("parts/+")
    return [_topic(config, name) for name in names]


def _topic(config: Config, name: str) -> str:
    return f"dopusk/{config.cell.name}/{name}"


def _new_identifier(config: Config) -> str:
    """Never the daemon's own, since a broker drops the older of two clients with one id."""
    return f"dopusk-{config.cell.name}-check-{secrets.token_hex(4)}"


async def _try_broker(config: Config, options: Mapping[str, Any]) -> _Trial:
    test_topic = _topic(config, "check")
    async with aiomqtt.Client(identifier=_new_identifier(config), **options) as client:
        trial = _Trial([topic for topic in _subscribed_topics(config) if not await _subscribe(client, topic)])
        await _subscribe(client, test_topic)
        try:
            async with connected(options, _new_identifier(config)) as connection:
                trial.keeps_retained = bool(getattr(connection.properties, "RetainAvailable", True))
                trial.is_test_allowed = await connection.would_take(test_topic)
        except NoOffersError as error:
            trial.obstacle = str(error)
        heard = await _echo(client, test_topic) if trial.is_test_allowed else []
    trial.has_echoed = b"check" in heard
    if b"" in heard:
        trial.obstacle = "sends a message on before its sender has released it"
    if not trial.obstacle:
        try:
            if not (trial.has_echoed or await _is_mosquitto(options)):
                raise NoOffersError("cannot be seen to hold back a message that is not released")
            trial.denied = await denied_topics(options, _new_identifier(config), published_topics(config))
        except NoOffersError as error:
            trial.obstacle = str(error)
    return trial


async def _subscribe(client: aiomqtt.Client, topic: str) -> bool:
    (code,) = await client.subscribe(topic, qos=1)
    return getattr(code, "value", code) < FIRST_FAILURE_CODE  # pyright: ignore[reportOperatorIssue]


async def _echo(client: aiomqtt.Client, topic: str) -> list[bytes]:
    """Sends a message on the test topic, and returns all that is heard there."""
    heard = []
    await client.publish(topic, "check", qos=1)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_ECHO_S) as patience:
            async for message in client.messages:
                if message.topic.value == topic and not message.retain:
                    heard.append(message.payload)
                    patience.reschedule(asyncio.get_running_loop().time() + _STRAGGLER_S)
    return heard


async def _is_mosquitto(options: Mapping[str, Any]) -> bool:
    """It is known by the ids that it gives to nameless clients, which takes no right to any topic."""
    async with connected(options, "") as connection:
        return bool(_ID_FROM_MOSQUITTO.fullmatch(getattr(connection.properties, "AssignedClientIdentifier", "")))


def _finding(config: Config, trial: _Trial) -> Finding:
    no_echo = f"a test message on {_topic(config, 'check')} did not come back"
    faults = []
    if trial.denied:
        faults.append(f"the broker denies {some_of(trial.denied)}; let this user write there")
    if trial.unreadable:
        faults.append(f"the broker refuses a subscription to {some_of(trial.unreadable)}; let this user read there")
    if not trial.keeps_retained:
        faults.append("the broker keeps no retained messages, which the status and the states are; allow them")
    subscribed = _subscribed_topics(config)
    seems_write_only = trial.is_test_allowed and bool(subscribed)
    is_echo_missed = not trial.has_echoed and (trial.denied is None or seems_write_only)
    if is_echo_missed:
        also = f", and read {' and '.join(subscribed)}" if subscribed else ""
        faults.append(f"{no_echo}; let this user read and write there{also}")

    remarks = []
    if trial.denied == []:
        remarks.append(f"the broker takes messages on all {len(published_topics(config))} of the daemon's topics")
    if trial.has_echoed:
        remarks.append("a test message came back")
    elif not is_echo_missed:
        remarks.append(f"{no_echo}, which the daemon does not need")
    if trial.denied is None:
        remarks.append(f"the daemon's own topics were not tried, since the broker {trial.obstacle}")
    if unproven := [topic for topic in subscribed if topic not in trial.unreadable]:
        remarks.append(
            f"reading {' and '.join(unproven)} was not tried beyond subscribing, "
            "which Mosquitto's acl_file never refuses"
        )
    return Finding("mqtt", not faults, "; ".join(faults + remarks))
