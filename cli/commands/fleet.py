"""`dopusk fleet` shows every cell of a plant: once, as a live table, or as a page."""

import asyncio
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from ...core.errors import InputError, OperationError
from ...core.translation import ENGLISH, Language
from ..optional_config import find_config
from ..options import Json, LanguageChoice, positive
from ..printing import print_json
from ..signals import stop_on_signals

if TYPE_CHECKING:
    from ...core.settings import Settings
    from ...daemon.config.model import Config
    from ...daemon.config.sections import WebSettings
    from ...fleet.ranking import Fleet

_OPTION_OF_KEY = {"url": "mqtt", "hosts": "host"}
"""The options that are not named after the key that they set."""

_REDRAW_EVERY_S = 0.5
"""Often enough to look live. Each redraw ranks all the cells anew."""

_PIPE_WIDTH = 1000
"""A pipe has no width, so the table is drawn wide enough that no message is cut."""

_SettingsT = TypeVar("_SettingsT", bound="Settings")


def fleet(
    mqtt: Annotated[str | None, typer.Option(metavar="URL", help="The broker, as mqtt://127.0.0.1:1883.")] = None,
    user: Annotated[str | None, typer.Option(help="Your name on it.")] = None,
    password_file: Annotated[Path | None, typer.Option(help="A file with that user's password.")] = None,
    ca_file: Annotated[Path | None, typer.Option(help="The authority that signed its certificate.")] = None,
    config: Annotated[Path | None, typer.Option("--config", "-c", help="Instead: any cell's config file.")] = None,
    once: Annotated[bool, typer.Option("--once", help="Print the table once, as into a pipe.")] = False,
    listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve it as a page here.")] = None,
    host: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A name by which the page is reached.")] = None,
    language: Annotated[LanguageChoice | None, typer.Option(help="By default, that of the config, or en.")] = None,
    silent_after: Annotated[
        float, typer.Option(metavar="SECONDS", callback=positive, help="A cell sends a heartbeat every 30.")
    ] = 90,
    as_json: Json = False,
) -> None:
    """Rank all the cells on a broker by urgency, and mark the silent ones."""
    from ...daemon.config.outputs import MqttSettings
    from ...daemon.config.sections import WebSettings
    from ...daemon.network.mqtt import client_options
    from ...fleet.ranking import Fleet

    wants_one_snapshot = once or as_json
    if listen and wants_one_snapshot:
        raise InputError("--listen keeps running, so it cannot go with --once or --json; the JSON is at /api/fleet")
    if mqtt and config:
        raise InputError("give the broker with either --mqtt or --config")
    cell_config = None if mqtt else _config_with_broker(config)
    broker_keys = cell_config.mqtt.model_dump() if cell_config and cell_config.mqtt else {}
    broker = _settings(MqttSettings, broker_keys, url=mqtt, user=user, password_file=password_file, ca_file=ca_file)
    web = _settings(WebSettings, {}, listen=listen, hosts=host) if listen else None
    if not language:
        language = cell_config.cell.language if cell_config else ENGLISH

    plant = Fleet(broker.url, silent_after)
    connection = client_options(broker)
    if web or (sys.stdout.isatty() and not wants_one_snapshot):
        asyncio.run(_watch(plant, connection, web, language))
        return
    snapshot = asyncio.run(_take_snapshot(plant, connection))
    if as_json:
        print_json(snapshot)
    else:
        _print_snapshot(snapshot, language)


def _config_with_broker(named: Path | None) -> "Config":
    from ...daemon.config.model import load_config

    path = find_config(named)
    if not path:
        raise InputError("name the broker, as --mqtt mqtt://127.0.0.1:1883, or give a config that has [mqtt] with -c")
    config = load_config(path)
    if not config.mqtt:
        raise InputError(f"{path} has no [mqtt]; add it, or name the broker with --mqtt")
    return config


def _settings(model: type[_SettingsT], keys: dict[str, Any], **options: object) -> _SettingsT:
    """Makes a section of a config from its keys and from the options that override them. An error names the option."""
    from pydantic import ValidationError

    from ...core.settings import explain

    given = {key: value for key, value in options.items() if value}
    try:
        return model.model_validate(keys | given)
    except ValidationError as error:
        place, _, problem = explain(error.errors()[0], "", "").partition(": ")
        key, _, _ = place.partition(".")
        option = _OPTION_OF_KEY.get(key, key).replace("_", "-")
        raise InputError(f"--{option}: {problem}") from None


async def _take_snapshot(plant: "Fleet", connection: dict[str, Any]) -> dict[str, Any]:
    from ...fleet.broker import listening

    try:
        async with listening(plant, connection):
            return plant.snapshot()
    except OperationError as error:
        raise OperationError(f"{plant.url}: {error}; check the address, the user and the password") from None


def _print_snapshot(snapshot: dict[str, Any], language: Language) -> None:
    """Prints every cell: fitted to the width of a terminal, or in full and without colours into a pipe."""
    from rich.console import Console

    from ...fleet.table import draw

    if sys.stdout.isatty():
        Console().print(draw(snapshot, language, height=sys.maxsize))
        return
    console = Console(width=_PIPE_WIDTH, color_system=None)
    with console.capture() as captured:
        console.print(draw(snapshot, language))
    for line in captured.get().splitlines():
        print(line.rstrip())


async def _watch(plant: "Fleet", connection: dict[str, Any], web: "WebSettings | None", language: Language) -> None:
    """Follows the plant until a signal comes, in the terminal if there is one, and on a page if one is asked for."""
    from ...core.tasks import Job, running
    from ...fleet.broker import follow

    stop = stop_on_signals(asyncio.Event())
    jobs: list[Job] = [follow(plant, connection)]
    if sys.stdout.isatty():
        jobs.append(_keep_redrawing(plant, language))
    if web:
        from ...fleet.page import serve_page

        jobs.append(serve_page(web, plant, language))
    async with running(jobs):
        await stop.wait()


async def _keep_redrawing(plant: "Fleet", language: Language) -> None:
    from rich.live import Live

    from ...fleet.table import draw

    with Live(screen=True, auto_refresh=False) as screen:
        while True:
            table = draw(plant.snapshot(), language, screen.console.height)
            # It is written from a thread, so that a paused terminal does not stop the listening or the page.
            await asyncio.to_thread(screen.update, table, refresh=True)
            await asyncio.sleep(_REDRAW_EVERY_S)
