"""What `dopusk init` makes of its source: a sample file, a port or an MTConnect agent."""

import asyncio
import contextlib
import re
from pathlib import Path

from ...core.errors import InputError, OperationError
from ...core.text import parse_number
from ...drivers.settings import SerialSettings
from ...drivers.transport.link import LinkError
from ...protocols.gauges.lines import split_line
from ...protocols.tables.reader import Row, Table
from .capture import listen
from .devices import identify, place_of, survey
from .first_config import Draft, Wishes, commented, draft_parameters


def folder_device(table: Table, wishes: Wishes, folder: Path) -> tuple[str, Draft]:
    draft = draft_parameters(table, wishes)
    keys = {
        "driver": ("folder", ""),
        "path": (str(folder), "new files like the sample are taken from here, and never changed"),
        "columns": (draft.columns, ""),
    }
    return commented(["devices", "gauge"], keys), draft


def agent_device(url: str) -> tuple[str, Draft]:
    keys = {"driver": ("mtconnect", ""), "url": (url, "")}
    notes = ["The machine gives parts, tools and conditions. Add a gauge and a parameter: see docs/mtconnect.md."]
    return commented(["devices", "cnc"], keys), Draft(notes=notes)


def only_box() -> str:
    """Other ports are not opened unasked, since that can reset whatever is on them."""
    boxes = [each.attached.path for each in survey(None).found if each.driver and each.attached.kind == "serial"]
    if len(boxes) != 1:
        raise InputError(f"{len(boxes) or 'no'} boxes were found; name a sample file, or a port from `dopusk devices`")
    return boxes[0]


def port_device(port: SerialSettings, wishes: Wishes, seconds: float) -> tuple[str, Draft]:
    """It is heard out first, so that nothing is sent to a gauge that prints by itself."""
    heard = asyncio.run(listen(port, None, seconds)).splitlines(keepends=True)
    lines = [line.strip() for line in heard if line.endswith((b"\n", b"\r")) and line.strip()]
    if table := _table_of(lines[1:] or lines, port.port, wishes):
        draft = draft_parameters(table, wishes)
        keys = {key: (value, "") for key, value in {"driver": "lines", **place_of(port)}.items()}
        return commented(["devices", "gauge"], keys | {"columns": (table.columns, "name them as you like")}), draft
    try:
        box = asyncio.run(identify(port))
    except LinkError:
        advice = "check --baud, and make the gauge send a reading meanwhile"
        raise OperationError(f"{port.port} printed no numbers in {seconds:g} s, and no box answers; {advice}") from None
    return box.config, Draft(notes=[f"Found {box.driver} {box.serial_number}. Its channels need their calibration."])


def _table_of(lines: list[bytes], source: str, wishes: Wishes) -> Table | None:
    """The last number of a line is taken for the value."""
    for line in lines[-1:]:
        marks = next((re.escape(mark) for mark in (b";", b"\t") if mark in line), rb" *, *| +")
        count = 1 if parse_number(line.decode("latin-1")) is not None else len(re.split(marks, line))
        columns = [*(f"column{number}" for number in range(1, count)), *(wishes.values[:1] or ["value"])]
        with contextlib.suppress(InputError):
            rows = [[*fields.values()] for each in lines if (fields := split_line(each, columns))]
            if rows and all(parse_number(cells[-1]) is not None for cells in rows):
                return Table(source, columns, [Row(number, cells) for number, cells in enumerate(rows, 1)])
    return None
