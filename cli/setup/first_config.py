"""Writes a cell's first config, with comments, and proposes its parameters from a sample of its measurements."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.settings import parse_settings
from ...core.text import is_missing, parse_number
from ...daemon.config.model import Config
from ...protocols.tables.table import Table
from .toml_text import toml_line, toml_table

# A column's part in the config is guessed from how its name begins, in English or Russian.
_RUN_NAME = re.compile(r"(tool|insert|edge|cutter|run|case|specimen|инструмент|резец|пластина|кромка|фреза)\b")
_USAGE_NAME = re.compile(r"(part|piece|cut|(mega)?cycle|hour|minute|count|usage|детал[ьи]|цикл|наработка|часы)s?\b")
_CONTEXT_NAME = re.compile(
    r"(date|time|operator|machine|batch|nest|order|id|no|n|serial|row|feed|speed|depth"
    r"|дата|время|номер|подача|скорость|глубина)\b|№|$"
)
"""A column that may hold numbers but is no measurement. One with no name counts as that too."""

_MEASURED_WORD = re.compile("wear|износ|force")
"""With such a word, as in "tool wear", a column is a measurement however its name begins."""

_MAX_PROPOSED_PARAMETERS = 20
"""From a wide table only the first columns are proposed, so that the config stays short enough to read through."""

_SAMPLED_ROWS = 1000
"""So many rows are enough to tell whether a column holds numbers."""

_FORBIDDEN_IN_NAME = re.compile(r'[/+#\\"\s]+')
"""A parameter's name goes into MQTT topics and InfluxDB's lines, which give these characters a meaning."""

_RESERVED_NAMES = ("time", "cell", "replay")
"""The config refuses these names, since they have a meaning of their own in InfluxDB."""

_MAX_NAME_LENGTH = 100
"""The config refuses a longer name."""

_COMMENT_COLUMN = 32
"""Where the comments beside the keys begin."""

_CELL_SECTION = """\
# `dopusk check` tries this file, and `dopusk run` starts the cell. Paths are relative to it.

[cell]
{name_line}
data_dir = "data"               # everything is recorded here
"""
_PARAMETER_HINTS = """\
# horizon = 30                  # warn this far ahead, in units of usage; by default 30 measurements
# factors = ["feed"]            # columns of cutting conditions, so that a change is not taken for wear

"""
_NO_PARAMETER = """\
# With no parameter, the cell is only recorded. To have one judged:
# [parameters.force]
# channel = "strain0"           # or column = "…"
# upper = 900
"""
_OUTPUT_SECTIONS = """\
[web]
listen = "127.0.0.1:8750"

# [mqtt]                        # alerts and states
# url = "mqtt://127.0.0.1:1883"

# [influx]
# url = "http://127.0.0.1:8086"
# bucket = "shop"
"""


@dataclass(frozen=True)
class UserChoices:
    """What the user has said in the options of `dopusk init`. The rest is proposed from the columns' names."""

    values: Sequence[str] = ()
    """The columns that are to be parameters."""

    run: str | None = None
    usage: str | None = None
    lower: float | None = None
    upper: float | None = None

    @property
    def columns(self) -> list[str]:
        """Every column that the user has named."""
        return [*self.values, *(name for name in (self.run, self.usage) if name)]


@dataclass(frozen=True)
class Draft:
    """The parts of a config that depend on the cell's source of measurements."""

    device_toml: str
    parameters_toml: str = ""
    notes: list[str] = field(default_factory=list)
    """What was assumed or is still to be done, for the user to read."""


@dataclass(frozen=True)
class ProposedParameters:
    """The parameters that a sample suggests."""

    columns: list[str]
    """The columns that the device has to deliver for them."""

    toml: str
    notes: list[str]


class Key(NamedTuple):
    """One line of a table of the config."""

    name: str
    value: object
    """The line is left out if this is None."""

    comment: str = ""


@dataclass(frozen=True)
class _Limits:
    lower: float | None
    upper: float | None
    is_provisional: bool = False
    """Whether they are only made up from the sample."""


def write_config(path: Path, cell_name: str, draft: Draft) -> None:
    """Writes the whole config, unless it would not be a valid one."""
    sections = [
        _CELL_SECTION.format(name_line=toml_line("name", cell_name)),
        draft.device_toml,
        draft.parameters_toml or _NO_PARAMETER,
        _OUTPUT_SECTIONS,
    ]
    text = "\n".join(sections)
    parse_settings(Config, text.encode(), f"{path} was not written: its", {"live": True})
    path.write_text(text, encoding="utf-8")


def commented_table(path: Sequence[str], keys: Sequence[Key]) -> str:
    """The text of a table, with each key's comment beside it."""
    lines = [toml_table(path)]
    for key in keys:
        if key.value is None:
            continue
        line = toml_line(key.name, key.value)
        if key.comment:
            line = f"{line} ".ljust(_COMMENT_COLUMN) + f"# {key.comment}"
        lines.append(line)
    return "\n".join(lines) + "\n"


