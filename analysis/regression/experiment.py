"""The rows of an experiment, checked and gathered into runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray
from ..groups import Groups, first_rows, group_means, number_groups
from .least_squares import ROUNDING_SHARE

_MIN_SETTINGS_PER_TERM = 2
"""Cross-validation leaves out whole settings only with this many for each term. A smaller plan cannot spare one."""

_MIN_REPEAT_SHARE = 0.45
"""Rows look like repeated readings if this share has the setting of the row before. Pairs give about a half."""

_MIN_REPEATS_OVER_RANDOM = 1.5
"""That share must also be over this many times what a random order of the rows would give."""


@dataclass(frozen=True)
class Experiment:
    """The runs of an experiment, ready to be fitted. Each array and list has one entry for each run."""

    response: str
    """The name of the measured parameter."""

    settings: dict[str, FloatArray]
    values: FloatArray

    labels: list[str]
    """What each run is called in messages."""

    label_noun: str
    """What the labels name: "row", "line" or "run"."""

    setting_groups: Groups
    """Runs that have the same settings are in the same group."""

    readings: int
    """The number of rows, before the readings of each run were averaged."""

    looks_repeated: bool
    """Whether the rows seem to be repeated readings of fewer runs, although no runs were named."""

    why_no_logarithm: str | None
    """Why a power model cannot be fitted to these numbers, or None if it can."""

    warnings: tuple[str, ...]

    def folds(self, terms: int) -> Groups:
        """Returns what cross-validation leaves out at a time, for a model with this many terms.

        That is a run, or a whole setting if its rows may be the readings of one run.
        """
        distinct_settings = self.setting_groups.max() + 1
        if self.looks_repeated and distinct_settings >= _MIN_SETTINGS_PER_TERM * terms:
            return self.setting_groups
        return np.arange(len(self.values))


@dataclass(frozen=True)
class _Table:
    """The response and the factors as columns, with what each row is called in messages."""

    columns: dict[str, FloatArray]
    labels: list[str]
    label_noun: str

    def row_name(self, index: int) -> str:
        return f"{self.label_noun} {self.labels[index]}"


def gather_runs(
    settings: Mapping[str, ArrayLike],
    values: ArrayLike,
    response: str,
    runs: Sequence[object] | None,
    lines: Sequence[int] | None,
) -> Experiment:
    """Checks the rows, and averages those that have the same label in `runs`. `lines` numbers the rows in messages.

    Raises ValueError, in words for a user, for rows that no model could be fitted to.
    """
    _check_names(settings, response)
    rows = _table_of_rows({response: values, **settings}, response, lines)
    readings = rows.columns[response].size
    if len(rows.labels) != readings or (runs is not None and len(runs) != readings):
        raise ValueError(f"there must be a label for each of the {readings} values of {response}")
    _check_numbers(rows, response)

    if runs is None:
        table = rows
        warnings = []
    else:
        table, warnings = _average_readings(rows, runs, response)
    if len(table.labels) < 2:
        raise ValueError(f"a linear model needs at least {len(settings) + 2} runs, but there are {len(table.labels)}")
    _check_variation(table, response)

    run_settings = {name: table.columns[name] for name in settings}
    _, setting_groups = np.unique(np.column_stack(list(run_settings.values())), axis=0, return_inverse=True)
    setting_groups = setting_groups.ravel()
    looks_repeated = runs is None and _do_equal_settings_adjoin(setting_groups)
    if looks_repeated:
        warnings.append(
            "Rows with the same settings follow one another. If they are repeated readings of one run, they are not "
            "replicates and the errors shown are too small: name the run column (--run)."
        )
    return Experiment(
        response=response,
        settings=run_settings,
        values=table.columns[response],
        labels=table.labels,
        label_noun=table.label_noun,
        setting_groups=setting_groups,
        readings=readings,
        looks_repeated=looks_repeated,
        why_no_logarithm=_why_no_logarithm(rows),
        warnings=tuple(warnings),
    )


def _check_names(settings: Mapping[str, ArrayLike], response: str) -> None:
    if not settings:
        raise ValueError("name at least one factor")
    taken = {response, "intercept"} & set(settings)
    if taken:
        raise ValueError(f"a factor cannot be named {min(taken)}: the response or the constant term has that name")


def _table_of_rows(columns: Mapping[str, ArrayLike], response: str, lines: Sequence[int] | None) -> _Table:
    """Labels the rows by their lines in a file if those are known, and otherwise counts them from 1."""
    arrays = {name: np.asarray(column, float) for name, column in columns.items()}
    if lines is not None:
        return _Table(arrays, [str(line) for line in lines], "line")
    numbers = range(1, arrays[response].size + 1)
    return _Table(arrays, [str(number) for number in numbers], "row")


def _check_numbers(rows: _Table, response: str) -> None:
    count = len(rows.labels)
    for name, column in rows.columns.items():
        if column.shape != (count,):
            raise ValueError(f"{name} must be a list of {count} numbers, one for each value of {response}")
        not_finite = np.flatnonzero(~np.isfinite(column))
        if not_finite.size:
            raise ValueError(f"{name} is not a number in {rows.row_name(not_finite[0])}")


def _check_variation(runs: _Table, response: str) -> None:
    for name, column in runs.columns.items():
        if np.ptp(column) <= ROUNDING_SHARE * np.abs(column).max():
            advice = "there is nothing to explain" if name == response else "its effect is unknown; leave it out"
            raise ValueError(f"{name} is {column[0]:g} in every run, so {advice}")


def _why_no_logarithm(rows: _Table) -> str | None:
    """Names the first number that is not over 0, if there is one."""
    for name, column in rows.columns.items():
        not_positive = np.flatnonzero(column <= 0)
        if not_positive.size:
            index = not_positive[0]
            return f"{name} is {column[index]:g} in {rows.row_name(index)}, but a power model takes its logarithm"
    return None


def _average_readings(rows: _Table, runs: Sequence[object], response: str) -> tuple[_Table, list[str]]:
    """Returns a table with one row for each run, and a warning for each factor that varies within a run."""
    labels, run_of_row = number_groups(runs)
    first_readings = first_rows(run_of_row)
    columns = {}
    warnings = []
    for name, column in rows.columns.items():
        # Counted from the run's first reading, a setting stays exactly what it was and replicates stay equal.
        first_values = column[first_readings]
        offsets = column - first_values[run_of_row]
        columns[name] = first_values + group_means(offsets, run_of_row)
        if name != response and offsets.any():
            label = labels[run_of_row[np.abs(offsets).argmax()]]
            warnings.append(f"{name} varies within run {label} and was averaged. Does each run have its own label?")
    return _Table(columns, labels, "run"), warnings


def _do_equal_settings_adjoin(setting_groups: Groups) -> bool:
    """Says whether rows with the same settings follow one another much more often than they would by chance.

    Replicates in a random order seldom stand together, while readings of one part nearly always do.
    """
    repeat_share = np.mean(setting_groups[1:] == setting_groups[:-1])
    group_shares = np.bincount(setting_groups) / len(setting_groups)
    random_repeat_share = np.sum(group_shares**2)
    return bool(repeat_share >= _MIN_REPEAT_SHARE and repeat_share > _MIN_REPEATS_OVER_RANDOM * random_repeat_share)
