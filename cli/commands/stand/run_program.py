"""`dopusk stand run` runs a program on the stand, or only checks it."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...options import DEFAULT_CONFIG, ConfigPath, Json
from ...printing import print_result
from ...stand_console import clock_time, print_status, show_progress

if TYPE_CHECKING:
    from ....daemon.stand.programs import Program
    from ...stand_client import StandClient


def run_program(
    file: Annotated[Path, typer.Argument(help="A program, in TOML.")],
    dry: Annotated[bool, typer.Option("--dry-run", help="Only check it, as from position 0, and time it.")] = False,
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Run a program, and give what it measured."""
    from ....daemon.stand.programs import load_program
    from ...console import trial_line
    from ...stand_client import drive

    program = load_program(file)
    if dry:
        _print_dry_run(program, file, config, as_json)
        return
    status = drive(config, lambda client: _run_with_progress(client, program))
    print_status(status, as_json)
    if status["result"] and not as_json:
        print(trial_line(status["result"]))


async def _run_with_progress(client: "StandClient", program: "Program") -> dict[str, Any]:
    with show_progress() as on_progress:
        return await client.run(program, on_progress=on_progress)


def _print_dry_run(program: "Program", file: Path, config_path: Path, as_json: bool) -> None:
    """Checks a program against the stand's limits, and prints how long it would take."""
    from ....daemon.config.model import load_config
    from ....daemon.stand.dry_run import dry_run

    planned = dry_run(program, load_config(config_path, live=True))
    if planned.duration_s is None:
        extent = "It runs until its condition is met."
    else:
        extent = f"It takes up to about {clock_time(planned.duration_s)}, and slides {planned.distance_mm:.6g} mm."
    print_result(as_json, asdict(planned), f"{file} is within the limits. {extent}")
