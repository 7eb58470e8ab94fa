"""A commented config for a cell, from a sample of its measurements."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.text import is_missing, parse_number
from ...protocols.tables.reader import Table
from .toml_text import toml_line, toml_table

_RUN = re.compile(r"(tool|insert|edge|cutter|run|case|specimen|инструмент|резец|пластина|кромка|фреза)\b")
_USAGE = re.compile(r"(part|piece|cut|(mega)?cycle|hour|minute|count|usage|детал[ьи]|цикл|наработка|часы)s?\b")
_CONTEXT = re.compile(
    r"(date|time|operator|machine|batch|nest|order|id|no|n|serial|row|feed|speed|depth|дата|время|номер|подача|скорость|глубина)\b|№|$"
)
_MOST_PARAMETERS, _SAMPLED_ROWS = 20, 1000


@dataclass(frozen=True)
class Wishes:
    """What the user has said. The rest is proposed from the columns' names, and the notes say what was."""

    values: Sequence[str] = ()
    run: str | None = None
    usage: str | None = None
    lower: float | None = None
    upper: float | None = None

    @property
    def columns(self) -> list[str]:
        return [*self.values, *filter(None, [self.run, self.usage])]


@dataclass
class Draft:
    columns: list[str] = field(default_factory=list)
    parameters: str = ""
    notes: list[str] = field(default_factory=list)


def draft_parameters(table: Table, wishes: Wishes) -> Draft:
    numbers = [name for place, name in enumerate(table.columns) if _holds_numbers(table, place)]
    run, usage = _column(table, wishes.run, _RUN, table.columns), _column(table, wishes.usage, _USAGE, numbers)
    others = [name for name in numbers if name not in (run, usage) and not _CONTEXT.match(_words(name))]
    values = [table.columns[table.index(name)] for name in wishes.values] or others[:_MOST_PARAMETERS]
    if not values:
        raise InputError(
            f"{table.source}: no column holds measured numbers; name one with --value, among {', '.join(table.columns)}"
        )
    given = (wishes.lower, wishes.upper) if (wishes.lower, wishes.upper) != (None, None) else None
    if given and len(values) > 1:
        raise InputError(f"--lower and --upper are for one column; choose it with --value, among {', '.join(values)}")
    draft = Draft(list(dict.fromkeys(filter(None, [run, usage, *values]))))
    draft.notes.append(f'A new value of "{run}" begins a run.' if run else "No column names the tool; see --run.")
    draft.notes.append(f'Wear runs along "{usage}".' if usage else "Parts are counted; see --usage.")
    for name in values:
        measured = table.numbers([table.index(name)])[1][0]
        if not len(measured):
            raise InputError(f"{table.source}: column {name} has no values")
        limits = given or table.limits.get(name, (None, None))
        if is_provisional := limits == (None, None):
            limits = _around(measured)
            draft.notes.append(f'The limits of "{name}" are PROVISIONAL, taken from the sample: put in the true ones.')
        draft.parameters += _parameter(name, limits, is_provisional, table.units.get(name, ""), run, usage)
    return draft


def config_text(name: str, device: str, parameters: str) -> str:
    return "\n".join([_HEAD.format(name=toml_line("name", name)), device, parameters or _NO_PARAMETER, _TAIL])


def commented(place: Sequence[str], keys: Mapping[str, tuple[Any, str]]) -> str:
    """A key with the value None is left out."""
    lines = [
        f"{toml_line(key, value):31} # {why}".rstrip(" #") for key, (value, why) in keys.items() if value is not None
    ]
    return "\n".join([toml_table(place), *lines, ""])


def _holds_numbers(table: Table, place: int) -> bool:
    """Mostly, so that a stray word in a measured column is reported and does not hide the column."""
    cells = [row.cell(place) for row in table.rows[:_SAMPLED_ROWS] if not is_missing(row.cell(place))]
    return 2 * sum(parse_number(cell) is not None for cell in cells) > len(cells)


def _words(name: str) -> str:
    return name.casefold().replace("_", " ")


def _column(table: Table, wished: str | None, pattern: re.Pattern[str], among: Sequence[str]) -> str | None:
    if wished:
        return table.columns[table.index(wished)]
    found = [name for name in among if pattern.match(_words(name)) and not re.search("wear|износ|force", _words(name))]
    return found[0] if found else None


def _around(values: np.ndarray) -> tuple[float, float]:
    room = float(np.ptp(values)) / 2 or abs(float(values[0])) / 100 or 1
    digits = 1 - int(np.floor(np.log10(room)))
    return round(float(values.min()) - room, digits), round(float(values.max()) + room, digits)


def _parameter(
    column: str, limits: Sequence[float | None], is_provisional: bool, unit: str, run: str | None, usage: str | None
) -> str:
    name = re.sub(r'[/+#\\"\s]+', " ", column).strip(" _")[:100] or "value"
    name += " value" * (name in ("time", "cell", "replay"))
    about_limits = "PROVISIONAL: put in the drawing's limit" if is_provisional else "either limit may be left out"
    keys = {
        "column": (column if column != name else None, ""),
        "lower": (limits[0], about_limits),
        "upper": (limits[1], about_limits),
        "unit": (unit or None, ""),
        "p_min": (0.95, "the least acceptable probability of a good part"),
        "usage": (usage, "the column that wear runs along"),
        "reset_on": (run, "a new value here begins a new run"),
    }
    hints = """\
        # horizon = 30                  # warn this far ahead, in units of usage; by default 30 measurements
        # factors = ["feed"]            # columns of cutting conditions, so that a change is not taken for wear

    """
    return commented(["parameters", name], keys) + textwrap.dedent(hints).rstrip(" ")


_HEAD = """\
# `dopusk check` tries this file, and `dopusk run` starts the cell. Paths are relative to it.

[cell]
{name}
data_dir = "data"               # everything is recorded here
"""
_NO_PARAMETER = """\
# With no parameter, the cell is only recorded. To have one judged:
# [parameters.force]
# channel = "strain0"           # or column = "…"
# upper = 900
"""
_TAIL = """\
[web]
listen = "127.0.0.1:8750"

# [mqtt]                        # alerts and states
# url = "mqtt://127.0.0.1:1883"

# [influx]
# url = "http://127.0.0.1:8086"
# bucket = "shop"
"""
