"""Commands that write in the cell's failure log."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from .operating import Comment
from .options import DEFAULT_CONFIG, ConfigPath, Json, positive, print_json
from .table_options import UNAIDED, TableOptions, reads_tables

_Minutes = Annotated[float | None, typer.Option(callback=positive, help="It is over, and took this long.")]


def _report(config: Path, as_json: bool, done: str, **request: object) -> None:
    from ..daemon.config.model import load_config
    from .control_client import tell

    reply = tell(load_config(config), request)
    print_json(reply) if as_json else print(done)


def failure(
    cause: Annotated[str, typer.Argument(help="Keep to the same words for the same cause.")],
    kind: Literal["functional", "parametric"] = "functional",
    minutes: _Minutes = None,
    comment: Comment = "",
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Report a failure. The cell counts as down until `cell repaired`."""
    done = "Logged." if minutes else "The cell is down until `dopusk cell repaired`."
    _report(config, as_json, done, action="failure", cause=cause, kind=kind, minutes=minutes, comment=comment)


def maintenance(
    cause: Annotated[str, typer.Argument(help="What is done.")] = "maintenance",
    minutes: _Minutes = None,
    comment: Comment = "",
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Report planned work, which is downtime but no failure."""
    done = "Logged." if minutes else "The cell is down until `dopusk cell repaired`."
    _report(config, as_json, done, action="maintenance", cause=cause, minutes=minutes, comment=comment)


def repaired(
    minutes: Annotated[float | None, typer.Option(callback=positive, help="By default, since it was reported.")] = None,
    comment: Comment = "",
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Report that the cell works again."""
    _report(config, as_json, "The cell is up again.", action="repaired", minutes=minutes, comment=comment)


@reads_tables
def import_log(
    file: Annotated[Path, typer.Argument(help="A table of outages, as `cell log` reads it.")],
    form: TableOptions = UNAIDED,
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Put an earlier failure log before the cell's own. The same one is taken only once."""
    from dataclasses import astuple

    from .loaders.failure_table import read_outages

    log = read_outages(file, form)
    outages = [astuple(outage) for outage in log.outages]
    done = f"The log now begins with the {len(outages)} outages and {log.worked_h:.6g} working hours of {file}."
    _report(config, as_json, done, action="import_outages", worked_h=log.worked_h, outages=outages)


COMMANDS = failure, maintenance, repaired, import_log
