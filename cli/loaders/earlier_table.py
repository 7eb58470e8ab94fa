"""A table of earlier measurements as a request to the daemon, checked first so that nothing wrong is learnt."""

from collections import defaultdict
from itertools import groupby
from typing import Any

from ...core.errors import InputError
from ...core.text import is_missing
from ...daemon.config.model import Config
from ...daemon.control.requests import MOST_IMPORTED_ROWS
from ...daemon.replay.player import TableReplay
from ...protocols.tables.reader import Table


def import_request(table: Table, config: Config, run: str | None, usage: str | None) -> dict[str, Any]:
    """Of a long table, only the last rows can still teach anything."""
    replay = TableReplay(table, config.for_table(run, usage))
    places, run_columns = replay.places, {each.reset_on for each in replay.config.parameters.values()} - {None}
    for name, place in places.items():
        if name not in run_columns and not table.numbers([place])[0]:
            raise InputError(f"{table.source}: column {name} has no values")
    rows = [[row.cell(at) for at in places.values()] for row in table.rows]
    if len(run_columns) == 1:
        rows = _run_by_run(rows, list(places).index(str(*run_columns)))
    return {
        "action": "import_parts",
        "columns": list(places),
        "run": run,
        "usage": usage,
        "rows": rows[-MOST_IMPORTED_ROWS:],
    }


def _run_by_run(rows: list[list[str]], place: int) -> list[list[str]]:
    """Runs that were measured side by side take turns in a table."""
    names = [row[place] for row in rows]
    if any(map(is_missing, names)) or 2 * sum(1 for _ in groupby(names)) < len(rows):
        return rows
    runs = defaultdict(list)
    for row in rows:
        runs[row[place]].append(row)
    return [row for run in runs.values() for row in run]
