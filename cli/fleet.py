"""The command that shows the whole plant."""

import asyncio
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from ..core.errors import InputError, OperationError
from ..core.translation import Language
from .options import DEFAULT_CONFIG, Json, positive, print_json, stop_on_signals

if TYPE_CHECKING:
    from ..core.settings import Settings
    from ..daemon.config.model import WebSettings
    from ..fleet.ranking import Fleet

_S = TypeVar("_S", bound="Settings")
_OPTIONS = {"url": "mqtt", "hosts": "host"}
_REDRAW_S = 0.5


def fleet(
    mqtt: Annotated[str | None, typer.Option(metavar="URL", help="The broker, as mqtt://127.0.0.1:1883.")] = None,
    user: Annotated[str | None, typer.Option(help="Your name on it.")] = None,
    password_file: Annotated[Path | None, typer.Option(help="A file with that user's password.")] = None,
    ca_file: Annotated[Path | None, typer.Option(help="The authority that signed its certificate.")] = None,
    config: Annotated[Path | None, typer.Option("--config", "-c", help="Instead: any cell's config file.")] = None,
    once: Annotated[bool, typer.Option("--once", help="Print the table once, as into a pipe.")] = False,
    listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve it as a page here.")] = None,
    host: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A name by which the page is reached.")] = None,
    language: Annotated[Language | None, typer.Option(help="By default, that of the config, or en.")] = None,
    silent_after: Annotated[
        float, typer.Option(metavar="SECONDS", callback=positive, help="A cell sends a heartbeat every 30.")
    ] = 90,
    as_json: Json = False,
) -> None:
    """Rank all the cells on a broker by urgency, and mark the silent ones."""
    from ..daemon.config.model import MqttSettings, WebSettings, load_config
    from ..daemon.forward.mqtt import client_options
    from ..fleet.ranking import Fleet

    if listen and (once or as_json):
        raise InputError("--listen keeps running, so it cannot go with --once or --json; the JSON is at /api/fleet")
    if mqtt and config:
        raise InputError("give the broker with either --mqtt or --config")
    if not (mqtt or config or DEFAULT_CONFIG.exists()):
        raise InputError("name the broker, as --mqtt mqtt://127.0.0.1:1883, or give a config that has [mqtt] with -c")
    loaded = None if mqtt else load_config(config or DEFAULT_CONFIG)
    if loaded and not loaded.mqtt:
        raise InputError(f"{config or DEFAULT_CONFIG} has no [mqtt]; add it, or name the broker with --mqtt")
    table = loaded.mqtt.model_dump() if loaded and loaded.mqtt else {}
    broker = _settings(MqttSettings, table, url=mqtt, user=user, password_file=password_file, ca_file=ca_file)
    web = _settings(WebSettings, {}, listen=listen, hosts=host) if listen else None
    cells, options = Fleet(broker.url, silent_after), client_options(broker)
    language = language or (loaded.cell.language if loaded else "en")
    if web or (sys.stdout.isatty() and not (once or as_json)):
        asyncio.run(_watch(cells, options, web, language))
        return
    snapshot = asyncio.run(_snapshot(cells, options))
    print_json(snapshot) if as_json else _print(snapshot, language)


def _settings(model: type[_S], table: dict[str, Any], **given: object) -> _S:
    from pydantic import ValidationError

    from ..core.settings import explain

    try:
        return model.model_validate(table | {key: value for key, value in given.items() if value})
    except ValidationError as error:
        place, _, problem = explain(error.errors()[0], "", "").partition(": ")
        key = place.partition(".")[0]
        raise InputError(f"--{_OPTIONS.get(key, key).replace('_', '-')}: {problem}") from None


async def _snapshot(cells: "Fleet", options: dict[str, Any]) -> dict[str, Any]:
    from ..fleet.broker import listening

    try:
        async with listening(cells, options):
            return cells.snapshot()
    except OperationError as error:
        raise OperationError(f"{cells.url}: {error}; check the address, the user and the password") from None


def _print(snapshot: dict[str, Any], language: Language) -> None:
    from rich.console import Console

    from ..fleet.table import draw

    if sys.stdout.isatty():
        Console().print(draw(snapshot, language, height=sys.maxsize))
        return
    console = Console(width=1000, color_system=None)
    with console.capture() as printed:
        console.print(draw(snapshot, language))
    print("\n".join(line.rstrip() for line in printed.get().splitlines()))


async def _watch(cells: "Fleet", options: dict[str, Any], web: "WebSettings | None", language: Language) -> None:
    from ..core.tasks import Job, running
    from ..fleet.broker import follow

    stop = stop_on_signals(asyncio.Event())
    jobs: list[Job] = [follow(cells, options), *([_redraw(cells, language)] if sys.stdout.isatty() else [])]
    if web:
        from ..fleet.page import serve_page

        jobs.append(serve_page(web, cells, language))
    async with running(jobs):
        await stop.wait()


async def _redraw(cells: "Fleet", language: Language) -> None:
    """From a thread, so that a paused terminal does not stop the listening or the page."""
    from rich.live import Live

    from ..fleet.table import draw

    with Live(screen=True, auto_refresh=False) as screen:
        while True:
            await asyncio.to_thread(
                screen.update, draw(cells.snapshot(), language, screen.console.height), refresh=True
            )
            await asyncio.sleep(_REDRAW_S)


COMMANDS = (fleet,)