def propose_parameters(sample: Table, choices: UserChoices) -> ProposedParameters:
    """Proposes a parameter for each measured column of a sample, and finds the columns of the run and the usage."""
    numeric = [name for index, name in enumerate(sample.columns) if _holds_numbers(sample, index)]
    run = _own_spelling(sample, choices.run) if choices.run else _guess_column(_RUN_NAME, sample.columns)
    usage = _own_spelling(sample, choices.usage) if choices.usage else _guess_column(_USAGE_NAME, numeric)
    measured = _measured_columns(sample, choices, [name for name in numeric if name not in (run, usage)])

    notes = [
        f'A new value of "{run}" begins a run.' if run else "No column names the tool; see --run.",
        f'Wear runs along "{usage}".' if usage else "Parts are counted; see --usage.",
    ]
    tables = []
    for column in measured:
        limits = _limits_of(sample, column, choices)
        if limits.is_provisional:
            notes.append(f'The limits of "{column}" are PROVISIONAL, taken from the sample: put in the true ones.')
        tables.append(_parameter_table(column, limits, sample.units.get(column), run, usage))
    needed = dict.fromkeys(name for name in (run, usage, *measured) if name)
    return ProposedParameters(list(needed), "".join(tables), notes)


def _holds_numbers(sample: Table, index: int) -> bool:
    """Whether most of a column's cells are numbers. A stray word is then reported, and does not hide the column."""
    cells = [row.cell(index) for row in sample.rows[:_SAMPLED_ROWS]]
    filled = [cell for cell in cells if not is_missing(cell)]
    numbers = [cell for cell in filled if parse_number(cell) is not None]
    return len(numbers) > len(filled) / 2


def _own_spelling(sample: Table, name: str) -> str:
    """The name of a column that the user has named, as the table spells it."""
    return sample.columns[sample.index(name)]


def _as_words(name: str) -> str:
    return name.casefold().replace("_", " ")


def _guess_column(pattern: re.Pattern[str], candidates: Sequence[str]) -> str | None:
    for name in candidates:
        words = _as_words(name)
        if pattern.match(words) and not _MEASURED_WORD.search(words):
            return name
    return None


def _measured_columns(sample: Table, choices: UserChoices, candidates: Sequence[str]) -> list[str]:
    """The columns that become parameters: those that the user has named, or else the likely candidates."""
    if choices.values:
        columns = [_own_spelling(sample, name) for name in choices.values]
    else:
        likely = [name for name in candidates if not _CONTEXT_NAME.match(_as_words(name))]
        columns = likely[:_MAX_PROPOSED_PARAMETERS]
    if not columns:
        among = ", ".join(sample.columns)
        raise InputError(f"{sample.source}: no column holds measured numbers; name one with --value, among {among}")
    if len(columns) > 1 and _has_limit(choices.lower, choices.upper):
        raise InputError(f"--lower and --upper are for one column; choose it with --value, among {', '.join(columns)}")
    return columns


def _has_limit(lower: float | None, upper: float | None) -> bool:
    return lower is not None or upper is not None


def _limits_of(sample: Table, column: str, choices: UserChoices) -> _Limits:
    """The limits that the user has given, or else those in the sample's file, or else provisional ones."""
    _lines, (values,) = sample.numbers([sample.index(column)])
    if len(values) == 0:
        raise InputError(f"{sample.source}: column {column} has no values")
    if _has_limit(choices.lower, choices.upper):
        return _Limits(choices.lower, choices.upper)
    lower, upper = sample.limits.get(column, (None, None))
    if _has_limit(lower, upper):
        return _Limits(lower, upper)
    return _provisional_limits(values)


def _provisional_limits(values: np.ndarray) -> _Limits:
    """Limits that lie half the sample's range beyond it, or 1 % beyond a sample that has no range."""
    lowest = float(values.min())
    highest = float(values.max())
    if highest > lowest:
        margin = (highest - lowest) / 2
    elif highest != 0:
        margin = abs(highest) / 100
    else:
        margin = 1
    decimals = 1 - int(np.floor(np.log10(margin)))  # enough for two significant digits of the margin
    return _Limits(round(lowest - margin, decimals), round(highest + margin, decimals), is_provisional=True)


def _parameter_name(column: str) -> str:
    """The column's name, changed as little as a parameter's name requires."""
    name = _FORBIDDEN_IN_NAME.sub(" ", column).strip(" _")[:_MAX_NAME_LENGTH]
    if not name:
        return "value"
    return f"{name} value" if name in _RESERVED_NAMES else name


def _parameter_table(column: str, limits: _Limits, unit: str | None, run: str | None, usage: str | None) -> str:
    name = _parameter_name(column)
    about_limits = (
        "PROVISIONAL: put in the drawing's limit" if limits.is_provisional else "either limit may be left out"
    )
    keys = [
        Key("column", None if column == name else column),
        Key("lower", limits.lower, about_limits),
        Key("upper", limits.upper, about_limits),
        Key("unit", unit or None),
        Key("p_min", 0.95, "the least acceptable probability of a good part"),
        Key("usage", usage, "the column that wear runs along"),
        Key("reset_on", run, "a new value here begins a new run"),
    ]
    return commented_table(["parameters", name], keys) + _PARAMETER_HINTS
