"""Commands that run a cell, or get it ready to run."""

import asyncio
import contextlib
import logging
import socket
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer

from ..core.errors import InputError
from .options import DEFAULT_CONFIG, ConfigPath, Json, Listen, Seed, positive, print_json, stop_on_signals

log = logging.getLogger(__name__)

_STORY = """A simulated lathe turns Ø20 ± 0.02 mm shafts, and its tool wears. A gauge gives each part's diameter, and a
sensor box its roughness Ra and the cutting force. P is the probability that the next part is good, and "left" counts
the parts until P < 0.95. """
_OPERATOR = "The operator ignores warnings and changes the tool only after a bad part.\n"
_YOU = 'You are the operator: open the page, and press "Tool changed" in time.\n'


def _free_address() -> str:
    """The usual one, unless a daemon has it."""
    try:
        with socket.create_server(("127.0.0.1", 8750)):
            return "127.0.0.1:8750"
    except OSError:
        return "127.0.0.1:0"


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
    language: Annotated[Literal["en", "ru"], typer.Option(help="Of the alerts and the page.")] = "en",
    keep: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Leave the config and the session here.")] = None,
    tools: Annotated[int, typer.Option(min=1, help="How many tools to wear out.")] = 1,
    cycle: Annotated[float, typer.Option(min=0.02, max=3600, callback=positive, help="Seconds a part.")] = 0.3,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Watch a simulated lathe wear its tool out. It needs no hardware and no server."""
    from .background import in_background
    from .console import EventConsole
    from .demo_cell import demo as run_demo

    database = {"url": influx, "bucket": bucket, "org": org, "token_file": token_file and str(token_file.absolute())}
    sections = {
        "mqtt": mqtt and {"url": mqtt},
        "influx": influx and {key: value for key, value in database.items() if value},
        "cell": {"name": "demo", "language": language},
        "web": {"listen": listen or _free_address()},
    }

    async def watch(folder: Path) -> None:
        given = {name: section for name, section in sections.items() if section}
        with in_background(EventConsole("demo", as_json, assessments=not as_json, language=language)) as narrator:
            async with run_demo(folder, given, narrator, None if manual else tools, cycle, seed) as finished:
                await stop_on_signals(finished).wait()

    if keep and keep.exists() and (not keep.is_dir() or any(keep.iterdir())):
        raise InputError(f"{keep}: --keep needs a new or empty folder")
    if not as_json:
        print(_STORY + (_YOU if manual else _OPERATOR), flush=True)
    with contextlib.nullcontext(keep) if keep else tempfile.TemporaryDirectory(prefix="dopusk-demo-") as folder:
        asyncio.run(watch(Path(folder)))
    if keep:
        log.info("Try: dopusk replay latest -c %s", keep / DEFAULT_CONFIG)


def run(config: ConfigPath = DEFAULT_CONFIG, as_json: Json = False) -> None:
    """Run the daemon until SIGTERM or Ctrl-C. It prints each alert."""

    async def serve() -> None:
        stop = stop_on_signals(asyncio.Event())

        from ..daemon.config.model import load_config

        checked = load_config(config, live=True)

        from ..daemon.service import service
        from .background import in_background
        from .console import EventConsole

        if not checked.devices:
            log.warning("%s has no [devices], so there is nothing to record", config)
        with in_background(EventConsole(checked.cell.name, as_json, language=checked.cell.language)) as narrator:
            async with service(checked, [narrator]):
                await stop.wait()

    asyncio.run(serve())


def check(
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
    user: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Who will run it. By default, the service's user if its unit runs this config."
        ),
    ] = None,
) -> None:
    """Check a config, try its devices and servers, and find what the service's user could not reach."""
    from ..daemon.config.model import load_config
    from .setup.check import check as try_config
    from .setup.check_service import find_service

    found = find_service(config, user)
    loaded = found.config_for_trials() if found else load_config(config, live=True)
    findings = asyncio.run(try_config(loaded, found))
    ok = all(finding.ok for finding in findings)
    if as_json:
        print_json({"ok": ok, "checks": [asdict(finding) for finding in findings]})
    else:
        print(f"ok     {config}")
    for finding in findings:
        if not (finding.ok and as_json):
            typer.echo(f"{'ok' if finding.ok else 'FAILED':6} {finding.subject}: {finding.detail}", err=not finding.ok)
    raise typer.Exit(0 if ok else 1)


def service(
    config: ConfigPath = Path("/etc/dopusk/dopusk.toml"),
    root: Annotated[Path, typer.Option(help="Write under this folder; / installs them.")] = Path("dopusk-service"),
    as_json: Json = False,
) -> None:
    """Write the systemd unit, sysusers and udev files for this installation."""
    from ..daemon.config.model import load_config
    from .setup.check_service import warnings_for_unit
    from .setup.needs import named_files, watched_folders
    from .setup.units import write_units

    loaded = load_config(config, live=True) if config.exists() else None
    data_dir = loaded.cell.data_dir if loaded else Path("/var/lib/dopusk")
    watched = [each.path for each in watched_folders(loaded).values()] if loaded else []
    other_files = list(named_files(loaded).values()) if loaded else []
    if not config.exists():
        log.warning('%s does not exist yet; give it data_dir = "%s"', config, data_dir)
    written = write_units(root, config, data_dir, watched, other_files)
    for warning in warnings_for_unit(root, config) if loaded else ():
        log.warning("the service would fail: %s", warning)
    if as_json:
        print_json({"files": list(map(str, written))})
        return
    copy = [] if root == Path("/") else [f"cp -r {root}/etc /"]
    steps = [*copy, "systemd-sysusers", f"install -d -o dopusk -g dopusk -m 750 {data_dir}", "udevadm control --reload"]
    print(*written, "\nThen, as root:", *steps, "systemctl daemon-reload", "systemctl enable --now dopusk", sep="\n")


COMMANDS = demo, run, check, service
