"""Reads a plan as `dopusk plan` writes it, and writes the same table with the stand's results filled in."""

import csv
import io
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ...core.records import TRIAL_FIGURES
from ...core.text import escaped
from ...daemon.monitor.stand.trials import KEPT_TRIALS
from ...protocols.tables.options import NO_OPTIONS, TableOptions
from ...protocols.tables.table import Table
from ..loaders.table_files import load_table

_RESULT_COLUMNS = *TRIAL_FIGURES, "flag"
"""The columns that the table of results adds to the plan's."""

_LOOSE_SEPARATOR = re.compile(r"(?<=^new)[ -](?=sample$)|[ -](?=coded$)", re.IGNORECASE)
"""A space or hyphen that someone has typed for the underscore in `new_sample` or `NAME_coded`."""


@dataclass(frozen=True)
class PlanRow:
    """One run of a plan."""

    run: int

    line: int
    """Of the plan's file."""

    new_sample: bool
    """Whether a new sample is mounted before it."""

    sample: int
    """Which sample it is run on: the number of new ones up to and including this row."""

    settings: dict[str, float]
    """The level of each factor."""

    cells: dict[str, str]
    """The plan's other columns as text, which the table of results repeats."""

    def __str__(self) -> str:
        levels = ", ".join(f"{name} {level:g}" for name, level in self.settings.items())
        return f"run {self.run} ({levels})"


@dataclass(frozen=True)
class PlanTable:
    """The plan of a campaign."""

    path: Path

    rows: list[PlanRow]
    """In the order of their `run`."""

    centre: dict[str, float]
    """Each factor's level at coded 0, or else the middle of its range."""

    def with_results(self, results: Mapping[int, Mapping[str, Any]]) -> bytes:
        """Writes the plan as CSV, with the results. A flagged run's figures are left out, so no fit takes them."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        header = ["run", *self.centre, *self.rows[0].cells, *_RESULT_COLUMNS]
        writer.writerow(escaped(heading) for heading in header)
        for row in self.rows:
            result = results.get(row.run, {})
            if result.get("flag"):
                result = {"flag": result["flag"]}
            levels = [f"{level:.15g}" for level in row.settings.values()]
            figures = [result.get(column) for column in _RESULT_COLUMNS]
            writer.writerow(escaped(cell) for cell in [row.run, *levels, *row.cells.values(), *figures])
        return text.getvalue().encode()


def read_plan(path: Path, wanted: Collection[str], form: TableOptions = NO_OPTIONS) -> PlanTable:
    """Reads a plan. Its factors are the `wanted` columns that it has, and each column with a NAME_coded beside it."""
    table = load_table(path, form, ["run", *wanted])
    table = replace(table, columns=[_LOOSE_SEPARATOR.sub("_", column) for column in table.columns])
    if not 0 < len(table.rows) <= KEPT_TRIALS:
        raise InputError(f"{path}: a campaign has 1 to {KEPT_TRIALS} runs, and this plan has {len(table.rows)}")
    levels = _factor_levels(table, wanted)
    for name in levels:
        if name.casefold() in ("run", *_RESULT_COLUMNS):
            raise InputError(f"{path}: a factor cannot be named {name}, since the results have such a column")
    rows = _plan_rows(table, levels, path)
    centre = {name: _centre(table, name, levels[name]) for name in levels}
    return PlanTable(path, rows, centre)


def _factor_levels(table: Table, wanted: Collection[str]) -> dict[str, list[float]]:
    """Reads each factor's column. A wanted factor keeps the campaign's spelling, which may differ from the plan's."""
    wanted_by_index = {table.find(name): name for name in wanted}
    levels = {}
    for index, heading in enumerate(table.columns):
        if index in wanted_by_index or table.find(f"{heading}_coded") is not None:
            levels[wanted_by_index.get(index, heading)] = _numbers(table, heading)
    return levels


def _plan_rows(table: Table, levels: Mapping[str, list[float]], path: Path) -> list[PlanRow]:
    """Puts the table's rows in the order of their `run`, or with no such column keeps the file's order."""
    row_count = len(table.rows)
    run_numbers = _numbers(table, "run", default=range(1, row_count + 1))
    new_sample_marks = _numbers(table, "new_sample", default=[0] * row_count)
    rewritten = {table.find(name) for name in ("run", *levels, *_RESULT_COLUMNS)}
    copied = {heading: index for index, heading in enumerate(table.columns) if heading and index not in rewritten}

    rows: list[PlanRow] = []
    sample = 0
    for row_index in sorted(range(row_count), key=lambda index: run_numbers[index]):
        row = table.rows[row_index]
        run = run_numbers[row_index]
        is_repeated = bool(rows) and run == rows[-1].run
        if run % 1 or is_repeated:
            raise InputError(f"{path} line {row.line}: each run needs a whole number of its own, and this has {run:g}")
        if new_sample_marks[row_index] not in (0, 1):
            raise InputError(f"{path} line {row.line}: new_sample should be 0 or 1")
        new_sample = bool(new_sample_marks[row_index])
        if new_sample:
            sample += 1
        settings = {name: levels[name][row_index] for name in levels}
        cells = {heading: row.cell(index) for heading, index in copied.items()}
        rows.append(PlanRow(int(run), row.line, new_sample, sample, settings, cells))
    return rows


def _numbers(table: Table, name: str, default: Collection[float] = ()) -> list[float]:
    """Reads a column that must have a number in every row. `default` stands in if there is no such column."""
    index = table.find(name)
    if index is None:
        return list(default)
    lines, (values,) = table.numbers([index])
    empty_lines = {row.line for row in table.rows} - set(lines)
    if empty_lines:
        raise InputError(f"{table.source} line {min(empty_lines)}: there is no value in column {name}")
    return values.tolist()


def _centre(table: Table, name: str, levels: list[float]) -> float:
    coded_levels = _numbers(table, f"{name}_coded")
    if 0 in coded_levels:
        return levels[coded_levels.index(0)]
    return (min(levels) + max(levels)) / 2
