"""A plan as `dopusk plan` writes it, and the same table with the stand's results filled in."""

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
from ...protocols.tables.options import UNAIDED, TableOptions
from ...protocols.tables.reader import Table
from ..loaders.table_files import load_table

_ADDED = *TRIAL_FIGURES, "flag"
_SPACED = re.compile(r"(?<=^new)[ -](?=sample$)|[ -](?=coded$)", re.IGNORECASE)


@dataclass(frozen=True)
class PlanRow:
    """`sample` counts the samples that are mounted up to this row. `cells` are the plan's other columns, as text."""

    run: int
    line: int
    new_sample: bool
    sample: int
    settings: dict[str, float]
    cells: dict[str, str]

    def __str__(self) -> str:
        return f"run {self.run} ({', '.join(f'{name} {value:g}' for name, value in self.settings.items())})"


@dataclass(frozen=True)
class PlanTable:
    """The rows are in the order of their `run`. `centre` has each factor's level at coded 0, or else its middle."""

    path: Path
    rows: list[PlanRow]
    centre: dict[str, float]

    def with_results(self, results: Mapping[int, Mapping[str, Any]]) -> bytes:
        """A flagged run's figures are left out, so that no fit takes them."""
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow(map(escaped, ["run", *self.centre, *self.rows[0].cells, *_ADDED]))
        for row in self.rows:
            result = results.get(row.run, {})
            shown = {"flag": result["flag"]} if result.get("flag") else result
            settings = (f"{value:.15g}" for value in row.settings.values())
            writer.writerow(map(escaped, [row.run, *settings, *row.cells.values(), *map(shown.get, _ADDED)]))
        return text.getvalue().encode()


def read_plan(path: Path, wanted: Collection[str], form: TableOptions = UNAIDED) -> PlanTable:
    """The factors are those of the `wanted` columns that it has, and each column with a NAME_coded beside it."""
    table = load_table(path, form, ["run", *wanted])
    table = replace(table, columns=[_SPACED.sub("_", column) for column in table.columns])
    if not 0 < len(table.rows) <= KEPT_TRIALS:
        raise InputError(f"{path}: a campaign has 1 to {KEPT_TRIALS} runs, and this plan has {len(table.rows)}")
    named = {table.find(name): name for name in wanted}
    factors = {
        named.get(place, column): _column(table, column)
        for place, column in enumerate(table.columns)
        if place in named or table.find(f"{column}_coded") is not None
    }
    for name in factors:
        if name.casefold() in ("run", *_ADDED):
            raise InputError(f"{path}: a factor cannot be named {name}, since the results have such a column")
    runs = _column(table, "run", range(1, len(table.rows) + 1))
    marks = _column(table, "new_sample", [0] * len(table.rows))
    taken = {table.find(name) for name in ("run", *factors, *_ADDED)}
    rows: list[PlanRow] = []
    for at in sorted(range(len(runs)), key=runs.__getitem__):
        (line, cells), run, mark = table.rows[at], runs[at], marks[at]
        if run % 1 or (rows and run == rows[-1].run):
            raise InputError(f"{path} line {line}: each run needs a whole number of its own, and this has {run:g}")
        if mark not in (0, 1):
            raise InputError(f"{path} line {line}: new_sample should be 0 or 1")
        texts = enumerate(zip(table.columns, cells + [""] * len(table.columns), strict=False))
        others = {column: text for place, (column, text) in texts if column and place not in taken}
        sample = int(mark) + (rows[-1].sample if rows else 0)
        rows.append(PlanRow(int(run), line, bool(mark), sample, {name: factors[name][at] for name in factors}, others))
    return PlanTable(path, rows, {name: _centre(table, name, levels) for name, levels in factors.items()})


def _column(table: Table, name: str, otherwise: Collection[float] = ()) -> list[float]:
    if (place := table.find(name)) is None:
        return list(otherwise)
    lines, (values,) = table.numbers([place])
    for line in sorted({row.line for row in table.rows} - set(lines)):
        raise InputError(f"{table.source} line {line}: there is no value in column {name}")
    return values.tolist()


def _centre(table: Table, name: str, levels: list[float]) -> float:
    codes = _column(table, f"{name}_coded")
    return levels[codes.index(0)] if 0 in codes else (min(levels) + max(levels)) / 2
