"""The rows and columns of a table that a command was asked to use."""

import contextlib
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...core.errors import InputError
from ...core.text import is_missing, parse_number, quoted
from ...protocols.tables.dates import parse_moment
from ...protocols.tables.options import UNAIDED, TableOptions
from ...protocols.tables.table import Limits, Row, Table, folded
from ...reports.summaries.used_rows import UsedRows
from .table_files import load_table, with_days

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Selection(UsedRows):
    """`dropped_lines` lack a value that is needed; `excluded_rows` did not meet a condition."""

    limits: dict[str, Limits] = field(default_factory=dict)

    def limits_of(self, name: str, lower: float | None, upper: float | None) -> tuple[float, float]:
        """Those given, or the file's own if neither is. An infinity stands for none."""
        if lower is None and upper is None and name in self.limits:
            lower, upper = self.limits[name]
            shown = (
                f"{side} {limit:.15g}" for side, limit in (("lower", lower), ("upper", upper)) if limit is not None
            )
            log.warning("Note: the limits of %s are the file's: %s.", name, ", ".join(shown))
        limits = -math.inf if lower is None else lower, math.inf if upper is None else upper
        if not (limits[0] < limits[1] and any(map(math.isfinite, limits))):
            raise InputError("give --lower, --upper, or both with the lower under the upper")
        return limits

    def counts(self) -> dict[str, object]:
        dropped = {"dropped_rows": len(self.dropped_lines), "dropped_lines": self.dropped_lines}
        return {"rows": len(self.lines), **dropped, "excluded_rows": self.excluded_rows}


def select(
    path: Path,
    names: Sequence[str],
    label: str | None,
    where: Sequence[str] = (),
    form: TableOptions = UNAIDED,
    usage: str | None = None,
) -> Selection:
    """Columns of numbers under the names as given, and one of labels, from the rows that meet each `COL=VALUE`.

    The one of `names` that is `usage` may hold dates.
    """
    conditions = [[each.strip() for each in condition.partition("=")] for condition in where]
    wanted = [*names, *filter(None, [label]), *(name for name, *_ in conditions)]
    table = load_table(path, form, wanted)
    places = [table.index(name) for name in names]
    if twice := [place for place in places if places.count(place) > 1]:
        raise InputError(f"{path}: column {table.columns[twice[0]]} is named twice in the command")
    rows = table.rows
    for name, equals, value in conditions:
        if not equals:
            raise InputError(f"--where {quoted(name)}: write it as COL=VALUE")
        if not (rows := _matching(rows, table.index(name), value, form)):
            raise InputError(f"{path}: no row is left with {quoted(value)} in column {name}")
    at = None if label is None else table.index(label)
    labelled = replace(table, rows=[row for row in rows if at is None or not is_missing(row.cell(at))])
    lines, numbers = with_days(labelled, [usage]).numbers(places)
    if not lines:
        raise _nothing_left(table, rows, [*places, *([] if at is None else [at])])
    used = set(lines)
    labels = None if at is None else [row.cell(at) for row in rows if row.line in used]
    dropped = [row.line for row in rows if row.line not in used]
    limits = {name: table.limits.get(table.columns[place]) for name, place in zip(names, places, strict=True)}
    columns, excluded = dict(zip(names, numbers, strict=True)), len(table.rows) - len(rows)
    return Selection(columns, labels, lines, dropped, excluded, {name: pair for name, pair in limits.items() if pair})


def _nothing_left(table: Table, rows: list[Row], needed: list[int]) -> InputError:
    empty = [each for each in needed if all(is_missing(row.cell(each)) for row in rows)]
    wanted = ", ".join(table.columns[each] for each in empty or needed)
    return InputError(f"{table.source}: no row has a value in {'column' if len(empty) == 1 else 'each of'} {wanted}")


def _matching(rows: list[Row], place: int, value: str, form: TableOptions) -> list[Row]:
    def comparable(text: str) -> object:
        if (number := parse_number(text)) is not None:
            return number
        with contextlib.suppress(ValueError):
            return parse_moment(text, form.dates)
        return folded(text)

    wanted = comparable(value)
    matching = {text for text in {row.cell(place) for row in rows} if comparable(text) == wanted}
    return [row for row in rows if row.cell(place) in matching]
