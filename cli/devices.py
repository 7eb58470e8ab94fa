"""Commands that help to connect a device."""

import asyncio
import logging
import os
import textwrap
from dataclasses import asdict
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..core.errors import InputError, OperationError
from .options import Json, OptionalConfig, positive, print_json

if TYPE_CHECKING:
    from .setup.capture import Dissection, Row
    from .setup.devices import Survey

_PORT = "A path, a URL, or VID:PID[:SERIAL]"
_Baud = Annotated[int | None, typer.Option(min=1, help="Of the named port; 115200 by default.")]
_Bulk = Annotated[bool, typer.Option("--bulk", help="Reach VID:PID through libusb, not through a serial port.")]

log = logging.getLogger(__name__)


def devices(
    port: Annotated[str | None, typer.Argument(help=f"{_PORT}: open it, and ask which box it is.")] = None,
    config: OptionalConfig = None,
    baud: _Baud = None,
    bulk: _Bulk = False,
    as_json: Json = False,
) -> None:
    """List serial and USB devices, with config to paste. Only a port that is named is opened."""
    from ..daemon.config.model import load_config
    from .setup.devices import identify, named_port, survey

    if port is not None:
        box = asyncio.run(identify(named_port(port, baud, bulk=bulk)))
        text = f"# {box.driver} {box.serial_number}, firmware {box.firmware}\n{box.config}"
        print_json(asdict(box)) if as_json else print(text, end="")
        return
    if baud or bulk:
        raise InputError("--baud and --bulk need a port to ask")
    seen = survey(load_config(config) if config else None)
    if as_json:
        print_json({"devices": [each.view() for each in seen.found], "missing": seen.missing, "notes": seen.notes})
    else:
        _print_survey(seen)


def _print_survey(seen: "Survey") -> None:
    for found in seen.found:
        each = found.attached
        ours = f"ours: {found.device or 'not in a config'} ({found.driver})" if found.driver else None
        print(*filter(None, [each.path, each.usb_id, each.manufacturer, each.product, each.usb_serial, ours]), sep="  ")
        if found.problem:
            print(f"    {found.problem}")
        if found.config:
            print(textwrap.indent(found.config, "    "))
    if not seen.found:
        print("No serial or USB devices were found.")
    for line in (*(f"{name} is missing: nothing is at {port}" for name, port in seen.missing.items()), *seen.notes):
        print(line)


def frames(
    source: Annotated[
        str | None, typer.Argument(help=f"{_PORT}, or a captured file. By default, the config's.")
    ] = None,
    config: Annotated[Path | None, typer.Option("--config", "-c", help="The config with the layout.")] = None,
    device: Annotated[str | None, typer.Option(help="Which of its devices, if it has several.")] = None,
    baud: _Baud = None,
    framing: Annotated[str | None, typer.Option(help="Of the named port; 8N1 by default.")] = None,
    bulk: _Bulk = False,
    seconds: Annotated[float, typer.Option(callback=positive, help="How long to listen.")] = 2,
    rows: Annotated[int, typer.Option(min=0, help="How many rows to show.")] = 20,
    save: Annotated[Path | None, typer.Option(help="Keep the bytes in this new file.")] = None,
    as_json: Json = False,
) -> None:
    """Show a port's bytes beside what a frames layout makes of them. It fails if the layout finds no frame."""
    from ..core.files import read_file
    from ..daemon.config.model import load_config
    from .setup.capture import MOST_BYTES, dissect, frames_device, listen
    from .setup.devices import named_port

    settings = frames_device(load_config(config), device) if config else None
    if save and os.path.lexists(save):
        raise InputError(f"{save} exists; --save needs a new file")
    if source and os.path.isfile(source):  # noqa: PTH113 - it never raises
        data = read_file(Path(source))
    else:
        if source:
            port = named_port(
                source,
                baud or (settings.baud if settings else None),
                framing or (settings.framing if settings else None),
                bulk,
            )
        elif settings and not (baud or framing or bulk):
            port = settings
        else:
            raise InputError("name a port or a captured file; with -c alone, the port and its speed are the config's")
        data = asyncio.run(listen(port, settings, seconds))
    try:
        if save:
            save.write_bytes(data)
    except OSError as error:
        raise OperationError(f"{save}: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        log.warning("only the first %d of %d bytes are looked at", MOST_BYTES, len(data))
    result = dissect(data[:MOST_BYTES], settings.layout if settings else None, rows)
    print_json(asdict(result)) if as_json else _print_dissection(result, bool(settings))
    raise typer.Exit(0 if (result.frames if settings else result.bytes) else 1)


def _print_dissection(result: "Dissection", has_layout: bool) -> None:
    width = min(3 * 24, max((len(row.hex) for row in result.rows), default=1))
    for row in result.rows:
        beside = zip_longest(
            [row.offset], textwrap.wrap(row.hex, width), textwrap.wrap(_meaning(row), 70), fillvalue=""
        )
        for offset, octets, meaning in beside:
            print(f"{offset:>7}  {octets:{width}}  {meaning}".rstrip())
    counts = (
        f", {result.frames} frames, {result.lost_frames} lost by the counter, {result.stray_bytes} bytes in no frame"
    )
    print(f"{result.bytes} bytes{counts if has_layout else ''}", *result.hints, sep="\n")


def _meaning(row: "Row") -> str:
    if row.fields is None:
        return f"? {row.problem}" if row.problem else ""
    fields = (
        f"{name}={','.join('nan' if each is None else f'{each:.10g}' for each in values)}"
        for name, values in row.fields.items()
    )
    return " ".join(fields) + ("" if row.lost == 0 else f" (after {row.lost or 'some'} lost)")


COMMANDS = devices, frames
