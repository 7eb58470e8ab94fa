"""Tries a config without starting the cell: its data folder, its devices and its servers."""

import asyncio
import os
import shutil
from pathlib import Path

from ...core.errors import InputError, OperationError
from ...daemon.config.model import Config
from ...daemon.config.secrets import read_secret
from ...daemon.forward.influx.http import ACCEPTED, InfluxHttp
from ...daemon.network.mqtt import client_options
from ...daemon.store.journal import MB
from ...daemon.store.listing import sessions_in
from ...daemon.store.session import size_of
from ...drivers.base import Context
from ...drivers.registry import DRIVERS
from .accounts import ownership
from .check_mqtt import check_mqtt
from .check_service import Service, check_service
from .finding import Finding
from .needs import data_files, named_files

_DATA_DIR = "cell.data_dir"


async def check(config: Config, service: Service | None = None) -> list[Finding]:
    """Tries the data folder, the devices and the servers, and what `service` can reach. Nothing is changed.

    A secret or certificate that cannot be read is raised, as a fault of the config.
    """
    service_findings = check_service(service) if service else []
    try:
        influx = InfluxHttp(config.influx) if config.influx else None
        mqtt_options = client_options(config.mqtt) if config.mqtt else None
        web_token = read_secret(config.web.token_file) if config.web else None
    except InputError as error:
        raise InputError("; ".join([str(error), *_advice_on_secrets(config, service_findings)])) from None

    trials = [_check_device(name, config) for name in config.devices if name not in config.senders]
    if influx:
        trials.append(_check_influx(influx))
    if mqtt_options:
        trials.append(check_mqtt(config, mqtt_options))
    return [
        _check_data_dir(config, runs_as_this_user=service is None),
        *service_findings,
        *(_check_sender(name, config, has_token=bool(web_token)) for name in config.senders),
        *await asyncio.gather(*trials),
    ]


def _advice_on_secrets(config: Config, service_findings: list[Finding]) -> list[str]:
    """What the check of the service has said about the files of secrets and certificates."""
    subjects = {f"service.{table}.{key}" for table, key in named_files(config)}
    return [finding.detail for finding in service_findings if finding.subject in subjects]


def _check_data_dir(config: Config, runs_as_this_user: bool) -> Finding:
    """Checks that the folder can be written, and that the disk has room for the journal's cap.

    If the daemon will run as another user, the rights are a matter for the service's own findings.
    """
    folder = config.cell.data_dir
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))  # noqa: PTH110 - it never raises
    if not nearest.is_dir() or (runs_as_this_user and not os.access(nearest, os.W_OK | os.X_OK)):
        return Finding(_DATA_DIR, False, f"{nearest} is not a folder that this user may write to")
    forbidden = _first_forbidden_file(folder) if runs_as_this_user else None
    if forbidden:
        advice = f"take it back with chown -R $USER: {folder}"
        return Finding(_DATA_DIR, False, f"this user may not use {forbidden} ({ownership(forbidden)}); {advice}")

    try:
        used_bytes = sum(size_of(session) for session in sessions_in(folder).values())
    except PermissionError:
        return Finding(_DATA_DIR, True, f"{folder}, whose room this user cannot see")
    room_mb = (shutil.disk_usage(nearest).free + used_bytes) / MB
    if room_mb < config.journal.max_disk_mb:
        return Finding(_DATA_DIR, True, f"{folder}; lower journal.max_disk_mb, as there is room for {room_mb:.0f}")
    return Finding(_DATA_DIR, True, str(folder))


def _first_forbidden_file(data_dir: Path) -> Path | None:
    """A file of the daemon's that this user may not use, as a run under sudo leaves behind."""
    for path, rights in data_files(data_dir):
        if not os.access(path, rights) and path.exists():
            return path
    return None


def _check_sender(name: str, config: Config, has_token: bool) -> Finding:
    """Checks that a device which sends its parts to us has a way to do so."""
    routes = []
    if config.mqtt:
        routes.append(f"the topic dopusk/{config.cell.name}/parts/{name}")
    if config.web and has_token:
        routes.append(f"POST http://{config.web.listen}/api/parts/{name}")
    if not routes:
        return Finding(f"devices.{name}", False, "nothing can reach it; add [mqtt], or [web] with a token_file")
    return Finding(f"devices.{name}", True, f"takes parts by {' and '.join(routes)}")


async def _check_influx(influx: InfluxHttp) -> Finding:
    """Writes a comment. A server that objects only to the lines has still let us log in and found the bucket."""
    async with influx.connected():
        reply = await influx.post(b"# A comment, which stores nothing.\n")
    if reply.status == ACCEPTED or reply.rejects_lines:
        return Finding("influx", True, "the bucket takes writes")
    return Finding("influx", False, f"the server {reply.problem}")


async def _check_device(name: str, config: Config) -> Finding:
    """Runs the driver's own check, and throws away any records that it makes."""
    settings = config.devices[name]
    driver = DRIVERS[settings.driver](name, settings, Context(lambda record: None))
    try:
        return Finding(f"devices.{name}", True, await driver.check())
    except OperationError as error:
        return Finding(f"devices.{name}", False, str(error))
    finally:
        await driver.close()
