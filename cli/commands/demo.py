"""`dopusk demo` runs the real daemon beside a simulated lathe."""

import asyncio
import contextlib
import logging
import socket
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from ...core.errors import InputError
from ...core.translation import ENGLISH
from ..options import DEFAULT_CONFIG, Json, LanguageChoice, Listen, Seed, positive
from ..signals import stop_on_signals

_INTRODUCTION = (
    "A simulated lathe turns Ø20 ± 0.02 mm shafts, and its tool wears. A gauge gives each part's diameter, and a\n"
    'sensor box its roughness Ra and the cutting force. P is the probability that the next part is good, and "left" '
    "counts\nthe parts until P < 0.95. "
)
_SIMULATED_OPERATOR = "The operator ignores warnings and changes the tool only after a bad part.\n"
_USER_AS_OPERATOR = 'You are the operator: open the page, and press "Tool changed" in time.\n'

_CELL_NAME = "demo"
_LOOPBACK = "127.0.0.1"
_USUAL_PORT = 8750
_ANY_FREE_PORT = 0

log = logging.getLogger(__name__)


def demo(
    mqtt: Annotated[str | None, typer.Option(metavar="URL", help="A broker, as mqtt://127.0.0.1:1883.")] = None,
    influx: Annotated[str | None, typer.Option(metavar="URL", help="A database, as http://127.0.0.1:8086.")] = None,
    bucket: Annotated[str, typer.Option(help="Its bucket or database, which must exist.")] = "dopusk",
    org: Annotated[str | None, typer.Option(help="Its organisation, on InfluxDB 2.")] = None,
    token_file: Annotated[Path | None, typer.Option(help="A file with its token.")] = None,
    listen: Listen = None,
    manual: Annotated[
        bool, typer.Option("--manual", help="Run until Ctrl-C; you change the tool, on the page.")
    ] = False,
    language: Annotated[LanguageChoice, typer.Option(help="Of the alerts and the page.")] = ENGLISH,
    keep: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Leave the config and the session here.")] = None,
    tools: Annotated[int, typer.Option(min=1, help="How many tools to wear out.")] = 1,
    cycle: Annotated[float, typer.Option(min=0.02, max=3600, callback=positive, help="Seconds a part.")] = 0.3,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Watch a simulated lathe wear its tool out. It needs no hardware and no server."""
    from ..background import in_background
    from ..console import EventConsole
    from ..demo_cell import demo as demo_cell

    if keep and keep.exists() and not _is_empty_folder(keep):
        raise InputError(f"{keep}: --keep needs a new or empty folder")
    sections: dict[str, Any] = {
        "cell": {"name": _CELL_NAME, "language": language},
    }
    if mqtt:
        sections["mqtt"] = {"url": mqtt}
    if influx:
        sections["influx"] = _influx_section(influx, bucket, org, token_file)
    sections["web"] = {"listen": listen or _free_address()}
    tools_to_wear_out = None if manual else tools

    async def run_until_finished(folder: Path) -> None:
        console = EventConsole(_CELL_NAME, as_json, assessments=not as_json, language=language)
        with in_background(console) as listener:
            async with demo_cell(folder, sections, listener, tools_to_wear_out, cycle, seed) as finished:
                await stop_on_signals(finished).wait()

    if not as_json:
        print(_INTRODUCTION + (_USER_AS_OPERATOR if manual else _SIMULATED_OPERATOR), flush=True)
    with _working_folder(keep) as folder:
        asyncio.run(run_until_finished(folder))
    if keep:
        log.info("Try: dopusk replay latest -c %s", keep / DEFAULT_CONFIG)


def _is_empty_folder(path: Path) -> bool:
    return path.is_dir() and not any(path.iterdir())


def _influx_section(url: str, bucket: str, org: str | None, token_file: Path | None) -> dict[str, str]:
    keys = {"url": url, "bucket": bucket, "org": org, "token_file": str(token_file.absolute()) if token_file else None}
    return {key: value for key, value in keys.items() if value}


def _free_address() -> str:
    """The page's usual address, unless a daemon already has it."""
    try:
        with socket.create_server((_LOOPBACK, _USUAL_PORT)):
            return f"{_LOOPBACK}:{_USUAL_PORT}"
    except OSError:
        return f"{_LOOPBACK}:{_ANY_FREE_PORT}"


@contextlib.contextmanager
def _working_folder(keep: Path | None) -> Iterator[Path]:
    """Gives the folder that is to be kept, or else a temporary one."""
    if keep:
        yield keep
        return
    with tempfile.TemporaryDirectory(prefix="dopusk-demo-") as temporary:
        yield Path(temporary)
