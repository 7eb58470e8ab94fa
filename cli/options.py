"""Options that several commands take, and the ways in which all of them print."""

import asyncio
import json
import signal
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError

DEFAULT_CONFIG = Path("dopusk.toml")
STOP_SIGNALS = [
    each
    for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    if each != signal.SIGHUP or signal.getsignal(each) != signal.SIG_IGN
]  # nohup ignores it

Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
ConfigPath = Annotated[Path, typer.Option("--config", "-c", help="The cell's config file.")]
OptionalConfig = Annotated[Path | None, typer.Option("--config", "-c", help="The cell's config file.")]
Encoding = Annotated[str | None, typer.Option(help="The file's code page, as cp1251, if it is not Unicode.")]
Where = Annotated[list[str] | None, typer.Option(metavar="COL=VALUE", help="Use only such rows; may be repeated.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Draw it, as a page that needs no network.")]
Listen = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve the page here, as 127.0.0.1:8750.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same random numbers.")]


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < float("inf"):
        raise typer.BadParameter("must be a number over 0")
    return value


def fraction(value: float) -> float:
    if not 0 < value < 1:
        raise typer.BadParameter("must be between 0 and 1")
    return value


def print_json(value: object) -> None:
    print(json.dumps(value, ensure_ascii=False, allow_nan=False), flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """The first column stands to the left and the others to the right. Nothing is wrapped or cut to fit."""
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(len(line[at]) for line in lines if at < len(line)) for at in range(len(header))]
    for first, *others in lines:
        cells = (cell.rjust(width) for cell, width in zip(others, widths[1:], strict=False))
        print("  ".join([first.ljust(widths[0]), *cells]).rstrip())


def stop_on_signals(stop: asyncio.Event) -> asyncio.Event:
    for number in STOP_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


def protect_inputs(plot: Path | None, *inputs: Path | str | None) -> None:
    if plot and plot.resolve() in [Path(each).resolve() for each in inputs if each]:
        raise InputError(f"{plot}: --plot would overwrite the input; name an .html file")
