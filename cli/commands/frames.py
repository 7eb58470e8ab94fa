"""`dopusk frames` shows a port's bytes, to help in writing the layout for a device that sends binary frames."""

import asyncio
import logging
import os
import textwrap
from dataclasses import asdict
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...core.errors import InputError, OperationError
from ..options import PORT_HELP, Baud, Bulk, Json, positive
from ..printing import print_json

if TYPE_CHECKING:
    from ...drivers.frames import FramesSettings
    from ...drivers.settings import SerialSettings
    from ..setup.capture import Dissection, Row

_MAX_HEX_WIDTH = 24 * len("ff ")
"""The bytes of a row wrap after 24 of them, which leaves room for their meaning beside them."""

_MEANING_WIDTH = 70

log = logging.getLogger(__name__)


def frames(
    source: Annotated[
        str | None, typer.Argument(help=f"{PORT_HELP}, or a captured file. By default, the config's.")
    ] = None,
    config: Annotated[Path | None, typer.Option("--config", "-c", help="The config with the layout.")] = None,
    device: Annotated[str | None, typer.Option(help="Which of its devices, if it has several.")] = None,
    baud: Baud = None,
    framing: Annotated[str | None, typer.Option(help="Of the named port; 8N1 by default.")] = None,
    bulk: Bulk = False,
    seconds: Annotated[float, typer.Option(callback=positive, help="How long to listen.")] = 2,
    rows: Annotated[int, typer.Option(min=0, help="How many rows to show.")] = 20,
    save: Annotated[Path | None, typer.Option(help="Keep the bytes in this new file.")] = None,
    as_json: Json = False,
) -> None:
    """Show a port's bytes beside what a frames layout makes of them. It fails if the layout finds no frame."""
    from ...core.files import read_file
    from ...daemon.config.model import load_config
    from ..setup.capture import MAX_CAPTURE_BYTES, dissect, frames_device, listen

    settings = frames_device(load_config(config), device) if config else None
    if save and os.path.lexists(save):
        raise InputError(f"{save} exists; --save needs a new file")
    if source and os.path.isfile(source):  # noqa: PTH113 - it never raises
        data = read_file(Path(source))
    else:
        port = _choose_port(source, settings, baud, framing, bulk)
        data = asyncio.run(listen(port, settings, seconds))
    if save:
        _save(save, data)

    if len(data) > MAX_CAPTURE_BYTES:
        log.warning("only the first %d of %d bytes are looked at", MAX_CAPTURE_BYTES, len(data))
    layout = settings.layout if settings else None
    dissection = dissect(data[:MAX_CAPTURE_BYTES], layout, rows)
    if as_json:
        print_json(asdict(dissection))
    else:
        _print_dissection(dissection, has_layout=layout is not None)
    has_found_anything = dissection.frames if layout else dissection.bytes
    raise typer.Exit(0 if has_found_anything else 1)


def _choose_port(
    source: str | None, settings: "FramesSettings | None", baud: int | None, framing: str | None, bulk: bool
) -> "SerialSettings":
    """The port that is named, at the speed of the options or else of the config. With none named, the config's own."""
    from ..setup.devices import named_port

    if source and settings:
        return named_port(source, baud or settings.baud, framing or settings.framing, bulk)
    if source:
        return named_port(source, baud, framing, bulk)
    if settings and not (baud or framing or bulk):
        return settings
    raise InputError("name a port or a captured file; with -c alone, the port and its speed are the config's")


def _save(path: Path, data: bytes) -> None:
    try:
        path.write_bytes(data)
    except OSError as error:
        raise OperationError(f"{path}: {error.strerror}") from None


def _print_dissection(dissection: "Dissection", has_layout: bool) -> None:
    longest_hex = max((len(row.hex) for row in dissection.rows), default=1)
    for row in dissection.rows:
        _print_row(row, hex_width=min(longest_hex, _MAX_HEX_WIDTH))
    totals = [f"{dissection.bytes} bytes"]
    if has_layout:
        totals += [
            f"{dissection.frames} frames",
            f"{dissection.lost_frames} lost by the counter",
            f"{dissection.stray_bytes} bytes in no frame",
        ]
    print(", ".join(totals))
    for hint in dissection.hints:
        print(hint)


def _print_row(row: "Row", hex_width: int) -> None:
    """Prints a row's offset, its bytes and their meaning side by side, on as many lines as they need."""
    hex_lines = textwrap.wrap(row.hex, hex_width)
    meaning_lines = textwrap.wrap(_meaning(row), _MEANING_WIDTH)
    for offset, hex_line, meaning in zip_longest([row.offset], hex_lines, meaning_lines, fillvalue=""):
        print(f"{offset:>7}  {hex_line:{hex_width}}  {meaning}".rstrip())


def _meaning(row: "Row") -> str:
    """A frame's fields, or the reason why these bytes are no frame."""
    if row.fields is None:
        return f"? {row.problem}" if row.problem else ""
    meaning = " ".join(f"{name}={_values_text(values)}" for name, values in row.fields.items())
    if row.lost != 0:
        meaning += f" (after {row.lost or 'some'} lost)"
    return meaning


def _values_text(values: list[float | None]) -> str:
    return ",".join("nan" if value is None else f"{value:.10g}" for value in values)
