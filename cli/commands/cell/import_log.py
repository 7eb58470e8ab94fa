"""`dopusk cell import` adds a table of earlier outages to the cell's log."""

from dataclasses import astuple
from pathlib import Path
from typing import Annotated

import typer

from ....protocols.tables.options import NO_OPTIONS, TableOptions
from ...options import DEFAULT_CONFIG, ConfigPath, Json
from ...printing import print_result
from ...requests import record_request
from ...table_options import reads_tables


@reads_tables
def import_log(
    file: Annotated[Path, typer.Argument(help="A table of outages, as `cell log` reads it.")],
    form: TableOptions = NO_OPTIONS,
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Put an earlier failure log before the cell's own. The same one is taken only once."""
    from ...loaders.failure_table import read_outages

    earlier = read_outages(file, form)
    outages = [astuple(outage) for outage in earlier.outages]
    reply = record_request(config, {"action": "import_outages", "worked_h": earlier.worked_h, "outages": outages})
    text = f"The log now begins with the {len(outages)} outages and {earlier.worked_h:.6g} working hours of {file}."
    print_result(as_json, reply, text)
