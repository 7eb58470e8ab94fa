"""Commands for a cell's first day."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError
from .options import DEFAULT_CONFIG, ConfigPath, Json, positive, print_json
from .table_options import UNAIDED, TableOptions, reads_tables

_SOURCE = "A sample table, a port, or an MTConnect agent's URL. By default, the one box that is plugged in."


@reads_tables
def init(
    source: Annotated[str | None, typer.Argument(help=_SOURCE)] = None,
    value: Annotated[list[str] | None, typer.Option(metavar="COL", help="A parameter; may be repeated.")] = None,
    run: Annotated[str | None, typer.Option(metavar="COL", help="The tool.")] = None,
    usage: Annotated[str | None, typer.Option(metavar="COL", help="What wear runs along.")] = None,
    lower: Annotated[float | None, typer.Option(help="The lower limit.")] = None,
    upper: Annotated[float | None, typer.Option(help="The upper limit.")] = None,
    name: Annotated[str, typer.Option(help="The cell's.")] = "cell-1",
    watch: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Where the gauge drops its files.")] = None,
    baud: Annotated[int | None, typer.Option(min=1, help="Of the port; 115200 by default.")] = None,
    seconds: Annotated[float, typer.Option(callback=positive, help="How long to listen to the port.")] = 5,
    config: Annotated[Path, typer.Option("--config", "-c", "--output", "-o", help="The new file.")] = DEFAULT_CONFIG,
    form: TableOptions = UNAIDED,
    as_json: Json = False,
) -> None:
    """Write a commented config from a sample file or a device."""
    from ..core.settings import parse_settings
    from ..daemon.config.model import Config
    from .loaders.table_files import load_table
    from .setup.devices import named_port
    from .setup.first_config import Wishes, config_text
    from .setup.first_device import agent_device, folder_device, only_box, port_device

    if os.path.lexists(config):
        raise InputError(f"{config} exists; delete it, or name a new file with -c")
    wishes, source, steps = Wishes(value or (), run, usage, lower, upper), source or only_box(), ["check", "run"]
    folder = watch.absolute() if watch else Path("incoming")
    if is_file := not (":" in source or Path(source).is_char_device()) or Path(source).is_file():
        device, draft = folder_device(load_table(Path(source), form, wishes.columns), wishes, folder)
        steps.insert(0, f"import {shlex.quote(source)}")
    elif source.startswith(("http://", "https://")):
        device, draft = agent_device(source)
    else:
        device, draft = port_device(named_port(source, baud), wishes, seconds)
    text = config_text(name, device, draft.parameters)
    parse_settings(Config, text.encode(), f"{config} was not written: its", {"live": True})
    config.write_text(text, encoding="utf-8")
    if is_file and not watch:
        (config.parent / folder).mkdir(exist_ok=True)
    if as_json:
        print_json({"config": str(config), "notes": draft.notes})
        return
    option = "" if config == DEFAULT_CONFIG else f" -c {shlex.quote(str(config))}"
    print(*draft.notes, f"Read {config}. Then:", *(f"    dopusk {step}{option}" for step in steps), sep="\n")


@reads_tables
def import_history(
    file: Annotated[Path, typer.Argument(help="A table with the config's columns, the oldest row first.")],
    run: Annotated[str | None, typer.Option(metavar="COL", help="The tool, if not the config's reset_on.")] = None,
    usage: Annotated[str | None, typer.Option(metavar="COL", help="Likewise, for its usage.")] = None,
    form: TableOptions = UNAIDED,
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Learn from earlier measurements, so that forecasts start warm. They raise no alerts."""
    from ..daemon.config.model import load_config
    from .control_client import tell
    from .loaders.earlier_table import import_request
    from .loaders.table_files import load_parts

    loaded = load_config(config)
    request = import_request(load_parts(file, loaded.for_table(run, usage), form), loaded, run, usage)
    reply, rows = tell(loaded, request, until_learnt=True), len(request["rows"])
    print_json({**reply, "rows": rows}) if as_json else print(f"The last {rows} rows of {file} are in the history.")


COMMANDS = (init,)
