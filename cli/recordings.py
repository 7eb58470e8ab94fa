"""Commands that list, export and replay what was recorded."""

import asyncio
import contextlib
import logging
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..core.errors import InputError, OperationError
from .options import DEFAULT_CONFIG, Json, Listen, OptionalConfig, positive, print_json, print_table, stop_on_signals
from .table_options import UNAIDED, TableOptions, reads_tables

if TYPE_CHECKING:
    from ..daemon.config.model import Config

_SESSION = "A session's file or a folder of them; with -c also its number, a range as 3-7, latest or all."
_Table = Literal[
    "parts", "samples", "traces", "measurements", "assessments", "alerts", "commands", "outages", "gaps", "unreadable"
]

log = logging.getLogger(__name__)


def _load(config: Path | None) -> "Config | None":
    from ..daemon.config.model import load_config

    return load_config(config or DEFAULT_CONFIG) if config or DEFAULT_CONFIG.exists() else None


def _data_dir(config: Path | None) -> Path | None:
    return (loaded := _load(config)) and loaded.cell.data_dir


def sessions(
    folder: Annotated[Path | None, typer.Argument(help="A data folder, in place of the config's.")] = None,
    config: OptionalConfig = None,
    as_json: Json = False,
) -> None:
    """List the recorded sessions."""
    from ..daemon.store.listing import describe_session, sessions_in

    if folder and not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder")
    if not (folder := folder or _data_dir(config)):
        raise InputError("name the cell's config with -c, or its data folder")
    found = [describe_session(number, path) for number, path in sessions_in(folder).items()]
    if as_json:
        print_json({"sessions": found})
    elif not found:
        print(f"There are no sessions in {folder}.")
    else:
        counts = "parts", "alerts", "samples", "gaps"
        rows = (
            [
                each["number"],
                each["started"][:19],
                each["ended"][:19],
                *map(each.get, counts),
                f"{each['bytes'] / 1e6:.1f}",
            ]
            for each in found
            if "problem" not in each
        )
        print_table(["session", "started, UTC", "ended, UTC", *counts, "MB"], rows)
    for each in found:
        if "problem" in each:
            log.warning("%s", each["problem"])


def export(
    session: Annotated[str, typer.Argument(help=_SESSION)],
    config: OptionalConfig = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file; by default, standard output.")
    ] = None,
    table: Annotated[_Table | None, typer.Option(help="By default parts, or samples if there are none.")] = None,
    channel: Annotated[list[str] | None, typer.Option(help="Samples of this channel only. Repeat it for more.")] = None,
    trace: Annotated[int | None, typer.Option(help="This trace only, in the form that `profile` reads.")] = None,
    kind: Annotated[
        Literal["csv", "dfq"] | None, typer.Option("--format", help="By default CSV, or DFQ for an output in .dfq.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a session as CSV, or its parts as Q-DAS DFQ with their tolerances."""
    from ..daemon.store.listing import select_sessions
    from ..reports.export import Export, usual_table

    paths = select_sessions(session, _data_dir(config))
    kind = kind or ("dfq" if output and output.suffix.casefold() == ".dfq" else "csv")
    chosen = table or ("samples" if channel else "traces" if trace is not None else usual_table(paths))
    if kind == "dfq" and not (table or channel or trace is not None) and chosen == "samples":
        chosen = "measurements"
    prepared = Export(paths, chosen, channel or (), trace, _load(config))
    if as_json and not output:
        output = Path(f"{paths[0].stem}-{chosen}.{kind}")
    if output and output.suffix in (".sqlite", ".toml"):
        raise InputError(f"{output}: that would overwrite a recording or a config; name a .csv file")
    dfq = prepared.as_dfq() if kind == "dfq" else None
    try:
        with output.open("w", encoding="utf-8", newline="") if output else contextlib.nullcontext(sys.stdout) as file:
            file.write(dfq[0] if dfq else "")
            rows = dfq[1] if dfq else prepared.write(file)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OperationError(f"{output or 'standard output'}: {error.strerror}") from None
    if as_json:
        print_json({"path": str(output), "table": chosen, "rows": rows})
    else:
        log.info("%d rows of %s%s", rows, chosen, "" if table else "; --table chooses others")


@reads_tables
def replay(
    source: Annotated[str, typer.Argument(metavar="SESSION_OR_TABLE", help=f"A table of parts. Or: {_SESSION}")],
    config: Annotated[Path | None, typer.Option("--config", "-c", help="Judge by this config.")] = None,
    recorded: Annotated[bool, typer.Option("--recorded", help="Judge by the recorded config, even with -c.")] = False,
    speed: Annotated[
        float | None, typer.Option(callback=positive, help="Times real time; a row counts as a second.")
    ] = None,
    assessments: Annotated[bool, typer.Option("--assessments", help="Print assessments and trials too.")] = False,
    publish: Annotated[
        bool, typer.Option("--publish", help="Send it to the servers of -c, marked as a replay.")
    ] = False,
    listen: Listen = None,
    form: TableOptions = UNAIDED,
    as_json: Json = False,
) -> None:
    """Run a session or a table of parts through the monitor, and print the alerts. Nothing stored is changed."""
    from ..core.records import Alert, Assessment, Skipped
    from ..daemon.config.model import web_settings
    from ..daemon.replay.player import SessionReplay, TableReplay, play
    from ..daemon.store.listing import is_table, select_sessions
    from .console import EventConsole
    from .loaders.table_files import load_parts

    given, web = config and _load(config), web_settings(listen) if listen else None
    if is_table(Path(source)):
        if not (given := given or _load(None)):
            raise InputError("a table needs a config with its limits; name it with -c")
        table = load_parts(Path(source), given, form)
        start_ns = time.time_ns() - len(table.rows) * 10**9 if publish or listen else 0
        played = TableReplay(table, given, start_ns)
    else:
        played = SessionReplay(select_sessions(source, _data_dir(config)), None if recorded else given)
    narrator = EventConsole(
        played.config.cell.name, as_json, assessments, replay=True, language=played.config.cell.language
    )
    if publish or web:
        from ..daemon.replay.publish import publish as send

        if publish and not (given and given.servers):
            raise InputError("--publish needs a config with an [mqtt] or [influx] section")
        servers = {name: getattr(given, name) if publish else None for name in ("mqtt", "influx")}
        shown = played.config.model_copy(update={**servers, "web": web})

        async def show() -> None:
            await send(shown, played, speed, narrator, stop_on_signals(asyncio.Event()) if web else None)

        asyncio.run(show())
    else:
        for batch in play(played, speed):
            narrator(batch)
    counts = narrator.counts
    if isinstance(played, TableReplay) and not counts[Assessment]:
        raise InputError(f"{source}: no row holds a measurement")
    likeness = {None: "", True: ", all as recorded", False: ", not as recorded"}[played.as_recorded]
    skipped = f"; {counts[Skipped]} skipped" if counts[Skipped] else ""
    log.info("%d assessments and %d alerts%s%s", counts[Assessment], counts[Alert], likeness, skipped)


COMMANDS = sessions, export, replay
