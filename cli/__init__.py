"""The `dopusk` command. Each command imports what it needs when it runs, so that `--help` comes at once."""

import io
import logging
import os
import sys
from importlib import metadata
from typing import Annotated

import typer

from ..core.errors import InputError, OperationError
from ..core.text import driver_name
from . import (
    cell_failures,
    cell_reports,
    cell_systems,
    devices,
    fitting,
    fleet,
    forecasting,
    judge,
    operating,
    plan,
    profile,
    recordings,
    report,
    running,
    sensors,
    simulate,
    stand,
    starting,
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"token_normalize_func": driver_name},
)

for panel in (
    starting.COMMANDS,
    running.COMMANDS,
    operating.COMMANDS,
    devices.COMMANDS,
    forecasting.COMMANDS,
    recordings.COMMANDS,
    report.COMMANDS,
    fleet.COMMANDS,
    plan.COMMANDS,
    fitting.COMMANDS,
    judge.COMMANDS,
    profile.COMMANDS,
    simulate.COMMANDS,
    sensors.COMMANDS,
):
    for command in panel:
        app.command()(command)
app.command("import")(starting.import_history)
app.add_typer(stand.app, name="stand")
cell = typer.Typer(no_args_is_help=True, help="The reliability of the whole cell: failures, cycle time, risk, life.")
for panel in (cell_failures.COMMANDS, cell_reports.COMMANDS, cell_systems.COMMANDS):
    for command in panel:
        cell.command(command.__name__.removesuffix("_log").replace("_", "-"))(command)
app.add_typer(cell, name="cell")
app.command("optimize", hidden=True)(judge.optimise)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"dopusk {metadata.version('dopusk')}")
        raise typer.Exit


@app.callback()
def _dopusk(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print it.")
    ] = False,
) -> None:
    """Records a CNC cell's sensors and warns before a gradual failure makes scrap.

    Exit status: 0 done, 1 failed, 2 bad usage or input.
    """


def main() -> None:
    if sys.getfilesystemencoding() == "ascii" and "utf8" not in sys._xoptions:
        # Only a new start in UTF-8 mode mends both the arguments and the paths that a config names.
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # names are not ASCII, whatever the locale
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    logging.getLogger("dopusk").setLevel(logging.INFO)
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)  # the forwarder says the same, once
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # a bad reply is recorded as a gap
    try:
        app(prog_name="dopusk")
    except (InputError, OperationError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        print(f"{error.filename or 'standard output'}: {error.strerror}", file=sys.stderr)
        sys.exit(1)
