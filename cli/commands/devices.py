"""`dopusk devices` lists what is plugged in, or asks one box what it is."""

import asyncio
import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...core.errors import InputError
from ..options import PORT_HELP, Baud, Bulk, Json, OptionalConfig
from ..printing import print_json

if TYPE_CHECKING:
    from ..setup.devices import FoundDevice

_INDENT = "    "


def devices(
    port: Annotated[str | None, typer.Argument(help=f"{PORT_HELP}: open it, and ask which box it is.")] = None,
    config: OptionalConfig = None,
    baud: Baud = None,
    bulk: Bulk = False,
    as_json: Json = False,
) -> None:
    """List serial and USB devices, with config to paste. Only a port that is named is opened."""
    if port is not None:
        _identify_box(port, baud, bulk, as_json)
    elif baud or bulk:
        raise InputError("--baud and --bulk need a port to ask")
    else:
        _list_devices(config, as_json)


def _identify_box(port: str, baud: int | None, bulk: bool, as_json: bool) -> None:
    from ..setup.devices import named_port
    from ..setup.identify import identify

    box = asyncio.run(identify(named_port(port, baud, bulk=bulk)))
    if as_json:
        print_json(asdict(box))
        return
    print(f"# {box.driver} {box.serial_number}, firmware {box.firmware}")
    print(box.config, end="")


def _list_devices(config_path: Path | None, as_json: bool) -> None:
    from ...daemon.config.model import load_config
    from ..setup.devices import survey

    result = survey(load_config(config_path) if config_path else None)
    if as_json:
        entries = [found.as_json() for found in result.found]
        print_json({"devices": entries, "missing": result.missing, "notes": result.notes})
        return
    for found in result.found:
        _print_device(found)
    if not result.found:
        print("No serial or USB devices were found.")
    for name, port in result.missing.items():
        print(f"{name} is missing: nothing is at {port}")
    for note in result.notes:
        print(note)


def _print_device(found: "FoundDevice") -> None:
    attached = found.attached
    facts = [attached.path, attached.usb_id, attached.manufacturer, attached.product, attached.usb_serial]
    if found.driver:
        facts.append(f"ours: {found.device or 'not in a config'} ({found.driver})")
    print("  ".join(fact for fact in facts if fact))
    if found.problem:
        print(_INDENT + found.problem)
    if found.config:
        print(textwrap.indent(found.config, _INDENT))
