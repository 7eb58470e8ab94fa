"""Picks from a table the rows and columns that a command was asked to use."""

import contextlib
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...core.errors import InputError
from ...core.text import is_missing, parse_number, quoted
from ...protocols.tables.dates import parse_moment
from ...protocols.tables.options import NO_OPTIONS, TableOptions
from ...protocols.tables.table import Limits, Row, Table, folded
from ...reports.summaries.used_rows import UsedRows
from .table_files import load_table, with_days

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Selection(UsedRows):
    """The rows that a command uses, with any limits that their file states."""

    limits: dict[str, Limits] = field(default_factory=dict)
    """By the column's name. A DFQ file has them, and a CSV file does not."""

    def limits_of(self, name: str, lower: float | None, upper: float | None) -> tuple[float, float]:
        """Gives the limits from the options, or the file's own if neither is given. An infinity stands for none."""
        if lower is None and upper is None and name in self.limits:
            lower, upper = self.limits[name]
            sides = {"lower": lower, "upper": upper}
            stated = [f"{side} {limit:.15g}" for side, limit in sides.items() if limit is not None]
            log.warning("Note: the limits of %s are the file's: %s.", name, ", ".join(stated))
        if lower is None:
            lower = -math.inf
        if upper is None:
            upper = math.inf
        has_a_limit = math.isfinite(lower) or math.isfinite(upper)
        if not (has_a_limit and lower < upper):
            raise InputError("give --lower, --upper, or both with the lower under the upper")
        return lower, upper

    def counts(self) -> dict[str, object]:
        """Says for a command's JSON how many rows were used and left out."""
        return {
            "rows": len(self.lines),
            "dropped_rows": len(self.dropped_lines),
            "dropped_lines": self.dropped_lines,
            "excluded_rows": self.excluded_rows,
        }

    def summary(self) -> str:
        """Says the same for the terminal."""
        return self.description().en


def select(
    path: Path,
    names: Sequence[str],
    label: str | None,
    where: Sequence[str] = (),
    form: TableOptions = NO_OPTIONS,
    usage: str | None = None,
) -> Selection:
    """Reads the columns `names` as numbers, and the column `label` as text, from the rows that meet each `COL=VALUE`.

    A row that lacks one of these values is dropped. The one of `names` that is `usage` may hold dates.
    """
    wanted = list(names)
    if label:
        wanted.append(label)
    wanted += [condition.partition("=")[0].strip() for condition in where]
    table = load_table(path, form, wanted)
    indices = [table.index(name) for name in names]
    for index in indices:
        if indices.count(index) > 1:
            raise InputError(f"{path}: column {table.columns[index]} is named twice in the command")

    matching_rows = _rows_meeting(where, table, path, form)
    labelled_rows = matching_rows
    label_index = None
    if label is not None:
        label_index = table.index(label)
        labelled_rows = [row for row in matching_rows if not is_missing(row.cell(label_index))]
    lines, numbers = with_days(replace(table, rows=labelled_rows), [usage]).numbers(indices)
    if not lines:
        needed = indices if label_index is None else [*indices, label_index]
        raise _no_rows_error(table, matching_rows, needed)

    used_lines = set(lines)
    labels = None
    if label_index is not None:
        labels = [row.cell(label_index) for row in matching_rows if row.line in used_lines]
    return Selection(
        columns=dict(zip(names, numbers, strict=True)),
        labels=labels,
        lines=lines,
        dropped_lines=[row.line for row in matching_rows if row.line not in used_lines],
        excluded_rows=len(table.rows) - len(matching_rows),
        limits=_stated_limits(table, names),
    )


def _rows_meeting(conditions: Sequence[str], table: Table, path: Path, form: TableOptions) -> list[Row]:
    """Keeps the rows that meet every `COL=VALUE`, and names the first condition that leaves none."""
    rows = table.rows
    for condition in conditions:
        name, equals_sign, value = (piece.strip() for piece in condition.partition("="))
        if not equals_sign:
            raise InputError(f"--where {quoted(name)}: write it as COL=VALUE")
        index = table.index(name)
        wanted = _comparable(value, form)
        distinct_cells = {row.cell(index) for row in rows}
        equal_cells = {cell for cell in distinct_cells if _comparable(cell, form) == wanted}
        rows = [row for row in rows if row.cell(index) in equal_cells]
        if not rows:
            raise InputError(f"{path}: no row is left with {quoted(value)} in column {name}")
    return rows


def _comparable(text: str, form: TableOptions) -> object:
    """Reads a cell as a number, a date or folded text, so that two ways of writing one value are equal."""
    number = parse_number(text)
    if number is not None:
        return number
    with contextlib.suppress(ValueError):
        return parse_moment(text, form.dates)
    return folded(text)


def _stated_limits(table: Table, names: Sequence[str]) -> dict[str, Limits]:
    """Gives the file's limits under the names that the user gave, which may be spelled otherwise than the columns."""
    stated = {}
    for name in names:
        limits = table.limits.get(table.columns[table.index(name)])
        if limits:
            stated[name] = limits
    return stated


def _no_rows_error(table: Table, rows: list[Row], needed: list[int]) -> InputError:
    """Names the needed columns that are wholly empty, or else all of them, since no row then has them all."""
    empty = [index for index in needed if all(is_missing(row.cell(index)) for row in rows)]
    names = ", ".join(table.columns[index] for index in empty or needed)
    if len(empty) == 1:
        return InputError(f"{table.source}: no row has a value in column {names}")
    return InputError(f"{table.source}: no row has a value in each of {names}")
