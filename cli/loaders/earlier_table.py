"""Turns a table of earlier measurements into the request with which the daemon imports them."""

from collections import defaultdict
from itertools import groupby
from typing import Any

from ...core.errors import InputError
from ...core.text import is_missing
from ...daemon.config.model import Config
from ...daemon.control.handlers.imports import MOST_IMPORTED_ROWS
from ...daemon.replay.player import TableReplay
from ...protocols.tables.table import Table

_MOST_ROWS_A_TURN = 2
"""If a run's name lasts no more rows than this on average, the runs are taken to have been measured side by side."""


def import_request(table: Table, config: Config, run: str | None, usage: str | None) -> dict[str, Any]:
    """Makes the request, after checking the table so that nothing wrong is learnt.

    `run` and `usage` name the table's columns for those, where they differ from the config's. Of a long table only
    the last rows are sent, since only they can still teach anything.
    """
    replay = TableReplay(table, config.for_table(run, usage))
    column_indices = replay.places
    run_columns = {each.reset_on for each in replay.config.parameters.values() if each.reset_on is not None}
    for name, index in column_indices.items():
        if name in run_columns:
            continue
        lines_with_a_value, _values = table.numbers([index])
        if not lines_with_a_value:
            raise InputError(f"{table.source}: column {name} has no values")

    columns = list(column_indices)
    rows = [[row.cell(index) for index in column_indices.values()] for row in table.rows]
    if len(run_columns) == 1:
        (run_column,) = run_columns
        rows = _run_by_run(rows, columns.index(run_column))
    return {
        "action": "import_parts",
        "columns": columns,
        "run": run,
        "usage": usage,
        "rows": rows[-MOST_IMPORTED_ROWS:],
    }


def _run_by_run(rows: list[list[str]], run_index: int) -> list[list[str]]:
    """Brings each run's rows together, if runs that were measured side by side take turns in the table."""
    names = [row[run_index] for row in rows]
    turn_count = sum(1 for _turn in groupby(names))
    take_turns = len(rows) <= _MOST_ROWS_A_TURN * turn_count
    if not take_turns or any(is_missing(name) for name in names):
        return rows
    rows_of_run = defaultdict(list)
    for row in rows:
        rows_of_run[row[run_index]].append(row)
    return [row for run_rows in rows_of_run.values() for row in run_rows]
