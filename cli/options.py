"""The options that several commands take, and the checks of their values."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..core.errors import InputError
from ..core.translation import languages

DEFAULT_CONFIG = Path("dopusk.toml")


def positive(value: float | None) -> float | None:
    """An option's callback that refuses anything but a finite number over 0."""
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("must be a number over 0")
    return value


def fraction(value: float) -> float:
    """An option's callback that refuses anything but a number strictly between 0 and 1."""
    if not 0 < value < 1:
        raise typer.BadParameter("must be between 0 and 1")
    return value


Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
ConfigPath = Annotated[Path, typer.Option("--config", "-c", help="The cell's config file.")]
OptionalConfig = Annotated[Path | None, typer.Option("--config", "-c", help="The cell's config file.")]
Encoding = Annotated[str | None, typer.Option(help="The file's code page, as cp1251, if it is not Unicode.")]
Where = Annotated[list[str] | None, typer.Option(metavar="COL=VALUE", help="Use only such rows; may be repeated.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Draw it, as a page that needs no network.")]
Listen = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve the page here, as 127.0.0.1:8750.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same random numbers.")]

# The options of the commands that report what an operator has done.
Comment = Annotated[str, typer.Option("--comment", "-m", help="It is recorded with your user name.")]
OneParameter = Annotated[str | None, typer.Option(help="Only this one.")]
OutageMinutes = Annotated[float | None, typer.Option(callback=positive, help="It is over, and took this long.")]

# The options of the commands that open a port.
Baud = Annotated[int | None, typer.Option(min=1, help="Of the named port; 115200 by default.")]
Bulk = Annotated[bool, typer.Option("--bulk", help="Reach VID:PID through libusb, not through a serial port.")]

FailureLog = Annotated[str | None, typer.Option(metavar="TABLE", help="The failure log for `cause`; or give -c.")]

# The pieces of help that several commands share.
PORT_HELP = "A path, a URL, or VID:PID[:SERIAL]"
SESSION_HELP = "A session's file or a folder of them; with -c also its number, a range as 3-7, latest or all."

# Typer takes an option's choices from a Literal, and the languages are known only from the catalogues that are there.
if TYPE_CHECKING:
    LanguageChoice = str
else:
    LanguageChoice = Literal[languages()]


def split_names(text: str) -> list[str]:
    """The names in an option's value such as "speed, feed"."""
    return [name.strip() for name in text.split(",") if name.strip()]


def protect_inputs(plot: Path | None, *inputs: Path | str | None) -> None:
    """Refuses a --plot that names one of the command's input files."""
    if plot and plot.resolve() in _resolved(inputs):
        raise InputError(f"{plot}: --plot would overwrite the input; name an .html file")


def are_different_files(*paths: Path | None) -> bool:
    """Whether no two of the paths that are given lead to the same file."""
    resolved = _resolved(paths)
    return len(set(resolved)) == len(resolved)


def _resolved(paths: Iterable[Path | str | None]) -> list[Path]:
    return [Path(path).resolve() for path in paths if path]
