"""Trying a config without starting the cell."""

import asyncio
import os
import shutil

from ...core.errors import InputError, OperationError
from ...daemon.config.model import Config, read_secret
from ...daemon.forward.influx.http import ACCEPTED, InfluxHttp
from ...daemon.forward.mqtt import client_options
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


async def check(config: Config, service: Service | None = None) -> list[Finding]:
    """Tries the data folder, the devices and the servers, and what `service` can reach. Nothing is changed.

    A secret or certificate that cannot be read is raised, as a fault of the config.
    """
    as_service = check_service(service) if service else []
    try:
        http = config.influx and InfluxHttp(config.influx)
        options = config.mqtt and client_options(config.mqtt)
        token = config.web and read_secret(config.web.token_file)
    except InputError as error:
        secrets = {f"service.{table}.{key}" for table, key in named_files(config)}
        hints = [finding.detail for finding in as_service if finding.subject in secrets]
        raise InputError("; ".join([str(error), *hints])) from None
    trials = [_check_device(name, config) for name in config.devices if name not in config.senders]
    trials += [_check_influx(http)] if http else []
    trials += [check_mqtt(config, options)] if options else []
    senders = [_check_sender(name, config, bool(token)) for name in config.senders]
    return [_check_folder(config, is_ours=not service), *as_service, *senders, *await asyncio.gather(*trials)]


def _check_folder(config: Config, is_ours: bool) -> Finding:
    """Unless the daemon will run as this user, the rights are a matter for the service's own findings."""
    folder = config.cell.data_dir
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))  # noqa: PTH110 - it never raises
    if not nearest.is_dir() or (is_ours and not os.access(nearest, os.W_OK | os.X_OK)):
        return Finding("cell.data_dir", False, f"{nearest} is not a folder that this user may write to")
    for path, rights in data_files(folder) if is_ours else ():
        if not os.access(path, rights) and path.exists():
            detail = f"this user may not use {path} ({ownership(path)}); take it back with chown -R $USER: {folder}"
            return Finding("cell.data_dir", False, detail)
    try:
        used = sum(map(size_of, sessions_in(folder).values()))
    except PermissionError:
        return Finding("cell.data_dir", True, f"{folder}, whose room this user cannot see")
    room_mb = (shutil.disk_usage(nearest).free + used) / MB
    advice = f"; lower journal.max_disk_mb, as there is room for {room_mb:.0f}" * (room_mb < config.journal.max_disk_mb)
    return Finding("cell.data_dir", True, f"{folder}{advice}")


def _check_sender(name: str, config: Config, has_token: bool) -> Finding:
    ways = [f"the topic dopusk/{config.cell.name}/parts/{name}"] if config.mqtt else []
    ways += [f"POST http://{config.web.listen}/api/parts/{name}"] if config.web and has_token else []
    if not ways:
        return Finding(f"devices.{name}", False, "nothing can reach it; add [mqtt], or [web] with a token_file")
    return Finding(f"devices.{name}", True, f"takes parts by {' and '.join(ways)}")


async def _check_influx(http: InfluxHttp) -> Finding:
    async with http.connected():
        reply = await http.post(b"# A comment, which stores nothing.\n")
    if reply.status == ACCEPTED or reply.rejects_lines:
        return Finding("influx", True, "the bucket takes writes")
    return Finding("influx", False, f"the server {reply.problem}")


async def _check_device(name: str, config: Config) -> Finding:
    settings = config.devices[name]
    driver = DRIVERS[settings.driver](name, settings, Context(lambda record: None))
    try:
        return Finding(f"devices.{name}", True, await driver.check())
    except OperationError as error:
        return Finding(f"devices.{name}", False, str(error))
    finally:
        await driver.close()
