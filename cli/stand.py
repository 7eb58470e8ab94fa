"""The commands of the test stand."""

import asyncio
import contextlib
import sys
from collections.abc import Awaitable, Callable, Iterator, Mapping
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

import typer

from ..core.errors import InputError, OperationError
from .diagnose import diagnose
from .options import DEFAULT_CONFIG, STOP_SIGNALS, ConfigPath, Json, positive, print_json, print_table

if TYPE_CHECKING:
    from .stand_client import OnProgress, StandClient

app = typer.Typer(no_args_is_help=True, help="Drive the test stand, alone or through the running daemon.")

_T = TypeVar("_T")
_Axis = Literal["slide", "press"]
_LOG_EVERY_S = 30


def drive(config_path: Path, work: Callable[["StandClient"], Awaitable[_T]]) -> _T:
    """Ctrl-C and SIGTERM stop the stand. However the work ends, a load that is left on is told on standard error."""
    from ..daemon.config.model import load_config
    from .stand_client import stand_client

    async def session() -> _T:
        async with stand_client(load_config(config_path, live=True)) as client:
            task = asyncio.ensure_future(work(client))
            for number in STOP_SIGNALS:
                asyncio.get_running_loop().add_signal_handler(number, task.cancel)
            await asyncio.wait([task])
            await _warn_of_load(client)
        if task.cancelled():
            raise OperationError("interrupted; the stand was told to stop")
        return task.result()

    return asyncio.run(session())


async def _warn_of_load(client: "StandClient") -> None:
    try:
        warning = await client.load_warning()
    except OperationError:
        warning = "The daemon has gone, so the stand may still be loaded. See `dopusk stand status`."
    if warning:
        print(warning, file=sys.stderr)


@contextlib.contextmanager
def show_progress() -> Iterator["OnProgress"]:
    """On standard error: one line that is kept up in a terminal, and otherwise a new one now and then."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    logged_s = 0.0

    def show(status: Mapping[str, Any]) -> None:
        nonlocal logged_s
        if sys.stderr.isatty():
            line.update(Text(_progress_line(status)))
        elif status["motion"].get("elapsed_s", 0) >= logged_s + _LOG_EVERY_S:
            logged_s = status["motion"]["elapsed_s"]
            print(_progress_line(status), file=sys.stderr, flush=True)

    with Live(console=Console(stderr=True), transient=True, redirect_stdout=False) as line:
        yield show


def _progress_line(status: Mapping[str, Any]) -> str:
    motion = status["motion"]
    total = f" of {_clock(motion['duration_s'])}" if motion["duration_s"] else ""
    sensors = "".join(
        f", {name} {round(value, 9):.4g}" for name, value in status["sensors"].items() if value is not None
    )
    where = f"step {motion['step']}/{motion['steps']}, {_clock(motion['elapsed_s'])}{total}"
    return f"{where}, {motion['distance_mm']:.0f} mm{sensors}"


def _clock(seconds: float) -> timedelta:
    return timedelta(seconds=round(seconds))


def _show(status: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(status)
        return
    print(": ".join(filter(None, [status["state"], status["fault"] or status["problem"]])))
    rows = [
        [name, *(f"{axis[key]:.4f}" for key in ("position_mm", "encoder_mm", "speed_mm_s")), axis["switch"] or ""]
        for name, axis in status["axes"].items()
    ]
    if rows:
        print_table(["axis", "mm", "encoder", "mm/s", "switch"], rows)
    for name, value in status["sensors"].items():
        print(name, "has no reading" if value is None else f"{round(value, 9):.4g}")
    if held_n := (status.get("load") or {}).get("held_n"):
        print(f"A load of {held_n:.4g} N is held, as a jog asked. `dopusk stand unload` takes it off.")
    if status["state"] == "moving" and status["motion"]["command"] == "run":
        print(_progress_line(status))


@app.command()
def status(config: ConfigPath = DEFAULT_CONFIG, as_json: Json = False) -> None:
    """Show the axes, the sensors and any fault."""
    _show(drive(config, lambda client: client.ask("status")), as_json)


@app.command()
def jog(
    axis: Annotated[_Axis, typer.Argument()] = "slide",
    by: Annotated[float | None, typer.Option(metavar="MM", help="A distance. The press loads upwards.")] = None,
    to: Annotated[float | None, typer.Option(metavar="MM", help="Or else a position.")] = None,
    speed: Annotated[float | None, typer.Option(callback=positive, help="In mm/s; a quarter of the highest.")] = None,
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Move one axis. The press can be jogged back even during a fault."""
    if (by is None) == (to is None):
        raise InputError("give either --by or --to")
    _show(drive(config, lambda client: client.move("jog", axis=axis, by_mm=by, to_mm=to, speed_mm_s=speed)), as_json)


@app.command()
def home(
    axis: Annotated[_Axis | None, typer.Argument(help="By default the press, then the slide.")] = None,
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Find the reference point, which becomes position 0."""
    _show(drive(config, lambda client: client.move("home", axis=axis)), as_json)


@app.command()
def stop(config: ConfigPath = DEFAULT_CONFIG, as_json: Json = False) -> None:
    """Stop all motion. A program's load is then taken off, unless this is given again."""

    async def work(client: "StandClient") -> dict[str, Any]:
        found = await client.follow(await client.ask("stop"))
        if not found["axes"]:
            raise OperationError("the controller is not connected, so the stop did not reach it")
        return found

    _show(drive(config, work), as_json)


@app.command()
def unload(config: ConfigPath = DEFAULT_CONFIG, as_json: Json = False) -> None:
    """Take the load off, even during a fault."""
    _show(drive(config, lambda client: client.move("unload")), as_json)


@app.command()
def reset(config: ConfigPath = DEFAULT_CONFIG, as_json: Json = False) -> None:
    """Clear a latched fault. Nothing moves."""
    _show(drive(config, lambda client: client.ask("reset")), as_json)


@app.command()
def run(
    file: Annotated[Path, typer.Argument(help="A program, in TOML.")],
    dry: Annotated[bool, typer.Option("--dry-run", help="Only check it, as from position 0, and time it.")] = False,
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Run a program, and give what it measured."""
    from ..daemon.config.model import load_config
    from ..daemon.stand.dry_run import dry_run
    from ..daemon.stand.programs import load_program
    from .console import trial_line

    async def work(client: "StandClient") -> dict[str, Any]:
        with show_progress() as on_progress:
            return await client.run(program, None, on_progress)

    program = load_program(file)
    if dry:
        planned = dry_run(program, load_config(config, live=True))
        took = "runs until its condition is met"
        if planned.duration_s is not None:
            took = f"takes up to about {_clock(planned.duration_s)}, and slides {planned.distance_mm:.6g} mm"
        print_json(asdict(planned)) if as_json else print(f"{file} is within the limits. It {took}.")
        return
    _show(found := drive(config, work), as_json)
    if found["result"] and not as_json:
        print(trial_line(found["result"]))


app.command()(diagnose)
